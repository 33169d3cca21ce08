"""The test servers under the tier without namespaces, which shares /tmp and /dev/shm with us."""

import shutil
import tempfile
from dataclasses import replace

import pytest

from core import sandbox
from core.sandbox import landlock, probe
from core.sandbox.launch import Tier
from eval.execution.toolchains import _checked_toolchain, toolchain
from eval.steps.runner import ProgramRunner
from tests.support.benchmarks import QUICK, contests
from tests.support.locked_down import require_landlock

DOUBLE = "print(2 * int(input()))"


@pytest.fixture(autouse=True)
def oldest_landlock(monkeypatch):
    require_landlock()
    monkeypatch.setattr(landlock, "abi", lambda: 1)
    chosen = probe._try(Tier("landlock", drops_root=False))
    monkeypatch.setattr(probe, "_first_that_works", lambda _: chosen)


def test_a_server_is_replaced_only_after_a_program_leaves_something_behind(
    tmp_path, workspace, monkeypatch
):
    sessions, session = [], sandbox.Session
    monkeypatch.setattr(sandbox, "Session", lambda *a: sessions.append(a) or session(*a))
    benchmark = contests(tmp_path)
    with ProgramRunner(benchmark, replace(QUICK, workers=1), workspace) as runner:

        def replaces(code):
            started = len(sessions)
            programs = [("T", f"import os\n{code}\n{DOUBLE}"), ("T", f"{DOUBLE} # {code!r}")]
            assert [runner.verdicts([one])[0].status for one in programs] == ["pass", "pass"]
            return len(sessions) > max(started, 1)

        assert not replaces("open('own', 'w')")
        assert not replaces(
            "import multiprocessing\n"
            "with multiprocessing.get_context('fork').Pool(2) as pool: pool.map(abs, [1])"
        )
        with tempfile.NamedTemporaryFile(dir="/dev/shm"), tempfile.NamedTemporaryFile():
            assert not replaces("pass")
        assert replaces("os.open('/dev/shm/left', os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW)")
        assert replaces("open('../../tmp/left', 'w')")
        assert replaces("open('../harness/server.py', 'a').write('#')")
        assert replaces("os.fork() or os.execv('/bin/sleep', ['sleep', '60'])")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tool"), [("cpp", "g++"), ("java", "javac"), ("js", "node"), ("rs", "rustc")]
)
def test_the_compilers_work(name, tool):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    _checked_toolchain.cache_clear()
    assert toolchain(name).harness.kind == "commands"  # It has built and run a program.
