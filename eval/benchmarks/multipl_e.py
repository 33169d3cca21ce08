"""MultiPL-E (Cassano et al., 2023): HumanEval translated into other programming languages."""

import re
import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from core.data.reading.layouts import Data
from core.llm.code_blocks import code_blocks, without_reasoning
from core.llm.messages import INDENTED, Request
from core.schema.record import Message
from core.schema.settings import Count, HashedIfSet, NotHashed, Positive
from eval.benchmarks import Benchmark, Style, Task, TaskText
from eval.benchmarks.releases import HubRelease, given_file, read_tasks
from eval.execution.toolchains import LANGUAGES, Name, toolchain
from eval.execution.verdicts import NO_CODE, PASS, CheckLimits, Verdict
from eval.execution.workers import Harness, Worker
from eval.extraction.declarations import function_with_needs, open_braces
from eval.extraction.replies import with_whole_fences
from eval.harness.confinement import EARLY_END, TIMEOUT
from eval.harness.details import tidy

_REVISION = "28441b6024e71d4a1c1c0f6bf171c935cd5a43f2"
_KEPT = 20_000  # characters of output, from which the details of a failure are read
_COMMENT = re.compile(r"^\s*//+ ?(.*)", re.M)
# What differs between runs or machines, and tells nothing about the program.
_NOISE = re.compile(
    r"\n +at .*\bnode:.*?(?=( \{)?$)|^Node\.js v.*|^note: run with `RUST_BACKTRACE.*"
    r"|(?<=^thread 'main') \(\d+\)|(?<=/cc)\w{6}(?=\.)|(?<=/rustc)\w{6}(?=/)",
    re.M,
)
_CALL = re.compile(r"(?:candidate|(?<=assert\()\w+)\(")
_STRING_OR_BRACKET = re.compile(r'"(?:\\.|[^"\\])*+"|[()]')
# What follows the call in MultiPL-E's tests, such as `, 6);` or ` !== 6) { throw ...`.
_EXPECTED = re.compile(r"\.equals\((.*)\)\);|\s*(?:,|!==|==)\s*(.*?)\)(?:;| \{ throw .*)")
_ACTUAL = re.compile(
    r"^  actual: (.*?),\n  expected: |^ +left: `?([^\n`]*)", re.M | re.S
)  # node, Rust


@dataclass(frozen=True, kw_only=True)
class MultiplE(Benchmark):
    """MultiPL-E's HumanEval in one language.

    A solution is the task's prompt followed by the model's completion. The tests are appended to
    it, and in some languages they begin with the function's closing brace.
    """

    language: Name
    max_tokens: Count = 1024
    seconds: Positive = 15.0  # CPU time limit for all the tests of a task
    # Whether every model continues the bare prompt, as in published scores, even a chat model.
    completion_mode: HashedIfSet[bool] = False
    file: NotHashed[Data | None] = None  # a file of tasks to use instead of the release

    @property
    def name(self) -> str:
        return f"multipl-e-{self.language}"

    def tasks(self) -> Mapping[str, Task]:
        return self._load()[0]

    def edition(self) -> dict[str, str]:
        return {"version": self._source()[1], "sha256": self._load()[1]}

    def task_texts(self) -> Iterator[TaskText]:
        for task_id, task in self.tasks().items():
            prose = " ".join(_COMMENT.findall(task["prompt"])).partition(">>>")[0]
            yield TaskText(task_id, task["prompt"], " ".join(prose.split()), tests=task["tests"])

    def style_for(self, style: Style) -> Style:
        return "base" if self.completion_mode else style

    def request(self, task: Task, style: Style) -> Request:
        language, sampling = LANGUAGES[self.language], self.sampling()
        stops, prefill = tuple(task["stop_tokens"]), f"```{language.fence}\n{task['prompt']}"
        if style == "base":
            return Request(text=task["prompt"], followed_by=INDENTED, stop=stops, sampling=sampling)
        message = Message(
            role="user",
            content=f"Complete this {language.title} function, in one code block.\n{prefill}```",
        )
        if style == "chat":
            return Request(messages=(message,), sampling=sampling)
        stops += ("\n```",)
        return Request(
            messages=(message,), text=prefill, followed_by=INDENTED, stop=stops, sampling=sampling
        )

    def solution(self, task: Task, style: Style, reply: str) -> str:
        if style == "chat":
            return _rewritten(task, reply, self.language) or _completed(task, _body_in(reply))
        return _completed(task, reply)

    def program(self, task: Task, sample: Mapping[str, Any]) -> str | None:
        if isinstance(code := sample.get("program"), str):  # This field ends with the tests.
            return code.rstrip().removesuffix("?>").rstrip().removesuffix(task["tests"].rstrip())
        if isinstance(solution := sample.get("solution"), str):
            if _is_reply(solution):
                return self.solution(task, "chat", solution)
            return _left_open(task, solution, self.language)
        if isinstance(text := sample.get("completion"), str):
            is_chat = _is_reply(text) or (
                text[:1].strip() and _rewritten(task, text, self.language)
            )
            return self.solution(task, "chat" if is_chat else "base", text)
        return None

    def has_tests(self, task: Task) -> bool:
        return bool(task["tests"].strip())

    def harness(self) -> Harness:
        return toolchain(self.language).harness

    def terms(self) -> Any:
        return self.seconds

    def run_tests(self, task: Task, program: str, limits: CheckLimits, worker: Worker) -> Verdict:
        if not program.removeprefix(task["prompt"]).strip():
            return Verdict(NO_CODE)
        # The program must print this random word after its tests, so exiting early does not pass.
        source, word = f"{program}\n{task['tests']}", secrets.token_hex()
        tools = toolchain(self.language)
        status, output = tools.execute(source, word, self.seconds, limits.memory_gb, worker, _KEPT)
        if status.startswith((PASS, TIMEOUT)):  # How much it printed in its time is chance.
            return Verdict.of(status)
        found = details_in(output, tools.language.file, program, task["tests"], word)
        return Verdict.of(status, found or {"error": EARLY_END})

    def _load(self) -> tuple[dict[str, Task], str]:
        return read_tasks(self._source()[0], "name", ("name", "prompt", "tests"), ("stop_tokens",))

    def _source(self) -> tuple[Path, str]:
        if self.file:
            return given_file(self.file), "custom"
        file = f"humaneval-{self.language}/test-00000-of-00001.parquet"
        release = HubRelease.of(_REVISION[:7], "nuprl/MultiPL-E", file, _REVISION)
        return release.or_copy(self.name) or (release.locate(), release.version)


