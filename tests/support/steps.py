"""A step that a worker process can import."""

import os
import signal
from dataclasses import dataclass

from core.errors import UserError
from core.steps import Step


@dataclass(frozen=True, kw_only=True)
class Apart(Step):
    name = "apart"
    holds_model = True

    ending: str = "well"

    def run(self, job):
        if self.ending == "error":
            raise UserError("mend it")
        if self.ending == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        job.log(1, {"loss": 0.5})
        return {"pid": os.getpid()}
