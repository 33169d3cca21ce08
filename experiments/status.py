"""Show the state of the SLURM jobs of a run, or of every run in a folder.

codebreeder experiments.status DIR
"""

import argparse
import sys
from pathlib import Path

from core.cluster.batch import BATCHES, Batch
from core.cluster.scheduler import Scheduler
from core.cluster.status import status_table
from core.command.exits import short_errors
from core.errors import UserError


def main() -> None:
    """Print a table of each run's jobs. Exit with 1 if any has failed or was not started."""
    parser = argparse.ArgumentParser("codebreeder experiments.status", description=__doc__)
    parser.add_argument("folder", nargs="?", default="runs", help="DIR, or out=DIR")
    folder = Path(parser.parse_args().folder.removeprefix("out=")).expanduser()
    runs = [folder, *sorted(path.parent for path in folder.glob(f"*/{BATCHES}"))]
    if not (batches := {run: batch for run in runs if (batch := Batch.last_in(run))}):
        raise UserError(f"Nothing was submitted for {folder}.\nName a run that had launcher=slurm.")
    queue, failed = Scheduler().queue(), False
    for run, batch in batches.items():
        states = list(batch.states(queue))
        failed |= any(job.state in ("failed", "not started") for job in states)
        print(f"{run}\n{status_table(states)}\n")
    if failed:
        print("The command that submitted a run submits what is missing of it.")
    sys.exit(failed)


if __name__ == "__main__":
    with short_errors():
        main()
