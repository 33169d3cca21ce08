"""The folder of one SLURM submission, which holds the saved command, its jobs and their logs."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from core import __version__
from core.cluster.jobs import ClusterJob
from core.errors import UserError
from core.migration.names import with_current_names
from core.schema.settings import build, to_config
from core.system.files import check_format, write_json
from core.system.secrets import redact

BATCHES, BATCH_FORMAT = "slurm", 1  # BATCHES is the subfolder of a run that holds its submissions.
_FILE = "jobs.json"
# The environment variable that carries the command's secrets to the jobs, so that they are in no
# file. In jobs.json, a placeholder with this key holds each secret's index.
_WITHHELD = "BREEDER_WITHHELD_SECRET"


class TaskState(NamedTuple):
    """The state of one job, or of one task of an array job."""

    job: ClusterJob
    id: str
    state: str  # "done", "failed", "not started", or a state from squeue
    log: Path


@dataclass(frozen=True)
class Batch:
    """One submission's folder. In the methods, `place` is a job's index in `jobs()`."""

    folder: Path

    @classmethod
    def last_in(cls, run: Path) -> "Batch | None":
        """Return the latest submission in a run's folder, or None if there is none."""
        files = sorted((run / BATCHES).glob(f"*/{_FILE}"))
        return cls(files[-1].parent) if files else None

    def save(self, command: Any, jobs: list[ClusterJob]) -> dict[str, str]:
        """Write jobs.json without secrets. Return the environment variables that carry them."""
        withheld: list[str] = []
        described = to_config(command)
        shown = _with_placeholders(described, redact(described), withheld)
        contents = {"release": __version__, "command": shown, "jobs": to_config(jobs)}
        write_json(self.folder / _FILE, {"format": BATCH_FORMAT} | contents)
        return {_WITHHELD: json.dumps(withheld)} if withheld else {}

    def command(self) -> Any:
        """Return the saved command's config, with its secrets restored from the environment."""

        def restore(node: dict[str, Any]) -> Any:
            return json.loads(os.environ[_WITHHELD])[node[_WITHHELD]] if _WITHHELD in node else node

        contents = self._read(restore)
        if contents.get("release") != __version__:  # Its jobs may be numbered differently.
            raise UserError(
                "CodeBreeder was upgraded after this job was queued.\n"
                f"Submit the rest of the run with from={self.folder.parents[1]} launcher=slurm."
            )
        return contents["command"]

    def jobs(self) -> list[ClusterJob]:
        return [build(ClusterJob, job) for job in with_current_names(self._read()["jobs"])]

    def log(self, place: int, job: ClusterJob, task: object = None) -> Path:
        """Return the path of the log of a job, or of one of its array tasks."""
        name = re.sub(r"\W+", "-", job.title).strip("-")[:80]
        return self.folder / f"{place:03}-{name}{'' if task is None else f'-{task}'}.log"

    def mark(self, place: int, task: int | None) -> Path:
        """Return the path of the marker file that exists once a job or array task is done."""
        return self.folder / "done" / f"{place}-{task}"

    def states(self, queue: dict[str, str]) -> Iterator[TaskState]:
        """Yield the state of every job and array task, given the result of `Scheduler.queue`.

        A task that has left the queue with a log but without a done marker has failed.
        """
        for place, job in enumerate(self.jobs()):
            for task in job.tasks or [None]:
                id_, log = job.id + ("" if task is None else f"_{task}"), self.log(place, job, task)
                ended = "failed" if log.exists() else "not started"
                state = "done" if self.mark(place, task).exists() else queue.get(id_, ended)
                yield TaskState(job, id_, state, log)

    def _read(self, object_hook: Any = None) -> Any:
        contents = json.loads((self.folder / _FILE).read_bytes(), object_hook=object_hook)
        check_format(contents["format"], BATCH_FORMAT, self.folder)
        return contents


def _with_placeholders(tree: Any, redacted: Any, withheld: list[str]) -> Any:
    """Replace each value that redaction changed with a placeholder, and append it to `withheld`."""
    if isinstance(tree, dict):
        return {
            key: _with_placeholders(item, redacted[key], withheld) for key, item in tree.items()
        }
    if isinstance(tree, list):
        return [_with_placeholders(*pair, withheld) for pair in zip(tree, redacted, strict=True)]
    if tree == redacted:
        return tree
    withheld.append(tree)
    return {_WITHHELD: len(withheld) - 1}
