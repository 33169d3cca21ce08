"""The cross-check: EvalPlus's own checker, untouched, with its faults and its wall clock."""

import multiprocessing
from typing import Any

from evalplus.eval import MBPP_OUTPUT_NOT_NONE_TASKS, untrusted_check
from evalplus.gen.util import trusted_exec

from .confinement import PASS, Fork, examined
from .details import shown
from .expected import inputs_of

_SECONDS = 600


def answer(
    task: dict[str, Any], key: str, program: str, rules: str, limits: dict[str, float]
) -> tuple[str, dict[str, str]]:
    def judge(fork: Fork) -> str:
        multiprocessing.set_start_method("fork")
        inputs, name = inputs_of(task, key, rules), task["entry_point"]
        outputs, seconds = trusted_exec(
            task["prompt"] + task["canonical_solution"],
            inputs,
            name,
            record_time=True,
            output_not_none=rules == "mbpp" and name in MBPP_OUTPUT_NOT_NONE_TASKS,
        )
        arguments = rules, program, inputs, name, outputs, task["atol"], seconds, True
        times = limits["min_seconds"], limits["reference_factor"]
        status, passed = fork.call(_SECONDS, untrusted_check, *arguments, *times)
        if status != PASS and not all(passed):  # The checker tells only which tests passed.
            at = list(passed).index(False)
            fork.end(
                status,
                test=lambda: f"test {at + 1} of {len(inputs)}",
                input=lambda: shown(*inputs[at]),
                expected=lambda: shown(outputs[at]),
            )
        return str(status)

    return examined(judge)[:2]
