"""Each guard is tried against files and servers that the test itself sets up."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from core import sandbox
from core.errors import UserError
from core.sandbox import Limits, layout
from core.sandbox.probe import CONFINING, best_sandbox


def python(code, **limits):
    return sandbox.run([sys.executable, "-c", code], limits=Limits(**limits))


@pytest.fixture(params=[*CONFINING[sys.platform], "rlimits"])
def tier(request, monkeypatch):
    monkeypatch.setenv("BREEDER_SANDBOX", request.param)
    try:
        return sandbox.describe()
    except UserError as error:
        pytest.skip(str(error).splitlines()[0])


def admits(gap):
    return any(gap in clause for clause in sandbox.missing_protections())


def test_files_and_input_go_in_and_output_and_status_come_out(tier):
    code = "import sys; open('new', 'w'); print(open('a/b').read(), input()); sys.exit(3)"
    outcome = sandbox.run([sys.executable, "-c", code], files={"a/b": b"file"}, stdin=b"line\n")
    assert (outcome.stdout, outcome.returncode, outcome.timed_out) == (b"file line\n", 3, False)


def test_the_network_is_cut_unless_the_sandbox_says_otherwise(tier, server):
    port = server.url.rpartition(":")[2]
    reached = python(f"import socket; socket.create_connection(('127.0.0.1', {port}), 2)")
    assert (reached.returncode == 0) == admits("network") == (tier == "rlimits")


def test_the_users_files_are_out_of_reach_unless_the_sandbox_says_otherwise(tier, tmp_path):
    (tmp_path / "private").write_text("x")
    tmp_path.chmod(0o777)
    read = python(f"open({str(tmp_path / 'private')!r}).read()").returncode == 0
    python(f"open({str(tmp_path / 'new')!r}, 'w')")
    assert not read or admits("read your files")
    assert not (tmp_path / "new").exists() or admits("write outside")
    assert admits("read your files") == admits("write outside") == (tier == "rlimits")


def test_private_folders_inside_a_readable_one_stay_hidden(tier, tmp_path, monkeypatch):
    if tier == "rlimits":
        pytest.skip("it hides nothing")
    names = ["tool", "a/tool", "home/tool/file", "home/key", "a/benchmarks/tasks", "eval/basics"]
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("x")
    (tmp_path / "a/link").symlink_to(tmp_path / "home")
    tmp_path.chmod(0o755)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("BREEDER_BENCHMARKS", str(tmp_path / "a/benchmarks"))
    monkeypatch.setattr(layout, "_PROJECT", tmp_path)  # as if it were installed there
    command = ["grep", "-ls", "x", *(str(tmp_path / name) for name in [*names, "a/link/key"])]
    read = sandbox.run(command, shown=[tmp_path, tmp_path / "home/tool"]).stdout.decode().split()
    assert read == [str(tmp_path / name) for name in names[:3]]


def test_the_project_is_out_of_reach(tier):
    assert (python(f"open({__file__!r})").returncode == 0) == admits("read your files")


def test_multiprocessing_works_and_leaves_nothing_in_the_hosts_shared_memory(tier):
    code = """import multiprocessing as mp, multiprocessing.shared_memory as sm, os
with mp.get_context("fork").Pool(2) as pool, mp.get_context("fork").Manager() as manager:
    print(pool.map(abs, [-1, -2]), manager.list([3])[0], mp.Value("i", 4).value)
block = sm.SharedMemory(create=True, size=1)
block.buf[0] = 5
print((again := sm.SharedMemory(block.name)).buf[0], block.name)"""
    *printed, name = python(code).stdout.decode().split()
    if left := Path("/dev/shm", name).exists():
        Path("/dev/shm", name).unlink(missing_ok=True)
    assert " ".join(printed) == "[1, 2] 3 4 5"
    assert not left or tier == "rlimits"


def test_many_small_files_cannot_fill_the_disk(tier):
    code = """import time
for number in range(100):
    with open(str(number), "wb") as file:
        file.write(bytes(1 << 19))
time.sleep(60)"""
    outcome = python(code, disk_bytes=1 << 20)
    assert outcome.returncode and not outcome.timed_out


def test_the_users_environment_stays_outside(tier, monkeypatch):
    monkeypatch.setenv("SOME_KEY", "not-for-the-model")
    printed = python("import os; print(os.environ)").stdout
    assert b"PYTHONHASHSEED" in printed and b"not-for-the-model" not in printed


def test_time_runs_out(tier):
    assert python("while True: pass", seconds=0.3).timed_out


def test_memory_and_output_are_limited(tier):
    if admits("memory is not limited"):
        pytest.skip("this host refuses a limit on memory")
    assert b"MemoryError" in python("bytearray(1 << 30)", memory_bytes=1 << 29).stderr
    assert python("print('x' * 10**6)", output_bytes=100).stdout == b"x" * 100


def test_processes_are_limited_and_none_is_left_behind(tier, tmp_path):
    if admits("number of processes") or not best_sandbox().tier.counts_processes_apart:
        pytest.skip("this host gives no count of processes")
    code = f"""# {tmp_path}
import os, time
for made in range(40):
    try:
        if not os.fork():
            os.setsid(); time.sleep(60); os._exit(0)
    except OSError:
        break
print(made)"""
    assert int(python(code, processes=8).stdout) < 8
    commands = [" ".join(p.info["cmdline"] or []) for p in psutil.process_iter(["cmdline"])]
    assert not [command for command in commands if str(tmp_path) in command]


def test_a_command_that_cannot_start_is_a_fault_of_the_sandbox_and_not_a_failed_program(tier):
    if tier == "seatbelt":
        pytest.skip("sandbox-exec starts the command, and reports this as an exit status")
    with pytest.raises(sandbox.SandboxError):
        sandbox.run(["no-such-program"])


def test_a_python_that_was_called_by_a_relative_path_keeps_its_sandbox(tier, tmp_path):
    code = "from core import sandbox; print(sandbox.describe())"
    called = [os.path.relpath(sys.executable, tmp_path), "-c", code]
    assert subprocess.check_output(called, cwd=tmp_path, text=True).strip() == tier
