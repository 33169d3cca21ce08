"""Log runs to Weights & Biases.

W&B only gets a copy of what is on disk, so a W&B failure causes a warning and never ends a run.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Literal, Self

from core.command.wandb_lineage import Lineage, step_artifact
from core.command.wandb_mode import choose_mode, imported_wandb
from core.data.reading.rows import read_rows
from core.data.writer import DATA, DROPPED
from core.store.store import StepResult
from core.system.console import say, warn
from core.system.hashing import digest
from core.system.preemption import job_id
from core.system.secrets import redact

_SAMPLE_ROWS = 100  # rows of each data file that are logged as a table
_SAMPLE_COLUMNS = ("id", "instruction", "response", "operation", "generation", "reason", "detail")
# How long a run waits for the server. A job that is out of time must finish its run before it can
# requeue itself, so the second limit is well below `launcher.warning_seconds`.
_START_SECONDS, _FINISH_SECONDS = 30.0, 60.0


@dataclass(frozen=True, kw_only=True)
class Tracking:
    """The settings under the config key `wandb`."""

    # "auto" follows $WANDB_MODE, and then W&B's own settings. If neither has a mode, it is online
    # with a login and otherwise offline.
    mode: Literal["auto", "online", "offline", "disabled"] = "auto"
    project: str = "codebreeder"
    entity: str | None = None
    group: str | None = None
    tags: tuple[str, ...] = ()

    def chosen_mode(self) -> str:
        """Return the mode to use. It is online only with a login, as W&B would prompt for one."""
        choice = choose_mode(self.mode)
        if choice.needs_attention:
            warn(f"W&B runs offline. {choice.reason}")
        return choice.mode


class Tracker:
    """A context manager for one W&B run. If it cannot start online, it falls back to offline.

    `kind` is the command's name, and `part` names a cluster job that has a run of its own.
    """

    def __init__(
        self, settings: Tracking, folder: Path, kind: str, config: dict[str, Any], part: str = ""
    ) -> None:
        self._settings, self._folder, self._kind, self._config = settings, folder, kind, config
        self._part = part
        self._run: Any = None
        # The last step of each curve that was logged before a requeue, so that none is sent twice.
        self._logged: dict[str, float] = {}

    def __enter__(self) -> Self:
        mode = self._settings.chosen_mode()
        for attempt in {"online": ("online", "offline"), "offline": ("offline",)}.get(mode, ()):
            with _tolerating(f"start {attempt}"):
                self._run = self._start(attempt, is_fallback=attempt != mode)
                where = (
                    self._run.url if attempt == "online" else f"offline, in {self._folder}/wandb"
                )
                say(f"W&B: {where}")
                break
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if self._run:
            with _tolerating("finish"):
                self._run.finish(exit_code=int(error is not None))

    def log_point(self, curve: str, point: Mapping[str, Any]) -> None:
        """Log one point of a step's metrics under the prefix `curve`."""
        if self._run:
            with _tolerating("log a curve"):
                if curve not in self._logged:
                    before = self._run.summary.get(f"{curve}/step") if self._run.resumed else None
                    self._logged[curve] = -1 if before is None else before
                    self._run.define_metric(f"{curve}/*", step_metric=f"{curve}/step")
                if point["step"] > self._logged[curve]:
                    self._run.log({f"{curve}/{name}": value for name, value in point.items()})

    def log_results(
        self, results: Mapping[str, Any], steps: Sequence[StepResult], more: Mapping[str, Any]
    ) -> None:
        """Log the final numbers, the tables (with those in `more`), and one artifact per step."""
        if not self._run:
            return
        with _tolerating("log the results"):
            scores = results.get("scores", [])
            self._run.summary.update(dict(_numbers(results)) | dict(_rates(scores)))
            tables = {
                name: _table(rows) for name, rows in {"scores": scores, **more}.items() if rows
            }
            for step in steps:
                for name in (DATA, DROPPED):
                    if rows := _first_samples(step.folder / name):
                        tables[f"{step.title}/{Path(name).stem}_samples"] = _table(rows)
            self._run.log(tables)
            if results.get("simulated"):
                self._run.tags += ("simulated teacher",)
        self._log_steps(steps)

    def log_own_step(self, steps: Sequence[StepResult]) -> None:
        """Log the last of `steps` as the output of this job's run. The others lead up to it."""
        # Offline, the job that gathers the results logs all steps.
        if self._run and self._shows_lineage():
            self._log_steps(steps, own_step=steps[-1])

    def _shows_lineage(self) -> bool:
        """W&B refuses `use_artifact` offline, and its sweep agent allows only one run at a time."""
        return not (self._run.offline or self._run.sweep_id)

    def _log_steps(self, steps: Sequence[StepResult], own_step: StepResult | None = None) -> None:
        with _tolerating("upload all steps"):
            if not self._shows_lineage():
                for step in steps:
                    self._run.log_artifact(step_artifact(step))
            elif steps:
                start_run = partial(_start_run, mode="online", system_metrics=False)
                Lineage(self._run, start_run, steps, own_step).upload()

    def _start(self, mode: str, is_fallback: bool) -> Any:
        folder, run_id = self._folder.resolve(), None
        # A requeued job keeps its job id, and so gets the same W&B run id.
        if "SLURM_JOB_ID" in os.environ:
            run_id = digest(job_id(), str(folder), self._part, self._config)[:16]
        group = self._settings.group or (folder.name if run_id else None)
        # After a failed start, W&B still regards that run's id as in use.
        if is_fallback and (taken := run_id or os.environ.get("WANDB_RUN_ID")):
            run_id = f"{taken}-offline"
        return _start_run(
            mode=mode,
            id=run_id,
            resume="allow" if run_id and mode == "online" else None,
            dir=folder,  # absolute, since the W&B service may run in another working directory
            name=redact(", ".join(filter(None, [folder.name, self._part]))),
            job_type=self._kind,
            config=self._config,
            project=self._settings.project,
            entity=self._settings.entity,
            group=redact(group),
            tags=redact(self._settings.tags),
        )


