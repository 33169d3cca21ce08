"""The step that pairs each task's reference solution with a wrong program.

`eval.likelihood` uses the pairs to measure the margin: how much likelier a model finds the right
program than the wrong one. If a benchmark has no wrong programs, they are made by leaving a call,
an operand or a statement out of the reference. The bugs that `+exp=calibration` plants replace a
token and leave nothing out, so the margin is not tuned to find those.
"""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from core import sandbox
from core.llm.code_blocks import parse_python
from core.schema.settings import HashedAs
from core.store.sharding import Needs
from core.store.steps import Step, Summary, Workspace
from core.system.files import write_jsonl
from core.system.hashing import rng
from eval.benchmarks import Benchmark, Reference, Task
from eval.execution.verdicts import WRONG
from eval.steps.runner import ProgramRunner, RunnerConfig

CONTRASTS = "contrasts.jsonl"
_MAX_CANDIDATES = 4  # the most candidates that are tested for one task
# An `ast.Expr` that is a call is the exception: it can be left out.
_NEVER_LEFT_OUT = (ast.FunctionDef, ast.ClassDef, ast.Import, ast.ImportFrom, ast.Expr)


def _without_sampling(benchmark: Benchmark) -> Any:
    return [benchmark.name, benchmark.fingerprint(), benchmark.terms(), benchmark.subset]


# The type of a benchmark field in a step that generates nothing. Sampling settings such as `n` and
# `temperature` are left out of the step's key.
Tasks = Annotated[Benchmark, HashedAs(_without_sampling)]


@dataclass(frozen=True, kw_only=True)
class Contrasts(Step):
    """Find a wrong program for each reference solution, and write both to contrasts.jsonl.

    A candidate counts only if it runs and gives a wrong answer, since one that crashes is too easy
    to tell from the reference. If no candidate does, the task's `wrong` is null.
    """

    name = "contrast"

    benchmark: Tasks
    runner_config: RunnerConfig = RunnerConfig()

    @property
    def needs(self) -> Needs:
        return Needs("score")

    def check(self) -> None:
        sandbox.check()
        self.benchmark.check()

    def run(self, workspace: Workspace) -> Summary:
        sandbox.warn_of_gaps()
        tasks = self.benchmark.chosen()
        references = {
            task_id: reference
            for task_id, task in tasks.items()
            if (reference := self.benchmark.reference_solution(task))
        }
        untried = {id_: self._candidates(id_, tasks[id_], ref) for id_, ref in references.items()}
        wrong: dict[str, str] = {}
        with ProgramRunner(self.benchmark, self.runner_config, workspace) as runner:
            while trying := {
                k: left.pop() for k, left in untried.items() if left and k not in wrong
            }:
                programs = [(id_, references[id_].given + code) for id_, code in trying.items()]
                for task_id, verdict in zip(trying, runner.verdicts(programs), strict=True):
                    if verdict.status == WRONG:
                        wrong[task_id] = trying[task_id]
        rows = [
            {"task_id": task_id, "given": given, "right": right, "wrong": wrong.get(task_id)}
            for task_id, (given, right) in references.items()
        ]
        write_jsonl(workspace.folder / CONTRASTS, rows)
        return {"references": len(rows), "wrong_programs": len(wrong)}

    def _candidates(self, task_id: str, task: Task, reference: Reference) -> list[str]:
        """Return the task's own wrong program, or else a few omissions from its reference."""
        if provided := self.benchmark.wrong_solution(task):
            return [provided]
        versions = omissions(*reference)
        return rng(task_id).sample(versions, min(_MAX_CANDIDATES, len(versions)))


def omissions(given: str, solution: str) -> list[str]:
    """Return versions of `solution` that each lack one part and still parse.

    `given` is the code that `solution` continues, and is never edited. Some versions may still be
    correct, so the caller must test them.
    """
    if not (tree := parse_python(given + solution)):
        return []
    # The parser counts columns in bytes.
    source = (given + solution).encode()
    starts = [0]
    for line in source.splitlines(keepends=True):
        starts.append(starts[-1] + len(line))

    def span(node: ast.expr) -> slice:
        assert node.end_lineno and node.end_col_offset is not None
        start = starts[node.lineno - 1] + node.col_offset
        return slice(start, starts[node.end_lineno - 1] + node.end_col_offset)

    edits = [(span(whole), source[span(part)]) for whole, part in _parts(tree)]
    edits += [(slice(starts[a - 1], starts[b]), b"") for a, b in _statement_lines(tree)]
    first = len(given.encode())
    versions = (
        (source[first : place.start] + kept + source[place.stop :]).decode()
        for place, kept in edits
        if place.start >= first
    )
    return [version for version in dict.fromkeys(versions) if parse_python(given + version)]


def _parts(tree: ast.AST) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Yield each expression with a part that could replace it, such as `sorted(xs)` with `xs`."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Attribute(value=part)) | ast.Call(args=[part]):
                yield node, part
            case ast.Subscript(value=part, slice=ast.Slice()) | ast.IfExp(body=part):
                yield node, part
            case ast.BinOp(left=left, right=right) | ast.BoolOp(values=[left, *_, right]):
                yield from ((node, left), (node, right))


def _statement_lines(tree: ast.AST) -> Iterator[tuple[int, int]]:
    """Yield the first and last line of each statement that can be left out.

    The last statement of a block always stays.
    """
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            for statement in body[:-1]:
                is_call = isinstance(getattr(statement, "value", None), ast.Call)
                if is_call or not isinstance(statement, _NEVER_LEFT_OUT):
                    yield statement.lineno, statement.end_lineno
