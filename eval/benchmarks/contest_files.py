"""Read LiveCodeBench's data files.

The tests take gigabytes. So the first read splits a file into a small index of tasks and one cached
file of tests per task, which is loaded only when it is needed.
"""

import base64
import io
import json
import pickle
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any, NoReturn

from core.errors import UserError
from core.system.files import cache_folder, write_json, write_text
from eval.benchmarks import Task
from eval.benchmarks.releases import LONGEST_TASK, checked_tasks, sha256_of

_CACHE_FORMAT = 1  # the version of the cache's format
_BYTES_WITHOUT_TESTS = 100  # a larger file of tests cannot be empty
_INDEXED_FIELDS = ("question_content", "starter_code", "difficulty")
_TESTS = ("public_test_cases", "private_test_cases")
_FIELDS = (*_INDEXED_FIELDS, "question_id", "public_test_cases", "metadata")


def read_contests(path: Path) -> tuple[dict[str, Task], str]:
    """Return the tasks by id, and the file's hash. A task's `tests` is the path of its tests."""
    return _read(path.resolve(), path.stat().st_mtime_ns, cache_folder())


def tests_of(task: Task) -> list[list[str]]:
    """Return the input and the expected output of each of a task's tests, public ones first."""
    try:
        stored = json.loads(Path(task["tests"]).read_bytes())
        return [[test["input"], test["output"]] for text in stored for test in unpacked(text)]
    except (EOFError, KeyError, TypeError, ValueError, pickle.PickleError, zlib.error) as error:
        raise UserError(
            f"The tests of LiveCodeBench's task {task['id']} cannot be read: {error}\n"
            "Fetch its file again."
        ) from None


def has_tests(task: Task) -> bool:
    """Return whether a task has tests. A large file of tests is not read to find out."""
    return Path(task["tests"]).stat().st_size > _BYTES_WITHOUT_TESTS or bool(tests_of(task))


def unpacked(text: str) -> Any:
    """Decode a list of tests.

    Public tests are plain JSON. Private tests are JSON that was pickled, compressed with zlib and
    encoded in base64.
    """
    if not text.lstrip().startswith("["):
        data = (stream := zlib.decompressobj()).decompress(base64.b64decode(text), LONGEST_TASK)
        if not stream.eof:
            raise ValueError(f"they are cut off, or unpack to more than {LONGEST_TASK:,} bytes.")
        text = _PlainValues(io.BytesIO(data)).load()
        if not isinstance(text, str):
            raise pickle.UnpicklingError("the pickle holds more than a string.")
    return json.loads(text)


class _PlainValues(pickle.Unpickler):
    """An unpickler that refuses every class and function, so that a file cannot run code."""

    def find_class(self, module: str, name: str) -> NoReturn:
        raise pickle.UnpicklingError(f"the pickle would run {module}.{name}.")


@lru_cache(maxsize=16)
def _read(path: Path, _modified: int, cache: Path) -> tuple[dict[str, Task], str]:
    sha256 = sha256_of(path)
    folder = cache / f"livecodebench-v{_CACHE_FORMAT}" / sha256[:20]
    if not (index := folder / "index.json").exists():
        rows = checked_tasks(path, _FIELDS, ["contest_date"])
        write_json(
            index, [_split_off_tests(row, folder / f"{n}.json") for n, row in enumerate(rows)]
        )
    tasks: dict[str, Task] = {
        task["id"]: task | {"tests": str(folder / f"{number}.json")}
        for number, task in enumerate(json.loads(index.read_bytes()))
    }
    return tasks, sha256


def _split_off_tests(row: Task, file: Path) -> dict[str, Any]:
    """Write a task's tests to `file`, and return the rest of the task as its entry in the index."""
    write_text(file, json.dumps([row[key] for key in _TESTS if row.get(key)]))
    try:
        method = json.loads(row["metadata"] or "{}").get("func_name")
    except (AttributeError, ValueError):
        raise UserError(f"The metadata of task {row['question_id']} is no JSON object.") from None
    return {
        "id": row["question_id"],
        **{key: row[key] for key in _INDEXED_FIELDS},
        "day": str(row["contest_date"])[:10],
        "method": method,
        "has_private_tests": bool(row.get("private_test_cases")),
    }