def _start_run(system_metrics: bool = True, **arguments: Any) -> Any:
    """Call `wandb.init` for a run that sends only what we log, and never waits without a limit."""
    wandb = imported_wandb()
    settings = wandb.Settings(
        silent=True,
        # The command line, the console, the git remote and the user's script may hold a secret.
        console="off",
        x_disable_meta=True,
        disable_git=True,
        save_code=False,
        init_timeout=_START_SECONDS,
        finish_timeout=_FINISH_SECONDS,
        finish_timeout_raises=True,
    )
    if not system_metrics:
        settings.x_disable_stats, settings.x_save_requirements = True, False
    return wandb.init(reinit="create_new", settings=settings, **arguments)


@contextmanager
def _tolerating(action: str) -> Iterator[None]:
    """Turn any exception in the block into a warning that W&B could not do `action`."""
    try:
        yield
    except Exception as error:
        warn(f"W&B could not {action}: {error}")


def _numbers(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    """Yield the numbers in a nested dict, with their keys joined by `/`."""
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{prefix}{key}/")
        elif isinstance(value, int | float):
            yield f"{prefix}{key}", value


def _rates(scores: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, float]]:
    """Yield each pass@k under a name of the form `scores/[ARM/]BENCHMARK/pass@k`."""
    for score in scores:
        benchmark = score["benchmark"] + (f" (subset of {score['tasks']})" * score["subset"])
        prefix = "/".join(filter(None, ["scores", score.get("arm"), benchmark]))
        yield from ((f"{prefix}/{k}", rate) for k, rate in score.items() if k.startswith("pass@"))


def _first_samples(path: Path) -> list[dict[str, Any]]:
    rows = islice(read_rows(path), _SAMPLE_ROWS) if path.exists() else ()
    return [{k: row.values[k] for k in _SAMPLE_COLUMNS if k in row.values} for row in rows]


def _table(rows: Sequence[Mapping[str, Any]]) -> Any:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    cells = [[row.get(column) for column in columns] for row in rows]
    # W&B treats dicts with different keys, such as two arms' failure counts, as different types.
    return imported_wandb().Table(columns, cells, allow_mixed_types=True)
