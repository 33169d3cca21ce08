"""Count how many of the bugs that +exp=calibration plants make a program fail its tests.

python -m perf.planted_bugs FILE [--seed N]

FILE has MBPP's fields: `code`, `test_list` and, optionally, `test_setup_code`. Every program runs
in the sandbox.
"""

import argparse
import sys
from collections import Counter
from typing import Any

from core import sandbox
from core.data.reading.rows import read_rows
from core.system.console import columns
from core.system.hashing import rng
from experiments.given.bugs import plant

_OUTCOMES = ("passes", "wrong result", "exception", "timeout")


def outcome(code: str, row: dict[str, Any]) -> str:
    program = "\n".join([code, row.get("test_setup_code", ""), *row["test_list"]])
    ended = sandbox.run(
        [sys.executable, "-I", "program.py"],
        files={"program.py": program.encode()},
        limits=sandbox.Limits(seconds=5, memory_bytes=1 << 30),
    )
    if ended.timed_out:
        return "timeout"
    if not ended.returncode:
        return "passes"
    return "wrong result" if ended.stderr.rstrip().endswith(b"AssertionError") else "exception"


def main() -> None:
    parser = argparse.ArgumentParser("python -m perf.planted_bugs", description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rows = [row.values for row in read_rows(options.file)]
    planted = [(row, plant(row["code"], rng(options.seed, n))) for n, row in enumerate(rows)]
    found: dict[str, Counter[str]] = {}
    for row, bug in planted:
        if bug and outcome(row["code"], row) == "passes":
            found.setdefault(bug.kind, Counter())[outcome(bug.text, row)] += 1
    found = dict(sorted(found.items())) | {"all": sum(found.values(), Counter())}
    print(f"{sum(bool(bug) for _, bug in planted)} of {len(rows)} programs took a bug.")
    print("Of those that passed their tests before:\n")
    table = [
        [kind, str(own.total()), *(f"{own[name] / own.total():.1%}" for name in _OUTCOMES)]
        for kind, own in found.items()
        if own
    ]
    print(columns([["bug", "programs", *_OUTCOMES], *table]))


if __name__ == "__main__":
    main()
