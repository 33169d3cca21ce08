"""The step that runs a sample file against a benchmark's tests and computes pass@k."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

from core import sandbox
from core.data.reading.layouts import Data
from core.data.reading.sample_files import BY_POSITION, no_program, program_row, read_programs
from core.errors import UserError
from core.store.sharding import Needs, Wave
from core.store.steps import Output, Step, Summary, Workspace, inputs_of
from core.system.console import warn
from core.system.files import write_jsonl
from eval.benchmarks import Benchmark, Task
from eval.benchmarks.controls import (
    all_broken,
    broken_tasks,
    check_one_is_sound,
    controls_of,
    listed,
)
from eval.execution.verdicts import CUT_OFF, PASS, Verdict
from eval.statistics import pass_rates
from eval.steps.runner import ProgramRunner, RunnerConfig

VERDICTS, PROGRAMS = "verdicts.jsonl", "programs.jsonl"
# Part of the step's key. Raise it when a change extracts a different program from the same row.
_EXTRACTION_VERSION = 2
# A score with a larger share of `unanswered` samples says more about the prompt than the model.
_MOST_UNANSWERED = 0.5
Row = dict[str, Any]


class _Attempt(NamedTuple):
    """One sample's program for one task."""

    task_id: str
    sample: int  # its index among the task's samples
    program: str
    finish: str  # why generation ended, such as "stop" or "length"
    reply: str | None  # the response from which the program was taken, if the sample has it

    @property
    def is_cut_off(self) -> bool:
        return self.finish in ("length", "too_long")


