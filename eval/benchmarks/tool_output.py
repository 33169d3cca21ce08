"""Read why a program failed from what its compiler or runtime printed, for MultiPL-E."""

import re

from eval.harness.details import tidy

# What differs between runs or machines, and tells nothing about the program.
_NOISE = re.compile(
    r"^ +at .*\bnode:.*?( \{)?$\n|^Node\.js v.*|^note: run with `RUST_BACKTRACE.*"
    r"|(?<=^thread 'main') \(\d+\)|(?<=/cc)\w{6}(?=\.)|(?<=/rustc)\w{6}(?=/)",
    re.M,
)


def details_in(output: str, file: str, program: str, tests: str, word: str) -> dict[str, str]:
    """Return the output as `error`, and as `test` the first line of the tests that it points to.

    `file` held the program, a line break and the tests. `word` is the random one that it prints.
    """
    output = _NOISE.sub(r"\1", re.sub(rf"{word[:4]}\W{{0,5}}{word[4:]}", "", output))
    lines = dict(enumerate(tests.split("\n"), program.count("\n") + 2))
    numbers = re.findall(rf"{re.escape(file)}(?::|\(| on line )(\d{{1,9}})", output)
    named = (lines.get(int(number), "") for number in numbers)
    test = next((line for line in named if re.search(r"assert|candidate\(", line)), "")
    found = {"test": test.strip(), "error": output.strip()}
    return {field: tidy(text) for field, text in found.items() if text}
