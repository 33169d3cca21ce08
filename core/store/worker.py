"""Run a step in this process, or in subprocesses that never outlive their parent.

The parent sends each child its "order" (the step and its workspace) as one JSON line on stdin, and
reads the outcome from a file. When that pipe closes, the child kills its own process group.
"""

import asyncio
import json
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from core.errors import BudgetSpent, Stopped, UserError, short_message
from core.schema.settings import build, to_config
from core.store.steps import Step, Summary, Workspace
from core.system import ranks
from core.system.files import write_json
from core.system.hardware import cpu_count, version_fault
from core.system.preemption import Preempted
from core.system.process import collect_garbage_rarely, watching_memory, with_short_spins

PEAK = ".peak"  # the suffix of a scratch file with the peak memory of one child, in GB
# How long a preempted step may take to save. In practice SLURM ends the job sooner.
_SECONDS_TO_SAVE = 3600
# The errors that keep their class on the way from a step's process, the most specific first.
_ERRORS = {kind.__name__: kind for kind in (BudgetSpent, Stopped, UserError)}
# Turn off the libraries' logs, progress bars and telemetry, since the step shows its own progress.
# Variables that the user has set take precedence.
_QUIET = {
    "TRANSFORMERS_VERBOSITY": "error",
    "HF_HUB_DISABLE_PROGRESS_BARS": "1",
    "HF_DATASETS_DISABLE_PROGRESS_BARS": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "VLLM_NO_USAGE_STATS": "1",
    "VLLM_LOGGING_LEVEL": "WARNING",
}
# vLLM forks its engine by default, which is unsafe once a step has threads or has touched CUDA.
# Only a child gets this setting, since spawning would run a user's own script again.
_SPAWNING = {"VLLM_WORKER_MULTIPROC_METHOD": "spawn"}


def run_in_process(step: Step, workspace: Workspace) -> Summary:
    """Run a step in this process."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    # This thread has an event loop, as in a notebook, so the step could not start its own.
    else:
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(step.run, workspace).result()
    return step.run(workspace)


def run_in_subprocess(step: Step, workspace: Workspace) -> Summary:
    """Run a step in one or more child processes, and return its summary.

    If the job is preempted, a step that `pauses` is first given time to save.
    """
    outcome_file = workspace.scratch / f"outcome-{uuid.uuid4().hex}.json"
    order = {
        "step": to_config(step),
        "job": to_config(workspace)
        | {"folder": str(workspace.folder), "journals": str(workspace.journals)},
        "outcome": str(outcome_file),
    }
    # A child cannot import classes that were defined in `__main__`, as in a notebook.
    if '"_target_": "__main__.' in json.dumps(order):
        return run_in_process(step, workspace)
    workspace.pause.unlink(missing_ok=True)
    with _on_nodes(step, order) as processes:
        try:
            status = _wait(processes)
        except Preempted:
            if step.pauses:
                workspace.pause.touch()
                _wait(processes, _SECONDS_TO_SAVE)
            raise
    if not outcome_file.exists():
        killed = status in (-signal.SIGKILL, 128 + signal.SIGKILL)
        cause = "was killed, most likely for lack of memory" if killed else "failed; see above"
        raise UserError(f"The {step.title} step {cause}.\nThe same command resumes from here.")
    outcome = json.loads(outcome_file.read_bytes())
    outcome_file.unlink()
    if "error" in outcome:
        raise _ERRORS[outcome["kind"]](outcome["error"])
    summary: Summary = outcome["summary"]
    return summary


def note(workspace: Workspace, suffix: str, figure: float) -> None:
    """Leave a figure about this attempt in the step's scratch folder, for its manifest."""
    with suppress(OSError):
        write_json(workspace.scratch / f"{uuid.uuid4().hex}{suffix}", [figure])


@contextmanager
def _on_nodes(step: Step, order: dict[str, Any]) -> Iterator[list[subprocess.Popen[bytes]]]:
    """Start the step's processes: one child, one per local rank, or `srun` for several nodes."""
    with ExitStack() as stack:
        argv: list[str] = _python("serve")
        environments: Iterable[Mapping[str, str]] = [os.environ]
        if (nodes := step.needs.nodes) > 1:
            order = order | {"meeting_point": ranks.meeting_point_of_nodes()}
            argv = ["srun", f"--nodes={nodes}", f"--ntasks={nodes}", "--kill-on-bad-exit=1"]
            argv += [f"--cpus-per-task={os.environ.get('SLURM_CPUS_PER_TASK', 1)}"]
            argv += _python("serve_node")
        elif count := step.processes():
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            environments = ranks.environments(count, 0, 1, f"file://{folder}/ranks", cpu_count())
        yield [stack.enter_context(_started(argv, env, order)) for env in environments]


