"""Upload steps to W&B as artifacts, so that its lineage graph is the graph of the steps.

W&B links two artifacts only through a run that used one and logged the other. If one run logged all
steps, the graph could not show which data trained which model. So each step gets a small run of its
own, once: a step that the project already has is only linked to.
"""

import json
import secrets
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from tempfile import TemporaryDirectory
from typing import Any

from core.command.wandb_mode import imported_wandb
from core.store.store import MANIFEST, StepResult
from core.system.hashing import digest, file_digest

STEP_GROUP = "steps"  # the W&B group of the steps' runs
# Files above this many bytes are not uploaded. The step's manifest still records their hashes.
_LARGEST_UPLOAD = 100 << 20
_THREADS = 16  # steps that are uploaded at once
# A step's upload is given up after this many seconds, plus this many for each megabyte.
_UPLOAD_SECONDS, _SECONDS_PER_MEGABYTE = 120, 5


def step_artifact(step: StepResult) -> Any:
    """Return an artifact named after the step's folder. Its metadata lists its input artifacts."""
    metadata = {"inputs": step.inputs}
    artifact = imported_wandb().Artifact(step.folder.name, type=step.name, metadata=metadata)
    for path in sorted(step.folder.iterdir()):
        if path.is_file() and path.stat().st_size <= _LARGEST_UPLOAD:
            artifact.add_file(str(path), skip_cache=True, policy="immutable")
    return artifact


class Lineage:
    """One upload of `steps`, each of which comes after its inputs, beside the online `run`.

    `start_run` takes the arguments of `wandb.init`. If `run` is the run of one of the steps, as in
    a cluster job that trains, `own_step` is that step. Otherwise `run` uses the final steps.
    """

    def __init__(
        self,
        run: Any,
        start_run: Callable[..., Any],
        steps: Sequence[StepResult],
        own_step: StepResult | None = None,
    ) -> None:
        self._run, self._start_run, self._own_step = run, start_run, own_step
        depths: dict[str, int] = {}
        for step in steps:
            depths[step.folder.name] = max((depths[name] + 1 for name in step.inputs), default=0)
        # In order of depth, the threads work on all arms at once instead of waiting along one arm.
        self._steps = sorted(steps, key=lambda step: depths[step.folder.name])
        self._artifacts: dict[str, Future[Any]] = {name: Future() for name in depths}
        self._free_threads = threading.Semaphore(_THREADS)
        self._errors: list[Exception] = []

    def upload(self) -> None:
        """Upload the steps, and raise the first error. No further step is begun after an error."""
        api = imported_wandb().Api({"entity": self._run.entity, "project": self._run.project})
        threads: dict[str, threading.Thread] = {}
        # The steps' runs hold nothing that is not in the store, so their folders are not kept.
        with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            for step in self._steps:
                try:
                    self._begin(step, api, scratch, threads)
                except Exception as error:
                    self._errors.append(error)
                if self._errors:
                    break
            for thread in threads.values():
                thread.join()
        if self._errors:
            raise self._errors[0]
        if not self._own_step:
            inner = {name for step in self._steps for name in step.inputs}
            for name in self._artifacts.keys() - inner:
                self._run.use_artifact(self._artifacts[name].result())

    def _begin(
        self, step: StepResult, api: Any, scratch: str, threads: dict[str, threading.Thread]
    ) -> None:
        """Find the step in W&B, or else start a thread that uploads it.

        All `Artifact` objects are made here, because making them is not thread-safe.
        """
        name = step.folder.name
        # Another store can hold other data under the same name, so the alias tells them apart.
        alias = f"files-{digest(file_digest(step.folder / MANIFEST), step.inputs)[:16]}"
        if threads.keys().isdisjoint(step.inputs):  # A step is new if one of its inputs is.
            with suppress(imported_wandb().errors.CommError):  # W&B does not have it.
                self._artifacts[name].set_result(api.artifact(f"{name}:{alias}"))
                return
        arguments = step, _with_inputs_file(step), alias, scratch
        self._free_threads.acquire()
        if not self._errors:
            # Unlike the threads of a pool, a daemon thread does not delay the exit after Ctrl-C.
            threads[name] = threading.Thread(target=self._send, args=arguments, daemon=True)
            threads[name].start()

    def _send(self, step: StepResult, artifact: Any, alias: str, scratch: str) -> None:
        uploaded, run = self._artifacts[step.folder.name], None
        try:
            run = self._run if step is self._own_step else self._run_for(step, scratch)
            # The inputs come first, so that an interrupted upload leaves no unlinked artifact.
            for name in step.inputs:
                run.use_artifact(self._artifacts[name].result())
            seconds = _UPLOAD_SECONDS + _SECONDS_PER_MEGABYTE * (artifact.size >> 20)
            uploaded.set_result(run.log_artifact(artifact, aliases=[alias]).wait(seconds))
        except Exception as error:
            self._errors.append(error)
            uploaded.set_exception(error)
        try:
            if run and run is not self._run:
                run.finish(exit_code=int(uploaded.exception() is not None))
        except Exception as error:
            self._errors.append(error)
        self._free_threads.release()

    def _run_for(self, step: StepResult, scratch: str) -> Any:
        return self._start_run(
            # Without these two, $WANDB_RUN_ID and $WANDB_RESUME would apply to each step's run too.
            id=secrets.token_hex(8),
            resume="allow" if self._run.settings.resume == "must" else None,
            dir=scratch,
            name=step.folder.name,
            job_type=step.name,
            group=STEP_GROUP,
            entity=self._run.entity,
            project=self._run.project,
        )


def _with_inputs_file(step: StepResult) -> Any:
    """Return the step's artifact with one more file, which lists its inputs.

    W&B credits equal contents to the run that logged them first. Without this file, a step that
    came with a synced offline run could never be linked to its inputs.
    """
    artifact = step_artifact(step)
    with artifact.new_file("input_steps.json") as file:
        json.dump(step.inputs, file)
    return artifact
