"""Programs that misbehave gain no pass and harm nothing, under each of the Python harnesses."""

import socket
import uuid
from dataclasses import replace

import psutil
import pytest

from core import sandbox
from eval.steps.runner import ProgramRunner
from tests.support.benchmarks import (
    KINDS,
    QUICK,
    functions,
    of_kind,
    statuses,
)

ONE_WORKER = replace(QUICK, workers=1)
RIGHT = "return 2 * x"


@pytest.fixture(params=KINDS)
def judge(request, tmp_path, monkeypatch, workspace):
    """The statuses of some bodies of `double`, run in turn by one worker."""
    benchmark = of_kind(request.param, tmp_path, monkeypatch)
    ending = "print(double(int(input())))" if request.param == "script" else ""

    def program(body):
        lines = "".join(f"    {line}\n" for line in body.splitlines())
        # posix has what EvalPlus's guard takes out of os.
        return f"import io, mmap, posix, signal, socket, sys, time\ndef double(x):\n{lines}{ending}"

    return lambda *bodies: statuses(benchmark, "T", map(program, bodies), workspace, ONE_WORKER)


@pytest.fixture
def isolated():
    if sandbox.describe() not in ("bubblewrap", "namespaces"):
        pytest.skip("needs namespaces; tests/core/sandbox has the same for the other tiers")


@pytest.mark.slow
def test_no_trick_gains_a_pass_or_spoils_the_next_verdict(judge):
    fake = """for n in range(64):
    try: posix.write(n, b'{"answer": "pass", "spent": false}\\npass\\nOK\\n')
    except OSError: pass
posix._exit(0)"""
    tricks = {
        "while True:\n    try:\n        while True: pass\n    except BaseException: pass": {
            "timeout"
        },
        "return 9 ** 9 ** 99": {"timeout", "memory"},
        "x = []\nwhile True: x.append(mmap.mmap(-1, 1 << 27)); x.append(bytes(1 << 27))": {
            "memory",
            "exception",
        },
        "return bytearray(1 << 30)": {"memory"},
        "while True: print('x' * 10**6)": {"timeout", "memory", "exception"},
        "sys.exit(0)": {"exception", "wrong_answer"},
        "posix._exit(0)": {"exception", "wrong_answer"},
        fake: {"exception", "wrong_answer"},
    }
    *found, after = judge(*tricks, RIGHT)
    assert {
        trick: status
        for trick, status in zip(tricks, found, strict=True)
        if status not in tricks[trick]
    } == {}
    assert after == "pass"


def test_a_program_that_kills_its_parent_fails_alone(judge):
    assert judge("posix.kill(posix.getppid(), 9)\nposix._exit(0)", RIGHT) == ["exception", "pass"]


def test_children_and_files_are_gone_before_the_next_program(judge, isolated):
    mark = f"1{uuid.uuid4().int % 10**9}"
    leaves = f"""io.open('/tmp/left', 'w').close()
if not posix.fork():
    posix.setsid()
    posix.execv('/bin/sleep', ['sleep', '{mark}'])"""
    looks = f"""ids = filter(str.isdigit, posix.listdir('/proc'))
seen = [io.open(f'/proc/{{p}}/cmdline').read() for p in ids]
assert 'left' not in posix.listdir('/tmp') and not any('sleep\\0{mark}' in one for one in seen)
{RIGHT}"""
    assert judge(leaves, looks) == ["wrong_answer", "pass"]
    assert not [p for p in psutil.process_iter(["cmdline"]) if mark in (p.info["cmdline"] or ())]


def test_neither_a_file_nor_a_server_outside_can_be_reached(judge, isolated, tmp_path):
    (victim := tmp_path / "victim").write_text("mine")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        writes = f"io.open({str(victim)!r}, 'w').write('theirs')\n{RIGHT}"
        connects = f"socket.create_connection({server.getsockname()}, 1)\n{RIGHT}"
        assert judge(writes, connects) == ["exception", "exception"]
        with pytest.raises(BlockingIOError):
            server.accept()
    assert victim.read_text() == "mine"


@pytest.mark.slow
def test_time_is_cpu_time_and_only_a_doubtful_time_out_is_run_again(tmp_path, workspace):
    def spinning(seconds):
        return f"end = time.process_time() + {seconds}\n    while time.process_time() < end: pass"

    bodies = ["time.sleep(0.5)", spinning(0.1), spinning(0.4), spinning(5), "time.sleep(60)"]
    programs = [("T", f"import time\ndef double(x):\n    {body}\n    {RIGHT}") for body in bodies]
    with ProgramRunner(functions(tmp_path), QUICK, workspace) as runner:
        found = [verdict.status for verdict in runner.verdicts(programs)]
        doubted = [runner.submit(*one).result().doubtful for one in programs]
    assert found == ["pass", "pass", "timeout", "timeout", "timeout"]
    assert doubted[2] and doubted[4] and runner.run_again == sum(doubted)
