"""Check that code extraction takes linear time, even on a response that repeats one pattern.

python -m perf.extraction
"""

from functools import partial

from eval.benchmarks.multipl_e import MultiplE
from eval.execution.verdicts import unrunnable_python
from eval.extraction.python import extract_program, extract_script
from perf.timing import take_turns

_FUNCTION = "def f():\n    return 1\n"
_REPEATED = {
    "prose": "It's so, isn't it. ",
    "lines of prose": "And then (\n",
    "blank lines": "\n",
    "spaces": " ",
    "backticks": "`",
    "open fences": "```python\nx = (\n",
    "blocks": f"```python\n{_FUNCTION}```\n",
    "statements": "x = 1\n",
    "statements on one line": "x = 1; ",
    "imports": "import os\n",
    "quotes": '"""\n',
    "decorators": "@g\n",
    "ends of reasoning": "'</think>'\n",
    "openings of functions": "a b(c {\n",
}
_TASK = {"prompt": "function f(x){\n", "tests": "", "stop_tokens": []}
_SIZE, _FACTOR = 40_000, 8


def read(reply: str) -> None:
    unrunnable_python(extract_program(reply, "f"))
    extract_script(reply, None)
    MultiplE(language="js").solution(_TASK, "chat", reply)


def main() -> None:
    for name, piece in _REPEATED.items():
        readers = {
            str(size): partial(read, f"{_FUNCTION}{piece * (size // len(piece))}x")
            for size in (_SIZE, _SIZE * _FACTOR)
        }
        short, long = map(min, take_turns(readers, 2).values())
        print(
            f"{name}: {_FACTOR} times the text takes {long / short:.1f} times as long, {long:.2f} s"
        )


if __name__ == "__main__":
    main()
