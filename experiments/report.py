"""Rebuild experiment reports from the files on disk.

codebreeder experiments.report out=DIR

DIR is an experiment's folder, or a folder of such folders. Each experiment gets its own report. In
the second case, DIR also gets a combined report.
"""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from core.command.exits import short_errors
from core.command.replay import rebuilt
from core.command.saved import SavedRun
from core.errors import UserError
from core.migration.records import migrate_report
from core.migration.runs import migrate_folder
from core.schema.settings import build
from core.store.outputs import RERUN, RESULTS, Outputs
from core.system.console import say
from core.system.downloads import without_downloads
from experiments.reporting import records
from experiments.reporting.publishing import WRITTEN, publish, tables_as_text, verdict_as_text
from experiments.reporting.study import Study
from experiments.run import Experiment
from synth.reporting.page import REPORT


@dataclass(frozen=True, kw_only=True)
class Report:
    """The settings of the `experiments.report` command."""

    out: str = "runs"

    def run(self) -> None:
        """Write each experiment's report, and a combined one if there is a folder of them."""
        root = Path(self.out).expanduser()
        outlines = [*root.glob(records.OUTLINE)] or sorted(root.glob(f"*/{records.OUTLINE}"))
        if not (folders := [path.parent for path in outlines]):
            raise UserError(f"There is no experiment in {root}.\nGive out= the folder of one.")
        groups: dict[tuple[object, ...], list[Path]] = {}
        for folder in folders:
            migrate_folder(folder)
            if not (folder / RESULTS).exists():
                _record_finished_arms(folder)
            _publish([study := Study.of([folder])], folder)
            # Runs share a table only if they agree in these. The hardware decides the precisions.
            kind = study.scale, study.simulated, study.outlines[0]["hardware"]
            groups.setdefault(kind, []).append(folder)
        studies = [Study.of(group) for group in groups.values()]
        if folders != [root]:
            migrate_report(root)
            _publish(studies, root)
        print("\n\n".join(map(tables_as_text, studies)), flush=True)
        say(f"\nThe report is {root / REPORT}\n")
        print("\n\n".join(map(verdict_as_text, studies)))


def _publish(studies: Sequence[Study], folder: Path) -> None:
    with Outputs(folder, WRITTEN).recording():
        publish(studies, folder)


def _record_finished_arms(folder: Path) -> None:
    """Write the missing arm.json of every arm whose steps are all in the store.

    On a cluster, an arm can finish long before the final job that gathers the results.
    """
    with suppress(UserError), without_downloads():  # The store may be on another machine.
        saved = SavedRun.at(str(folder), latest=False)
        experiment = rebuilt(Experiment, saved, {}, exact=False)
        assert isinstance(experiment, Experiment)
        hardware = saved.config.get("hardware")
        experiment = replace(experiment, hardware=hardware, is_rerun=folder.name == RERUN)
        store = experiment.store_to_read()
        for arm in experiment.arms if experiment.folder.resolve() == folder.resolve() else ():
            record = folder / records.place_of(arm, experiment.arms) / records.RECORD
            if not record.exists() and all(map(store.holds, arm.steps())):
                with experiment.outputs.recording():
                    records.record(experiment, arm, store)


if __name__ == "__main__":
    if {"--help", "-h"} & set(sys.argv):
        print(__doc__)
    else:
        with short_errors():
            build(Report, dict(word.partition("=")[::2] for word in sys.argv[1:])).run()
