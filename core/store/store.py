"""The step store, which runs steps and caches their output on disk.

A step's folder is `STORE/steps/NAME-HASH/`, where the hash covers everything that determines the
output. The step works in `NAME-HASH.partial/`, which is renamed once a manifest with the hash of
every file has been written. A step is reused as long as its files match that manifest.
"""

import json
import shutil
import time
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from core.errors import UserError
from core.schema.settings import cache_identity, to_config
from core.store import worker
from core.store.budget import Account
from core.store.metrics import MetricsFollower
from core.store.origins import Origin, origin_file
from core.store.sharding import ArrayTask
from core.store.steps import (
    METRICS,
    RequestTarget,
    Source,
    Step,
    Summary,
    Workspace,
    inputs_of,
    parts_of,
    upstream,
    with_outputs,
    with_parts,
)
from core.store.usage import RunRecord
from core.system.console import duration, say, warn
from core.system.downloads import without_downloads
from core.system.files import check_format, write_json, write_text
from core.system.hashing import digest, file_digest, folder_digests
from core.system.locks import locked, taking_turns
from core.system.precision import ChoosesPrecision, Hardware, check_bf16, this_hardware
from core.system.secrets import redact

T = TypeVar("T")
STORE_FORMAT = 2  # It is part of every key.
MANIFEST = "manifest.json"
_TIME = ".taken"  # the suffix of a scratch file with the seconds of one attempt
OnMetrics = Callable[[str, dict[str, Any]], None]  # called with a step's title and a metrics point


@dataclass(frozen=True)
class StepResult:
    """A finished step: where its output is, and what it took to make."""

    name: str
    title: str
    folder: Path
    summary: Summary
    seconds: float  # summed over all attempts and array tasks
    # Peak memory (RSS). It is None unless the step had a process of its own, since the memory of a
    # shared process depends on what ran there before.
    gigabytes: float | None
    reused: bool  # True if this run found the step in the store
    inputs: tuple[str, ...]  # the folder names of the steps that it used

    def row(self) -> dict[str, Any]:
        """Return this step's entry under `steps` in results.json."""
        return {
            "step": self.name,
            "title": self.title,
            "key": self.folder.name,
            "inputs": list(self.inputs),
            "seconds": self.seconds,
            "gigabytes": self.gigabytes,
            "reused": self.reused,
        }


class Migration(Protocol):
    """Finds stored work that today's keys do not lead to. `core.migration.steps` is one."""

    def earlier_folder(self, store: Path, step: Step) -> Path | None: ...

    def migrate_responses(self, store: Path, step: Step, settled: Step) -> None: ...


