"""The `codebreeder` command, which runs the project's modules as its subcommands.

`codebreeder eval.run ...` does what `python -m eval.run ...` does, but it also works in a folder
that has an `eval.py` of its own.
"""

import os
import runpy
import sys

from core import __version__
from core.command.exits import short_errors
from core.errors import UserError, suggest
from core.system.console import columns
from core.system.import_path import prefer_our_packages
from core.system.process import collect_garbage_rarely

COMMANDS = {
    "experiments.run": "Synthesize data, fine-tune a student, score it and write a report.",
    "experiments.doctor": "Check that an experiment can run here, and say how to fix what cannot.",
    "experiments.report": "Write the reports again from what is on disk.",
    "experiments.status": "Show the SLURM jobs of a run.",
    "experiments.store": "List a store's steps and caches, and prune the steps that no run uses.",
    "synth.run": "Synthesize a data set.",
    "synth.clean": "Deduplicate, decontaminate and filter a data set.",
    "synth.analyze": "Describe data sets, in numbers and plots.",
    "synth.export": "Write a data set for other trainers, and push it to the hub.",
    "synth.audit": "Measure how often a judge model agrees with a benchmark's tests.",
    "influence.run": "Rank a data set by gradient influence.",
    "train.run": "Fine-tune a student on a data file.",
    "eval.run": "Score a model, or a file of its samples.",
    "eval.compare": "Test whether one run is better than another.",
    "eval.environment": "Build the Python environment that BigCodeBench's tests need.",
    "experiments.demo.serve": "Serve the simulated teacher as an OpenAI-compatible API.",
}
_CLUSTER_JOB = "core.command.task"  # What a submitted job runs. Users never type it.
_USAGE = f"""Usage: codebreeder COMMAND [KEY=VALUE ...]

{columns([["", name, purpose] for name, purpose in COMMANDS.items()])}

`codebreeder COMMAND --help` lists a command's keys. Without a command, it is experiments.run:

  codebreeder +exp=genetic_instruct scale=demo"""


def main() -> None:
    """Run the subcommand that `sys.argv` names."""
    collect_garbage_rarely()
    first, *rest = sys.argv[1:] or ["--help"]
    if first in ("--help", "-h") and not rest:
        print(_USAGE)
        return
    if first == "--version":
        print(__version__)
        return
    if "=" in first or first.startswith(("-", "~")):
        first, rest = "experiments.run", [first, *rest]
    with short_errors():
        if first not in (*COMMANDS, _CLUSTER_JOB):
            raise UserError(f"There is no command '{first}'.\n{suggest(first, COMMANDS)}")
    # Python puts the working folder on the path for `python -m`, but not for an installed script.
    if (folder := os.getcwd()) not in sys.path:  # noqa: PTH109
        sys.path.append(folder)
        prefer_our_packages()
    sys.argv[1:] = rest
    runpy.run_module(first, run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