def _completed(task: Task, completion: str) -> str:
    """Return the task's prompt followed by `completion`, cut at the first stop string."""
    return f"{task['prompt']}{Request(stop=tuple(task['stop_tokens'])).cut(completion)}"


def _is_closed_by_tests(task: Task) -> bool:
    """Return whether the tests supply the function's closing brace, as in C++, Java and Rust."""
    return bool(task["tests"].lstrip().startswith("}"))


def _left_open(task: Task, solution: str, language: str) -> str:
    """Return a solution without its function's closing brace, where the tests supply that."""
    depth = open_braces(solution, language)
    if not _is_closed_by_tests(task) or depth >= open_braces(task["prompt"], language):
        return solution
    return _rewritten(task, solution + "}" * depth, language) or solution


def _is_reply(text: str) -> bool:
    return bool(re.search(r"^ *```|```\s*$|</think>", text, re.M))


def _blocks_in(reply: str) -> list[str]:
    answer = with_whole_fences(without_reasoning(reply) or reply)
    return [block.code for block in code_blocks(answer)] or [answer]


def _body_in(reply: str) -> str:
    return _blocks_in(reply)[0] if "```" in reply else ""


def _rewritten(task: Task, reply: str, language: str) -> str | None:
    """Build a solution from a chat response that writes out the complete function.

    The function and what it needs replace the prompt's last line, which is the signature. Return
    None if the response does not define the function.
    """
    head, _, signature = task["prompt"].rstrip().rpartition("\n")
    name = re.findall(r"(\w+)\s*\(", signature)[0]
    for code in reversed(_blocks_in(reply)):
        if declarations := function_with_needs(code, name, language):
            imports = [
                part.code
                for part in declarations
                if not part.name and part.code.strip() not in head
            ]
            *helpers, target = (part for part in declarations if part.name)
            end = target.bare.rfind("}") if _is_closed_by_tests(task) else None
            function = target.code[:end]
            opening = [head, *imports] if head.startswith("<?php") else [*imports, head]
            return "\n".join([*opening, *(part.code for part in helpers), function])
    return None


def details_in(output: str, file: str, program: str, tests: str, word: str) -> dict[str, str]:
    """Return the output as `error`, with the first line of the tests that it points to.

    `file` held the program, a line break and the tests. `word` is the random one that it prints.
    """
    output = _NOISE.sub("", re.sub(rf"{word[:4]}\W{{0,5}}{word[4:]}", "", output))
    lines = dict(enumerate(tests.split("\n"), program.count("\n") + 2))
    numbers = re.findall(rf"{re.escape(file)}(?::|\(| on line )(\d{{1,9}})", output)
    named = (lines.get(int(number), "") for number in numbers)
    test = next((line for line in named if re.search(r"assert|candidate\(", line)), "")
    found = {"test": test.strip(), **_values_in(test.strip()), "error": output.strip()}
    if actual := _ACTUAL.search(output):
        found["actual"] = actual[1] or actual[2]
    return {field: tidy(text) for field, text in found.items() if text}


def _values_in(test: str) -> dict[str, str]:
    """Return the source of the input and of the expected value, if the test has the usual form."""
    if not (call := _CALL.search(test)):
        return {}
    depth = 1
    for mark in _STRING_OR_BRACKET.finditer(test, call.end()):
        if not (depth := depth + (mark[0] == "(") - (mark[0] == ")")):
            rest = _EXPECTED.fullmatch(test, mark.end())
            expected = (rest[1] or rest[2]) if rest else ""
            return {"input": test[call.end() : mark.start()], "expected": expected}
    return {}
