"""The step that runs a sample file against a benchmark's tests."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

from core import sandbox
from core.console import Progress
from core.errors import UserError
from core.files import write_jsonl
from core.hardware import cpu_count
from core.layouts import Data
from core.rows import read_rows
from core.settings import Count, Incidental
from core.steps import Job, Output, Step, Summary, inputs_of
from eval.benchmarks import Benchmark
from eval.checker import CheckLimits, Verdict
from eval.statistics import pass_rates

VERDICTS = "verdicts.jsonl"


class _Attempt(NamedTuple):
    program: str
    finish: str


@dataclass(frozen=True, kw_only=True)
class Score(Step):
    name = "score"

    benchmark: Benchmark
    samples: Data
    limits: CheckLimits = CheckLimits()
    workers: Incidental[Count | None] = None

    def check(self) -> None:
        if not inputs_of(self):
            self._attempts()
        elif not isinstance(self.samples, Output):
            next(read_rows(self.samples), None)
        sandbox.describe()

    def run(self, job: Job) -> Summary:
        sandbox.warn_of_gaps()
        attempts = self._attempts()
        verdicts = self._judge({id_: [a.program for a in own] for id_, own in attempts.items()})
        rows = [
            {"task_id": task_id, "sample": number, **vars(verdict), "finish": attempt.finish}
            for task_id in attempts
            for number, (attempt, verdict) in enumerate(
                zip(attempts[task_id], verdicts[task_id], strict=True)
            )
        ]
        write_jsonl(job.folder / VERDICTS, rows)
        return {
            "scores": self._scores(verdicts),
            "statuses": dict(Counter(row["status"] for row in rows)),
            "cut_off": sum(row["finish"] in ("length", "too_long") for row in rows),
            "sandbox": {"tier": sandbox.describe(), "missing": list(sandbox.missing_protections())},
        }

    def _attempts(self) -> dict[str, list[_Attempt]]:
        """Each chosen task's samples, in the benchmark's order."""
        tasks, chosen = self.benchmark.tasks(), self.benchmark.chosen()
        attempts: dict[str, list[_Attempt]] = {task_id: [] for task_id in chosen}
        unknown: dict[str, None] = {}
        for place, row in read_rows(self.samples):
            if "task_id" not in row:
                raise UserError(f"{place} has no task_id. Its fields are: {', '.join(row)}.")
            if (task_id := str(row["task_id"])) not in tasks:
                unknown[task_id] = None
            elif (program := self.benchmark.program(tasks[task_id], row)) is None:
                raise UserError(f"{place} has no text under solution or completion.")
            elif task_id in chosen:
                attempts[task_id].append(_Attempt(program, str(row.get("finish") or "stop")))
        if unknown:
            shown = ", ".join(list(unknown)[:8]) + (", ..." if len(unknown) > 8 else "")
            raise UserError(
                f"{len(unknown)} task ids in {self.samples} are not in {self.benchmark.name} "
                f"{self.benchmark.edition()['version']}: {shown}\n"
                "The samples are for another benchmark or version. Name that one, or remove them."
            )
        if not any(attempts.values()):
            raise UserError(f"{self.samples} has no sample for any task that is to be scored.")
        return {task_id: own for task_id, own in attempts.items() if own}

    def _judge(self, programs: dict[str, list[str]]) -> dict[str, list[Verdict]]:
        tasks = self.benchmark.tasks()

        def judge(task_id: str, own: list[str]) -> list[Verdict]:
            return self.benchmark.judge(tasks[task_id], own, self.limits)

        verdicts = {}
        pool = ThreadPoolExecutor(self.workers or cpu_count())
        try:
            with Progress("tasks", len(programs)) as progress:
                for task_id, own in zip(
                    programs, pool.map(judge, programs, programs.values()), strict=True
                ):
                    verdicts[task_id] = own
                    progress.advance()
        finally:
            pool.shutdown(cancel_futures=True)
        # A time-out may be the fault of a busy machine, so it counts only if it repeats alone.
        for task_id, own in verdicts.items():
            if late := [number for number, v in enumerate(own) if v.status == "timeout"]:
                again = judge(task_id, [programs[task_id][number] for number in late])
                for number, verdict in zip(late, again, strict=True):
                    own[number] = verdict
        return verdicts

    def _scores(self, verdicts: dict[str, list[Verdict]]) -> list[dict[str, Any]]:
        total = len(self.benchmark.tasks())
        basis = {
            "tasks": len(verdicts),
            "of_tasks": total,
            "subset": len(verdicts) < total,
            "samples": sum(map(len, verdicts.values())),
            **self.benchmark.edition(),
        }
        base = pass_rates([v.passed for v in own] for own in verdicts.values())
        plus = pass_rates([v.passed_plus for v in own] for own in verdicts.values())
        name = self.benchmark.name
        return [{"benchmark": name, **base, **basis}, {"benchmark": f"{name}+", **plus, **basis}]