def _python(function: str) -> list[str]:
    """Return the command line that calls one of this module's functions in a new interpreter."""
    return [
        sys.executable,
        "-P",
        "-c",
        f"from core.store.worker import {function}; {function}()",
    ]


@contextmanager
def _started(
    words: list[str], environment: Mapping[str, str], order: dict[str, Any]
) -> Iterator[subprocess.Popen[bytes]]:
    """Start a child and send it `order`. On leaving the block, kill its process group."""
    path = os.pathsep.join(folder or "." for folder in sys.path)
    with subprocess.Popen(
        words,
        stdin=subprocess.PIPE,  # Unlike an argument or a file, a pipe exposes no secrets.
        env={**_QUIET, **_SPAWNING, **with_short_spins(environment), "PYTHONPATH": path},
        start_new_session=True,
        bufsize=0,
    ) as process:
        assert process.stdin
        try:
            with suppress(BrokenPipeError):
                process.stdin.write(json.dumps(order).encode() + b"\n")
            yield process
        finally:
            process.stdin.close()  # srun passes the end of input on to the other nodes.
            with suppress(subprocess.TimeoutExpired):
                process.wait(5 if words[0] == "srun" else 0)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)


def _wait(processes: list[subprocess.Popen[bytes]], seconds: float = float("inf")) -> int:
    """Wait until all processes end, one fails or `seconds` pass. Return any failure's status, or 0.

    After one rank has failed, the others would wait for it forever.
    """
    deadline = time.monotonic() + seconds
    while True:
        statuses = [process.poll() for process in processes]
        if any(statuses) or None not in statuses or time.monotonic() > deadline:
            return next(filter(None, statuses), 0)
        time.sleep(0.02)


def serve_node() -> None:
    """Start and supervise one node's processes. `srun` runs this on each node of a step."""
    order = _read_order()
    step = build(Step, order["step"])  # type: ignore[type-abstract]
    position = int(os.environ["SLURM_PROCID"]), step.needs.nodes, order["meeting_point"]
    with ExitStack() as stack:
        environments = ranks.environments(step.processes() or 1, *position, cpu_count())
        status = _wait(
            [stack.enter_context(_started(_python("serve"), env, order)) for env in environments]
        )
    os._exit(128 - status if status < 0 else status)


def serve() -> None:
    """Run the step that the parent sends, and write the outcome. This is a child's entry point."""
    collect_garbage_rarely()
    order = _read_order()
    workspace = build(Workspace, order["job"])
    # On import, it warns that it lacks a kernel which only inference would use.
    logging.getLogger("bitsandbytes.backends.cpu.ops").setLevel(logging.ERROR)
    with watching_memory() as peak:
        try:
            outcome: Summary = {"summary": run_on_device(build(Step, order["step"]), workspace)}  # type: ignore[type-abstract]
        except (UserError, OSError) as error:
            kind = next(
                (name for name, one in _ERRORS.items() if isinstance(error, one)), "UserError"
            )
            outcome = {"error": str(error), "kind": kind}
        note(workspace, PEAK, round(peak(), 2))
    if "error" in outcome or not ranks.Rank.own().number:
        write_json(Path(order["outcome"]), outcome)
    sys.stdout.flush()
    sys.stderr.flush()
    # Skip the interpreter's shutdown, which is slow and makes vLLM print a traceback.
    os._exit("error" in outcome)


def run_on_device(step: Step, workspace: Workspace) -> Summary:
    """Run a step, and raise UserError if the GPU is unusable or too small."""
    # A cluster job is the first to see its node's driver.
    if step.holds_model and (fault := version_fault()):
        raise UserError(fault)
    try:
        return step.run(workspace)
    except RuntimeError as error:
        if not isinstance(error, getattr(sys.modules.get("torch"), "OutOfMemoryError", ())):
            raise
        remedy = "Free the GPU of other programs, or choose a smaller model or batch."
        if step.needs.kind == "train":
            remedy = (
                "Lower train.micro_batch, set train.gradient_checkpointing=true, or use more GPUs "
                "with train.parallel=zero3."
            )
        cause = f"The {step.title} step ran out of GPU memory: {short_message(error)}"
        raise UserError(f"{cause}\n{remedy}") from None


def _read_order() -> Any:
    """Read the order from stdin, and tie this process's lifetime to its parent's."""
    order = json.loads(sys.stdin.readline())
    # SLURM signals every process of a job. Ignore that, and let the parent decide what to save.
    signal.signal(signal.SIGTERM, lambda *_: None)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    return order


def _die_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # Returns when the parent's end of the pipe closes.
    os.killpg(0, signal.SIGKILL)
