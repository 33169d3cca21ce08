"""MultiPL-E: a source file is compiled and run, and must get to the end of its tests."""

import math
import os
import re
import resource
import signal
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from .confinement import (
    DOUBT,
    EXCEPTION,
    GRACE,
    MEMORY,
    PASS,
    TIMEOUT,
    WRONG,
    Fork,
    confined,
    limit_memory,
)

BUILD_SECONDS = 60
_KEPT_BYTES = 1 << 16
_OUT_OF_MEMORY = re.compile(
    rb"bad_alloc|OutOfMemoryError|[Oo]ut of memory|memory (allocation|size) of"
)
_ASSERTION = re.compile(rb"[Aa]ssertion|Test failed")


def answer(
    files: dict[str, str],
    build: list[str],
    run: list[str],
    last_word: str,
    seconds: float,
    memory_gb: float | None,
    kept: int = 400,
) -> tuple[str, str]:
    """The status, and the last `kept` characters said. The tests print `last_word` at their end."""
    for name, text in files.items():
        Path(name).write_text(text, errors="replace")
    if build:
        status, said = _execute(build, BUILD_SECONDS, None)
        if status != PASS:
            status = "syntax" if status == EXCEPTION else status
            return status, said.decode(errors="replace")[-kept:]
    status, said = _execute(run, seconds, memory_gb)
    if status == PASS and last_word.encode() not in said:
        status = EXCEPTION
    elif status == EXCEPTION and _OUT_OF_MEMORY.search(said):
        status = MEMORY
    elif status == EXCEPTION and _ASSERTION.search(said):
        status = WRONG
    return status, said.decode(errors="replace")[-kept:]


def _execute(command: list[str], seconds: float, memory_gb: float | None) -> tuple[str, bytes]:
    with tempfile.TemporaryFile() as output:
        status = confined(partial(watch, command, seconds, memory_gb), stdout=output.fileno())
        output.seek(max(0, output.seek(0, os.SEEK_END) - _KEPT_BYTES))
        return status, output.read()


def watch(
    command: list[str],
    seconds: float,
    memory_gb: float | None,
    fork: Fork,
    stderr: int | None = subprocess.STDOUT,
) -> str:
    if memory_gb:
        limit_memory(memory_gb, stack=False)  # That limit would size each thread's stack too.
    most = math.ceil(GRACE * seconds)
    resource.setrlimit(resource.RLIMIT_CPU, (most, most + 1))
    process = subprocess.Popen(command, stderr=stderr)
    ending = fork.call(seconds, process.wait)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    used = usage.ru_utime + usage.ru_stime
    if ending == -signal.SIGXCPU or used > GRACE * seconds:
        return TIMEOUT
    if used > seconds:
        return TIMEOUT + DOUBT
    return {0: PASS, -signal.SIGKILL: MEMORY + DOUBT}.get(ending, EXCEPTION)
