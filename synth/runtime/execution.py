"""Running model-written code for a method or a filter, in the sandbox and with cached results.

An error message may go into a prompt, so another result would mean a new request to pay for. The
key of a failure therefore holds only the program and its limits, and not our code or any tool's
version. A pass goes into no prompt, and holds only under the `_RULES` that gave it.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from core import sandbox
from core.store.journal import Journal
from core.store.steps import Workspace
from core.system.hashing import digest
from eval.execution.toolchains import toolchain
from eval.execution.verdicts import EXCEPTION, PASS, WRONG
from eval.execution.workers import Harness, Worker, WorkerDied, WorkerPool
from synth.library.api import Api
from synth.parsing import scripts
from synth.parsing.syntax import LANGUAGES

EXECUTIONS = "executions-v1"  # the cache's folder in STORE/journal
CASES = Harness("cases")
_RULES = 2  # Raise it when a change makes a program fail that passed its tests before.
_MEMORY_GB, _CASE_MEMORY_GB = 4, 1
_KILLED = ("exception?", "memory?")  # statuses that mean a signal from outside the sandbox
_ERRORS = {"timeout": "It ran out of time.", "memory": "It ran out of memory."}


@dataclass(frozen=True)
class RunResult:
    """How a program ended."""

    # "pass", "syntax" (it does not compile), "wrong_answer" (an assertion failed), "exception",
    # "timeout" or "memory"
    status: str
    output: str = ""  # what it printed; the middle is cut from more than 64 KiB
    error: str = ""  # the traceback or the compiler's message; empty if it passed

    @property
    def passed(self) -> bool:
        return self.status == PASS


class CodeRunner:
    """Runs the programs of one step. Call `close` at the end."""

    def __init__(self, workspace: Workspace, library: Api | None = None) -> None:
        self._library = library
        sandbox.warn_of_gaps()
        self._journal = Journal(workspace.journals / EXECUTIONS, workspace.key)
        self._pools: dict[Harness, WorkerPool] = {}

    async def run(
        self, code: str, tests: str, stdin: str, seconds: float, language: str
    ) -> RunResult:
        """Run `code` and then `tests`, unless the cache has the result."""
        key = digest(language, code, tests, stdin, float(seconds))
        word = key if tests and language != "python" else ""

        def execute(worker: Worker) -> dict[str, Any]:
            job = _job(code, tests, language, word) | {"stdin": stdin, "seconds": seconds}
            return vars(_result(_answer(worker, job), word)) | {"rules": _RULES}

        entry = await self._cached(key, harness := partial(harness_for, language), execute)
        if tests and entry["status"] == PASS and entry.get("rules") != _RULES:
            entry = await self._cached(digest(key, _RULES), harness, execute)
        return RunResult(entry["status"], entry["output"], entry["error"])

    async def run_cases(
        self, code: str, cases: Sequence[str], seconds: float, *, values: bool = False
    ) -> list[str | None]:
        """Return `results_of` the cases, unless the cache has them."""

        def execute(worker: Worker) -> dict[str, Any]:
            return {"results": results_of(code, cases, seconds, worker, values=values)}

        key = digest("cases", code, cases, float(seconds), values, _RULES)
        return list((await self._cached(key, lambda: CASES, execute))["results"])

    async def _cached(
        self, key: str, harness: Callable[[], Harness], execute: Callable[[Worker], dict[str, Any]]
    ) -> dict[str, Any]:
        """Return the entry under `key`, which `execute` makes if the cache lacks it."""
        key = digest(key, self._library.source_hash) if self._library else key
        if (entry := self._journal.get(key, dict)) is not None:
            return entry
        if (needed := harness()) not in self._pools:
            served = self._library.harness(needed) if self._library else needed
            self._pools[needed] = WorkerPool(served)
        pool = self._pools[needed]

        def job(worker: Worker) -> dict[str, Any]:
            if self._journal.get(key, dict) is None:  # An equal job may have run meanwhile.
                entry = execute(worker)
                if not pool.closing:
                    self._journal.add(key, entry)
            # If equal jobs ran at once, all take the first result, as a rerun will.
            return self._journal.get(key, dict) or {}

        return await asyncio.wrap_future(pool.submit(job))

    def close(self) -> None:
        for pool in self._pools.values():
            pool.close()
        self._journal.close()


def results_of(
    code: str, cases: Sequence[str], seconds: float, worker: Worker, *, values: bool = False
) -> list[str | None]:
    """Run Python `code`, and then each case by itself for up to `seconds`, on a `CASES` server.

    A case is an assertion, whose result is "" if it holds. With `values` it is an expression, whose
    result is its value as text. The result is None if the case fails.
    """
    job = {"code": code, "cases": [*cases], "values": values, "seconds": seconds}
    try:
        return list(worker.ask(job | {"memory_gb": _CASE_MEMORY_GB}))
    except WorkerDied:
        return [None] * len(cases)


def harness_for(language: str) -> Harness:
    """Return the test server for a language. Raise `UserError` if its compiler does not work."""
    name = LANGUAGES[language].toolchain
    return replace(toolchain(name).harness, kind="programs") if name else Harness("programs")


def _answer(worker: Worker, job: Mapping[str, Any]) -> list[str]:
    """Return the server's answer. A program that was killed from outside gets a second try."""
    for _ in range(2):
        try:
            answer: list[str] = worker.ask(job)
        except WorkerDied:
            answer = [_KILLED[0], "", ""]
        if answer[0] not in _KILLED:
            break
    return answer


def _job(code: str, tests: str, language: str, word: str) -> dict[str, Any]:
    if not (name := LANGUAGES[language].toolchain):
        return {"code": code, "tests": tests, "memory_gb": _MEMORY_GB}
    tools = toolchain(name).language
    run = [part.replace("MEGABYTES", str(_MEMORY_GB * 1024)) for part in tools.run]
    source = (
        scripts.with_tests(code, tests, language, word) if tests else scripts.plain(code, language)
    )
    build = list(tools.build)
    if language == "java":
        run[-1] = scripts.JAVA_DRIVER if tests else scripts.java_main_class(source)
    elif language == "php":  # A server's settings skip assertions, and hide errors.
        run[1:1] = ["-d", "zend.assertions=1", "-d", "display_errors=stderr", "-d", "log_errors=0"]
    elif language == "rust":  # Warnings would push the errors out of the message.
        build += ["--edition=2021", "-Awarnings"]
    return {
        "files": {tools.file: source},
        "build": build,
        "run": run,
        "memory_gb": None if tools.limits_itself else _MEMORY_GB,
    }


def _result(answer: list[str], word: str) -> RunResult:
    """Build the result from the server's answer. Tests that ran to their end printed `word`."""
    status, output, error = answer
    status = status.removesuffix("?")
    if status == PASS and word in output:
        return RunResult(PASS, output.replace(word, ""))
    if status == PASS:
        status = EXCEPTION
    elif status == EXCEPTION and word and "assert" in error.lower():
        status = WRONG
    return RunResult(status, output, _ERRORS.get(status) or error or "It exited early.")
