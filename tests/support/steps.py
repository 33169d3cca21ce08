"""A step that a worker process can import."""

import os
import re
import signal
import subprocess
import sys
from dataclasses import dataclass

from core.errors import UserError
from core.store.steps import Step

_FILLED = []


@dataclass(frozen=True, kw_only=True)
class Apart(Step):
    name = "apart"
    holds_model = True

    ending: str = "well"

    def run(self, workspace):
        if self.ending == "error":
            raise UserError("mend it")
        if self.ending == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        workspace.log(1, {"loss": 0.5})
        return {"pid": os.getpid(), "spins": _spins() if self.ending == "spins" else None}


@dataclass(frozen=True, kw_only=True)
class Fill(Step):
    name = "fill"

    megabytes: int

    def run(self, workspace):
        _FILLED.append(b"x" * self.megabytes * 10**6)
        return {}


def _spins():
    """What the OpenMP runtime that torch loads says of itself."""
    loading = [sys.executable, "-c", "import torch"]
    shown = os.environ | {"OMP_DISPLAY_ENV": "verbose"}
    said = subprocess.run(loading, env=shown, capture_output=True, text=True).stderr
    return [int(count) for count in re.findall(r"GOMP_SPINCOUNT = '(\d+)'", said)]
