"""One suite of an EvalPlus task on disk: each test's input, expected output and reference time.

Values are packed one by one and read only when their test comes, since some take gigabytes.
"""

import gc
import importlib.util
import mmap
import pickle
import sys
from collections.abc import Callable
from time import process_time
from typing import IO, Any, NamedTuple

from evalplus.eval import is_floats
from evalplus.eval._special_oracle import MBPP_OUTPUT_NOT_NONE_TASKS

from . import values
from .calls import packed
from .confinement import Fork

_REFERENCE_SECONDS = 300  # to a test
_DEFAULT_ATOL = 1e-6
_TRAILER = 8


class Test(NamedTuple):
    start: int  # of the input
    middle: int  # the start of the expected output
    end: int
    seconds: float
    atol: float


class Suite:
    def __init__(self, file: int) -> None:
        self._bytes = memoryview(mmap.mmap(file, 0, access=mmap.ACCESS_READ))
        index = int.from_bytes(self._bytes[-_TRAILER:], "big")
        self.tests = [Test(*test) for test in pickle.loads(self._bytes[index:])]

    def packed_arguments(self, test: Test) -> bytes:
        return bytes(self._bytes[test.start : test.middle])

    def packed_output(self, test: Test) -> memoryview:
        """Return the bytes that the reference solution would send for its output."""
        return self._bytes[test.middle : test.end]

    def arguments(self, test: Test) -> Any:
        return pickle.loads(self.packed_arguments(test))

    def output(self, test: Test) -> Any:
        return values.load(self.packed_output(test))


def inputs_of(task: dict[str, Any], key: str, rules: str) -> Any:
    if rules != "mbpp":
        return task[key]
    # The package's __init__ spends seconds importing `datasets`, so it is left unrun.
    spec = importlib.util.find_spec("evalplus.data")
    assert spec is not None
    sys.modules.setdefault(spec.name, importlib.util.module_from_spec(spec))
    from evalplus.data.mbpp import mbpp_deserialize_inputs

    return mbpp_deserialize_inputs(task["task_id"], task[key])


def write(file: IO[bytes], task: dict[str, Any], key: str, rules: str, fork: Fork) -> None:
    inputs = inputs_of(task, key, rules)
    names: dict[str, Any] = {}
    fork.call(_REFERENCE_SECONDS, exec, task["prompt"] + task["canonical_solution"], names)
    reference: Callable[..., Any] = names[task["entry_point"]]
    only_presence = rules == "mbpp" and task["entry_point"] in MBPP_OUTPUT_NOT_NONE_TASKS
    tests, end, atol = [], 0, task["atol"]
    gc.disable()
    for given in map(pickle.dumps, inputs):
        arguments = pickle.loads(given)
        began = process_time()
        output = fork.call(_REFERENCE_SECONDS, reference, *arguments)
        seconds = process_time() - began
        output = output is not None if only_presence else output
        # In EvalPlus the tolerance stays on for the rest of the suite.
        atol = atol or (_DEFAULT_ATOL if is_floats(output) else 0)
        start, middle = end, end + file.write(given)
        end = middle + file.write(packed(output))
        tests.append((start, middle, end, seconds, atol))
    file.write(pickle.dumps(tests) + end.to_bytes(_TRAILER, "big"))
