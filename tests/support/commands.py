"""Running the entry points as a user does, and reading what they leave."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]


def start(module, *words, cwd=ROOT, **environment):
    return subprocess.Popen(
        [sys.executable, "-m", module, *map(str, words)],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": str(ROOT), **environment},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        # A shell's background jobs ignore Ctrl-C, and hand that down.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def run(module, *words, status=0, **options):
    """All that the command printed."""
    process = start(module, *words, **options)
    output = process.communicate()[0]
    assert process.returncode == status, output
    return output


def kill_when(process, condition):
    while not condition():
        assert process.poll() is None, f"It ended before the kill:\n{process.communicate()[0]}"
        time.sleep(0.01)
    process.kill()
    process.communicate()  # Returns once its workers, which share the pipe, are gone too.


def rows(path):
    path = Path(path)
    if path.name == "dropped.jsonl" and path.parent.is_dir() and not path.exists():
        return []  # Nothing was dropped.
    return [json.loads(line) for line in path.read_text().splitlines()]


def results(folder):
    return json.loads((Path(folder) / "results.json").read_text())


def jsonl(path, values):
    Path(path).write_text("".join(json.dumps(value) + "\n" for value in values))
    return str(path)
