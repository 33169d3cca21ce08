"""A user's own task: Python tests that run after the program, or input and expected output."""

from functools import partial
from typing import Any

from . import contests, judging
from .confinement import PASS, WRONG
from .details import TESTS, frames_of, shown, tidy
from .judging import Bench
from .loading import Program
from .remote import NOT_PLAIN
from .script import Script, script_of


def answer(tests: Any, **job: Any) -> tuple[str, dict[str, str]]:
    if isinstance(tests, str):
        return _answer_python(tests, **job)
    return contests.answer(tests=tests, **job)


def _answer_python(
    tests: str, program: str, given: str, entry_point: str, seconds: float, memory_gb: float
) -> tuple[str, dict[str, str]]:
    judging.prepare([script := script_of(tests, entry_point, given)])
    job = partial(_judge, script, seconds), Program(program, seconds, memory_gb, given)
    status, found, number = judging.judged(*job, is_apart=script.is_plain)
    if status == NOT_PLAIN:
        status, found, number = judging.judged(*job, is_apart=False)
    if number and status != PASS:
        found = {**{k: tidy(v) for k, v in script.watcher.texts(number, tests).items()}, **found}
    return status, found


def _judge(script: Script, seconds: float, bench: Bench) -> str:
    def run() -> None:
        bench.load()
        bench.run(script)

    fork, values = bench.fork, bench.watch.values
    try:
        fork.call(seconds, run)
    except BaseException as error:
        described = partial(_arguments, script, bench, error)
        frames = frames_of(error, fork.sources)
        if not (isinstance(error, AssertionError | SystemExit) and frames):
            fork.fail(error, input=described)
        if frames[-1][0] != TESTS:
            fork.fail(error, input=described)
        if "actual" not in values:
            fork.fail(error, WRONG, input=described)
        expected = [values["expected"]] if "expected" in values else []
        fork.reject(values["actual"], *expected, input=described)
    return PASS


def _arguments(script: Script, bench: Bench, error: BaseException) -> str:
    """The source of the program's arguments, and the values of the variables among them."""
    trace, scope, running = error.__traceback__, dict(bench.names), bench.watch.running
    while trace:
        if trace.tb_frame.f_code.co_filename == TESTS:
            scope.update(trace.tb_frame.f_locals)
        trace = trace.tb_next
    variables = (name for name in script.watcher.variables(running) if name in scope)
    where = [f"{name} = {shown(scope[name])}" for name in variables if not callable(scope[name])]
    source = script.watcher.texts(running, script.source).get("input")
    return f"{source}  # {', '.join(where)}" if where else ""