class Store:
    """Runs steps, and reuses those that are already stored under `root`.

    `on_metrics` receives each point that a step logs, as it is logged. Teachers' bills are charged
    to `account`. Each step that is run or reused is added to `record`, which keeps it from being
    pruned. `hardware`, by default this machine's, decides the precisions that steps leave open.
    """

    def __init__(
        self,
        root: str | Path,
        on_metrics: OnMetrics | None = None,
        account: Account | None = None,
        record: RunRecord | None = None,
        hardware: Hardware | None = None,
        migration: Migration | None = None,
    ) -> None:
        self._hardware, self._migration = hardware or this_hardware(), migration
        self.root = Path(root).expanduser().absolute()
        self._account, self.record = account, record
        self._on_metrics = on_metrics or (lambda _name, _point: None)
        # The names of steps that get a process of their own only so that their memory is known.
        self.measured: Collection[str] = ()
        self._results: dict[str, StepResult] = {}
        self._titles: Counter[str] = Counter()
        # A graph refers to the same step many times, and computing a key means hashing the step's
        # inputs. So results and folders are remembered after the first lookup.
        self._known: list[tuple[Step, StepResult]] = []
        self._places: list[tuple[Step, Path | None, bool]] = []

    @property
    def results(self) -> list[StepResult]:
        """The steps run or reused so far, in order."""
        return list(self._results.values())

    @property
    def journals(self) -> Path:
        """The folder with the caches of responses and test results."""
        return self.root / "journal"

    def check(self, *steps: Step) -> None:
        """Call `check` on `steps` and their dependencies, ignoring errors of stored steps.

        A step whose inputs are at hand is also prepared, so that its errors come before any work.
        """
        for step in upstream(steps):
            try:
                step.check()
            except UserError:
                if not self.holds(step):  # For example, a stored step needs no server.
                    raise
            if all(map(self.holds, inputs_of(step))):
                resolved = self._with_stored_paths(step)
                if resolved.prepared(self.root, runs=True) != resolved:
                    self._places.clear()  # They were looked up by the key that it had before.

    def reserve(self, *steps: Step) -> None:
        """Record what is stored of `steps` and their dependencies, before the run reaches it."""
        if self.record:
            self.record.open()
            for step in upstream(steps):
                if folder := self._place(step)[0]:
                    self.record.use(folder.name)

    def run(self, step: Step) -> StepResult:
        """Return the result of `step`, first running it and its dependencies unless stored."""
        for known, result in self._known:
            if known == step:
                return result
        self._known.append((step, self._run(step)))
        return self._known[-1][1]

    def _run(self, step: Step) -> StepResult:
        inputs = tuple(
            dict.fromkeys(self.run(dependency).folder.name for dependency in inputs_of(step))
        )
        step, folder = self._to_run(step)
        if folder.name not in self._results:
            self._record_use(step, folder)
            reused = self._is_intact(folder)
            self._titles[step.title] += 1  # Number repeated titles to keep the arms' curves apart.
            curve = f"{step.title} {self._titles[step.title]}".removesuffix(" 1")
            follower = MetricsFollower(lambda point: self._on_metrics(curve, point))
            if not reused:
                with follower.following(_partial(folder) / METRICS):
                    reused = not self._produce(step, folder)
            follower.catch_up(folder / METRICS)
            manifest = manifest_of(folder)
            say(
                f"{step.title}: "
                + ("reused" if reused else f"took {duration(manifest['seconds'])}")
            )
            result = StepResult(
                step.name,
                step.title,
                folder,
                manifest["summary"],
                manifest["seconds"],
                manifest.get("own_gigabytes"),
                reused,
                inputs,
            )
            self._results[folder.name] = result
        return self._results[folder.name]

    def run_array_task(self, step: Step, array_task: ArrayTask) -> None:
        """Do one array task's part of `step`, unless it is already done."""
        step, folder = self._to_run(step)
        self._record_use(step, folder)
        with self._locked(f"{folder.name}-{digest(array_task.name)[:8]}"):
            if self._is_intact(folder) or _done_marker(folder, array_task).exists():
                say(f"{step.title}, {array_task.name}: done before")
                return
            say(f"{step.title}, {array_task.name}: running")
            try:
                self._work(step, folder, self._workspace(folder, array_task))
                write_text(_done_marker(folder, array_task), array_task.name)
            except (UserError, OSError):
                # If another job finished the step and moved its folder, the error is harmless.
                if not self._is_intact(folder):
                    raise

    def holds(self, step: Step, array_task: ArrayTask | None = None) -> bool:
        """Return whether `step` is stored or, given `array_task`, whether that task is done.

        This runs and downloads nothing. Whether a step is stored is looked up only once per
        `Store`.
        """
        folder, stored = self._place(step)
        return stored or bool(array_task and folder and _done_marker(folder, array_task).exists())

    def stored_at(self, step: Step) -> Path | None:
        """Return the folder of `step` if it is stored. Like `holds`, this runs nothing."""
        folder, stored = self._place(step)
        return folder if stored else None

    def unfinished(self, step: Step) -> Path:
        """Return the `.partial` folder in which `step` stopped. Its inputs should be stored."""
        return _partial(self._to_run(step)[1])

    def path(self, source: Source) -> Path:
        """Return the path of `source`, first running the step that produces it, if any."""
        return (
            Path(source) if isinstance(source, str) else self.run(source.step).folder / source.name
        )

    def _record_use(self, step: Step, folder: Path) -> None:
        """Add the step to the run's record, and save its origin if it has yet to run.

        This must precede the look at `folder`, or a prune could remove it in between.
        """
        is_recorded = bool(self.record and self.record.use(folder.name))
        with suppress(OSError):  # A step without an origin is not pruned unless the user insists.
            if is_recorded and not (
                folder.exists() or origin_file(self.root, folder.name).exists()
            ):
                described = redact(to_config(step)), cache_identity(step)
                origin = Origin.of(*described, tracked=not _partial(folder).exists())
                origin.save(self.root, folder.name)

    def _to_run(self, step: Step) -> tuple[Step, Path]:
        """Run the step's dependencies, and return the step as it will run, with its folder."""
        resolved: Step = with_outputs(step, lambda output: str(self.path(output)))
        resolved = resolved.prepared(self.root, runs=True)
        settled, folder = self.settled(resolved), self._folder(resolved)
        if self._migration and not folder.exists():
            self._migration.migrate_responses(self.root, resolved, settled)
        return settled, folder

    def _with_stored_paths(self, step: Step) -> Step:
        """Return a copy of a step whose inputs are stored, with paths in place of `Output`s."""
        copy: Step = with_outputs(step, lambda out: f"{self._place(out.step)[0]}/{out.name}")
        return copy

    def settled(self, settings: T) -> T:
        """Return `settings` with each precision that is left to the hardware filled in."""
        copy: T = with_parts(settings, ChoosesPrecision, lambda part: part.on(self._hardware))
        return copy

    def _key(self, step: Step) -> str:
        identity = cache_identity(self.settled(step))
        return f"{step.name}-{digest(STORE_FORMAT, step.version, identity)[:20]}"

    def _folder(self, step: Step) -> Path:
        folder = self.root / "steps" / self._key(step)
        if self._migration and not (folder.exists() or _partial(folder).exists()):
            return self._migration.earlier_folder(self.root, step) or folder
        return folder

    def _place(self, step: Step) -> tuple[Path | None, bool]:
        """Return the step's folder (None if not yet known) and whether the step is stored."""
        for known, folder, stored in self._places:
            if known == step:
                return folder, stored
        folder = None
        # If the store has no step of this kind, there is no need to hash anything.
        has_this_kind = any(self.root.glob(f"steps/{step.name}-*"))
        if has_this_kind and all(map(self.holds, inputs_of(step))):
            resolved = self._with_stored_paths(step)
            # An input file or model may be missing, which leaves the folder unknown.
            with suppress(FileNotFoundError, UserError), without_downloads():
                folder = self._folder(resolved.prepared(self.root, runs=False))
        self._places.append((step, folder, bool(folder and self._is_intact(folder))))
        return self._places[-1][1:]

    @staticmethod
    def _is_intact(folder: Path) -> bool:
        """Return whether `folder` has a manifest, and every listed file still matches its hash."""
        try:
            files = manifest_of(folder)["files"]
            return all(file_digest(folder / name) == sha256 for name, sha256 in files.items())
        except (FileNotFoundError, KeyError, ValueError):
            return False

    def _produce(self, step: Step, folder: Path) -> bool:
        """Run and store `step`. Return False if another job stored it first."""
        with self._locked(folder.name) as confirm:
            if self._is_intact(folder):
                return False
            if folder.exists():
                aside = folder.rename(folder.with_suffix(f".altered-{time.time_ns()}"))
                warn(f"files of a stored step were changed or lost; it is moved to {aside}")
            say(f"{step.title}: " + ("resuming" if _partial(folder).exists() else "running"))
            workspace = self._workspace(folder)
            (workspace.folder / MANIFEST).unlink(missing_ok=True)
            summary = self._work(step, folder, workspace)
            confirm()
            times, peaks = (_noted(workspace, suffix) for suffix in (_TIME, worker.PEAK))
            shutil.rmtree(workspace.scratch)
            manifest = {
                "format": STORE_FORMAT,
                "step": step.name,
                "version": step.version,
                "settings": redact(to_config(step)),
                "identity": redact(cache_identity(step)),
                "seconds": round(sum(times), 2),
                "own_gigabytes": max(peaks, default=None),
                "summary": summary,
                "files": folder_digests(workspace.folder),
            }
            write_json(workspace.folder / MANIFEST, manifest)
            workspace.folder.rename(folder)
            return True

    def _work(self, step: Step, folder: Path, workspace: Workspace) -> Summary:
        """Run `step`, taking turns with other steps that may send a server the same requests.

        The later step then finds the responses in the cache instead of paying for them again.
        """
        if any(isinstance(part, ChoosesPrecision) for part in parts_of(step)):
            check_bf16(self._hardware)
        targets = (part for part in parts_of(step) if isinstance(part, RequestTarget))
        served = (target for target in targets if not target.holds_model)
        waiting = "Waiting for another run, whose replies this one may be able to reuse"
        with ExitStack() as stack:
            for name in sorted(
                {digest(target.response_identity(), step.request_family()) for target in served}
            ):
                stack.enter_context(
                    taking_turns(self.root / "locks" / name, workspace.key, waiting)
                )
            key = self._key(step)
            try:
                return _timed(step, workspace, step.holds_model or step.name in self.measured)
            finally:
                self._refuse_edited_inputs(step, key, folder)

    def _refuse_edited_inputs(self, step: Step, key: str, folder: Path) -> None:
        """Set the output aside and raise `UserError` if an input changed while the step ran.

        The step may have read either version, so its output is valid for neither key.
        """
        try:
            with without_downloads():
                if self._key(step) == key:
                    return
        except (OSError, UserError):  # An input that has disappeared does not count as edited.
            return
        aside = folder.with_suffix(f".edited-{time.time_ns()}")
        with suppress(FileNotFoundError):
            _partial(folder).rename(aside)
        raise UserError(
            f"An input of the {step.title} step changed while it ran, so its output is not used. "
            f"It is in {aside}.\nRun the command again; no reply is paid twice."
        )

    def _workspace(self, folder: Path, array_task: ArrayTask | None = None) -> Workspace:
        workspace = Workspace(
            folder.name, _partial(folder), self.journals, array_task, self._account
        )
        workspace.scratch.mkdir(parents=True, exist_ok=True)
        return workspace

    def _locked(self, name: str) -> AbstractContextManager[Callable[[], None]]:
        return locked(self.root / "locks" / name, f"Waiting for another job that is running {name}")


def _timed(step: Step, workspace: Workspace, in_own_process: bool) -> Summary:
    """Run a step, and note this attempt's time in its scratch folder."""
    started = time.monotonic()
    run = worker.run_in_subprocess if in_own_process else worker.run_in_process
    try:
        return run(step, workspace)
    finally:
        worker.note(workspace, _TIME, time.monotonic() - started)


def _noted(workspace: Workspace, suffix: str) -> list[float]:
    """Return the figures that all attempts and array tasks of a step left with `worker.note`."""
    return [json.loads(path.read_bytes())[0] for path in workspace.scratch.glob(f"*{suffix}")]


def _done_marker(folder: Path, array_task: ArrayTask) -> Path:
    """Return the path of the marker file that exists once `array_task` is done."""
    return _partial(folder) / "scratch" / f"{digest(array_task.name)}.done"


def _partial(folder: Path) -> Path:
    return folder.with_suffix(".partial")


def manifest_of(folder: Path) -> dict[str, Any]:
    """Read the manifest of a finished step. Raise `UserError` if a later release wrote it."""
    manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
    check_format(manifest["format"], STORE_FORMAT, folder)
    return manifest