@dataclass(frozen=True, kw_only=True)
class Score(Step):
    """Test every sample, and write verdicts.jsonl and programs.jsonl. The summary has the scores.

    The two files match line by line. The benchmark's controls are tested too. A task whose
    reference fails here, or which an empty program passes, is "broken" and left out of the scores.
    """

    name = "score"
    version = 2

    benchmark: Benchmark
    samples: Data
    runner_config: RunnerConfig = RunnerConfig()

    @property
    def title(self) -> str:
        return f"{self.name} ({', '.join(filter(None, [self.label, self.benchmark.name]))})"

    @property
    def needs(self) -> Needs:
        return Needs("score")

    def waves(self) -> list[Wave]:
        return [Wave("programs")]

    def fingerprint(self) -> tuple[str, int]:
        return self.benchmark.harness().fingerprint(), _EXTRACTION_VERSION

    def check(self) -> None:
        if not inputs_of(self):
            self._attempts()
        elif not isinstance(self.samples, Output):
            next(read_programs(self.samples), None)
        sandbox.check()
        self.benchmark.harness()
        self.benchmark.check_tests()
        check_one_is_sound(self.benchmark, self.runner_config.limits)

    def run(self, workspace: Workspace) -> Summary:
        sandbox.warn_of_gaps()
        attempts, tasks = self._attempts(), self.benchmark.tasks()
        controls = [*controls_of(self.benchmark, dict.fromkeys(a.task_id for a in attempts))]
        programs = [(one.task_id, one.program) for one in attempts]
        programs += [(one.task_id, one.program) for one in controls]
        with ProgramRunner(self.benchmark, self.runner_config, workspace) as runner:
            # Split the work by benchmark task, so that two array tasks never compute the same
            # expected outputs.
            assigned = {task_id for number, task_id in enumerate(tasks) if workspace.takes(number)}
            verdicts = runner.verdicts([attempt for attempt in programs if attempt[0] in assigned])
        if workspace.array_task:
            return {}
        broken = broken_tasks(controls, verdicts[len(attempts) :])
        rows = [self._row(*pair, broken) for pair in zip(attempts, verdicts, strict=False)]
        write_jsonl(workspace.folder / VERDICTS, rows)
        problems = {text.task_id: text.problem for text in self.benchmark.task_texts()}
        write_jsonl(workspace.folder / PROGRAMS, (self._program_row(a, problems) for a in attempts))
        unanswered = [
            row
            for attempt, row in zip(attempts, rows, strict=True)
            if attempt.is_cut_off or self._is_empty(tasks[attempt.task_id], attempt)
        ]
        return {
            "scores": self._scores(rows, unanswered, broken),
            "programs_run": runner.run,
            "run_again_alone": runner.run_again,
            "sandbox": {"tier": sandbox.describe(), "missing": list(sandbox.missing_protections())},
        }

    def _attempts(self) -> list[_Attempt]:
        """Read the samples of the chosen tasks, in the benchmark's order.

        Raises UserError if the file does not match the benchmark.
        """
        tasks, chosen = self.benchmark.tasks(), self.benchmark.chosen()
        attempts: dict[str, list[_Attempt]] = {task_id: [] for task_id in chosen}
        unknown: dict[str, None] = {}
        ids = _spellings(tasks)
        positions = set()
        for line in read_programs(self.samples):
            row = program_row(line)
            given = str(row["task_id"]).strip()
            if given.startswith(BY_POSITION):
                positions.add(given)
            if (task_id := given if given in tasks else ids.get(given.lower(), given)) not in tasks:
                unknown[task_id] = None
            elif (program := self.benchmark.program(tasks[task_id], row)) is None:
                raise no_program(line)
            elif task_id in chosen:
                task_attempts, finish = attempts[task_id], str(row.get("finish") or "stop")
                reply = row["reply"] if isinstance(row.get("reply"), str) else None
                task_attempts.append(_Attempt(task_id, len(task_attempts), program, finish, reply))
        if positions and len(positions) != len(tasks) and self.benchmark.name != "humaneval":
            raise UserError(
                f"{self.samples} lists {len(positions)} tasks by position, and "
                f"{self.benchmark.name} has {len(tasks)}, so they cannot be matched.\n"
                "Give each sample its task_id."
            )
        if unknown:
            shown = ", ".join(list(unknown)[:8]) + (", ..." if len(unknown) > 8 else "")
            raise UserError(
                f"{len(unknown)} task ids in {self.samples} are not in {self.benchmark.name} "
                f"{self.benchmark.edition()['version']}: {shown}\n"
                "The samples are for another benchmark or version. Name that one, or remove them."
            )
        if not any(attempts.values()):
            raise UserError(f"{self.samples} has no sample for any task that is to be scored.")
        return [attempt for task_attempts in attempts.values() for attempt in task_attempts]

    def _is_empty(self, task: Task, attempt: _Attempt) -> bool:
        """Return whether the response is blank. If it is not known, the program shows that."""
        if attempt.reply is not None:
            return not attempt.reply.strip()
        given = self.benchmark.program(task, {"completion": ""}) or ""
        return attempt.program.strip() in ("", given.strip())

    def _row(self, attempt: _Attempt, verdict: Verdict, broken: dict[str, str]) -> Row:
        passed = verdict.status == PASS
        return {
            "benchmark": self.benchmark.name,
            "task_id": attempt.task_id,
            "sample": attempt.sample,
            "passed": verdict.passed_base,
            **({"passed_plus": passed} if self.benchmark.has_extra_tests else {}),
            "status": CUT_OFF if attempt.is_cut_off and not passed else verdict.status,
            "finish": attempt.finish,
            **({"broken_task": True} if attempt.task_id in broken else {}),
            **verdict.details,
        }

    def _program_row(self, attempt: _Attempt, problems: dict[str, str]) -> Row:
        """Return a row of programs.jsonl. A task's first sample also has the task's text."""
        in_full = f"{self.benchmark.name}/{attempt.task_id}"  # as a custom benchmark names it
        problem = problems.get(attempt.task_id) or problems.get(in_full, "")
        return {
            "benchmark": self.benchmark.name,
            "task_id": attempt.task_id,
            "sample": attempt.sample,
            "solution": attempt.program,
            **({} if attempt.reply is None else {"reply": attempt.reply}),
            **({} if attempt.sample else {"problem": problem}),
        }

    def _scores(self, rows: list[Row], unanswered: list[Row], broken: dict[str, str]) -> list[Row]:
        """Return a score row for the base tests, and a second one if there are extra tests.

        `unanswered` has those of `rows` whose response was empty or cut off.
        """
        benchmark, counted = self.benchmark, [row for row in rows if "broken_task" not in row]
        if not counted:
            raise all_broken(benchmark, broken)
        if broken:
            warn(
                f"{benchmark.name} is scored without {len(broken)} of its tasks, which "
                f"results.json lists under broken_reasons:\n{listed(broken)}"
            )
        tasks, total = benchmark.tasks(), len(benchmark.eligible())
        scores = []
        for name, key in columns(benchmark.name, benchmark.has_extra_tests).items():
            outcomes = by_task(counted, key)
            levels = defaultdict(list)
            for task_id, passed in outcomes.items():
                if level := benchmark.level(tasks[task_id]):
                    levels[level].append(passed)
            lost = [row for row in unanswered if not row[key] and row["task_id"] in outcomes]
            score = {
                "benchmark": name,
                **pass_rates(outcomes.values()),
                "tasks": len(outcomes),
                "of_tasks": total,
                "subset": len(outcomes) < total,
                "samples": len(counted),
                "failures": dict(Counter(row["status"] for row in counted if not row[key])),
                "unanswered": len(lost) / len(counted),
                **benchmark.edition(),
            }
            if levels:
                score["by_difficulty"] = {
                    level: {**pass_rates(group), "tasks": len(group)}
                    for level, group in levels.items()
                }
            if broken:
                rate_over_all = fmean(map(fmean, by_task(rows, key).values()))
                score |= {
                    "broken_tasks": [*broken],
                    "broken_reasons": broken,
                    "rate_with_broken_tasks": rate_over_all,
                }
            scores.append(score)
        return scores


def _spellings(tasks: Iterable[str]) -> dict[str, str]:
    """Map other tools' spellings of each task id, in lower case, to the id.

    For example, mbpp/2, mbpp_2 and 2 all stand for Mbpp/2. One that fits two ids is left out.
    """
    ids = defaultdict(set)
    for number, id_ in enumerate(tasks):
        for spelling in (
            f"{BY_POSITION}{number}",
            id_.rpartition("/")[2],
            id_.replace("/", "_"),
            id_,
        ):
            ids[spelling.lower()].add(id_)
    return {spelling: min(fitting) for spelling, fitting in ids.items() if len(fitting) == 1}


def is_unanswered(score: Mapping[str, Any]) -> bool:
    """Return whether so many responses were empty or cut off that a score says nothing of skill."""
    return score.get("unanswered", 0) > _MOST_UNANSWERED and not score.get("counts_unanswered")


def columns(benchmark: str, has_extra_tests: bool) -> dict[str, str]:
    """Map the name of each score of a benchmark to the field of verdicts.jsonl that it counts.

    For example, {"mbpp": "passed", "mbpp+": "passed_plus"}.
    """
    return {benchmark: "passed", **({f"{benchmark}+": "passed_plus"} if has_extra_tests else {})}


def by_task(rows: list[Row], key: str) -> dict[str, list[bool]]:
    """Group the values of the field `key` by task id."""
    outcomes = defaultdict(list)
    for row in rows:
        outcomes[row["task_id"]].append(row[key])
    return outcomes
