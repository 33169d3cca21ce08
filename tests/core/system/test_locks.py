import subprocess
import sys

import pytest

from core.system import locks
from tests.support.commands import ROOT

_HOLDER = """
import socket, sys
from pathlib import Path
socket.gethostname = lambda: sys.argv[2] or name
from core.system import locks
locks.LEASE_SECONDS = 1.0
with locks.locked(Path(sys.argv[1])):
    print("held", flush=True)
    input()
"""


@pytest.mark.parametrize("node", ["", "another-node"])
def test_a_lock_is_waited_for_while_its_holder_lives_and_taken_once_it_is_dead(
    tmp_path, monkeypatch, node
):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.0)
    code = "import socket; name = socket.gethostname()" + _HOLDER
    words = [sys.executable, "-c", code, tmp_path / "lock", node]
    with subprocess.Popen(words, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        monkeypatch.setattr(locks, "say", lambda _: (holder.kill(), holder.wait()))
        with locks.locked(tmp_path / "lock", "waiting") as confirm:
            confirm()
            assert holder.returncode == -9


def test_a_lock_whose_maker_was_killed_before_signing_it_is_taken(tmp_path, monkeypatch):
    monkeypatch.setattr("core.system.locks.SECONDS_TO_SIGN", 0.1)
    (tmp_path / "lock").touch()
    with locks.locked(tmp_path / "lock", patience=30):
        assert (tmp_path / "lock").stat().st_size
