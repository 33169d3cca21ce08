"""The result of testing a program, and the time and memory limits under which it is tested."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

from core.llm.code_blocks import PARSING, parse_python
from core.schema.settings import Positive
from eval.harness.details import FIELDS, PROGRAM, tidy

PASS, NO_CODE, SYNTAX, CUT_OFF, EXCEPTION = "pass", "no_code", "syntax", "cut_off", "exception"
WRONG, _DOUBT = "wrong_answer", "?"  # as in eval/harness/confinement.py
_LIKE_PYTHON = re.compile(
    r"^[ \t]*+(def \w+|class \w+|import \w|from \S+ import|\w+ = |print\()", re.M
)


@dataclass(frozen=True)
class CheckLimits:
    """The limits on a program under test.

    As in EvalPlus, a test may take `reference_factor` times as long as the reference solution, and
    at least `min_seconds`. Benchmarks in other formats have their own `seconds` setting.
    """

    min_seconds: Positive = 1.0
    reference_factor: Positive = 4.0
    memory_gb: Positive = 4.0  # beyond what the tests and their expected outputs take


@dataclass(frozen=True)
class Verdict:
    """The result of running one program against a task's tests."""

    status: str  # "pass", or the kind of the first failure
    passed_base: bool = False  # whether it passed the base tests, whatever the extra tests gave
    # Whether a busy machine may have caused the failure. If so, the program is run again alone.
    doubtful: bool = False
    # Why it failed: texts under some of "test", "input", "expected", "actual" and "error".
    details: dict[str, str] = field(default_factory=dict, compare=False)

    @classmethod
    def of(
        cls, answer: str, details: Mapping[str, str] | None = None, *, passed_base: bool = False
    ) -> "Verdict":
        """Parse a status from the harness. A trailing "?", as in "timeout?", means doubtful."""
        status = answer.removesuffix(_DOUBT)
        given = details if details and status != PASS else {}
        kept = {name: tidy(given[name]) for name in FIELDS if name in given}
        return cls(status, passed_base or status == PASS, answer != status, kept)

    def reason(self) -> str:
        """Return the status and the gist of the details, as one short line."""
        gist = self.details.get("error", "").rpartition("\n")[2]
        if {"actual", "expected"} <= self.details.keys():
            gist = f"got {self.details['actual'][:80]}, expected {self.details['expected'][:80]}"
        return " ".join(filter(None, [self.status, gist and f"({' '.join(gist[:200].split())})"]))


def unrunnable_python(program: str) -> Verdict | None:
    """Return a `syntax` or `no_code` result if `program` is not worth running, and else None."""
    tree = parse_python(program)
    if tree and tree.body:
        return None
    if tree is None and _LIKE_PYTHON.search(program):
        return Verdict.of(SYNTAX, {"error": syntax_error(program)})
    return Verdict(NO_CODE)


def syntax_error(code: str, label: str = PROGRAM) -> str:
    """Return why `code` does not compile, as Python would print it, or "" if it does."""
    try:
        with PARSING, warnings.catch_warnings(action="ignore"):
            compile(code, label, "exec")
    except SyntaxError as error:
        place = f'  File "{label}", line {error.lineno}\n    {(error.text or "").strip()[:200]}\n'
        return f"{place * bool(error.lineno)}{type(error).__name__}: {error.msg}"
    except (ValueError, RecursionError, MemoryError) as error:
        return f"{type(error).__name__}: {error}"
    return ""
