"""Read why a program failed from what its compiler or runtime printed, for MultiPL-E."""

import re

from eval.harness.details import tidy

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
