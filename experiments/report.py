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
from core.errors import UserError
from core.migration.runs import migrate_folder
from core.schema.settings import build
from core.store.outputs import RERUN, RESULTS, Outputs
from core.store.runs import config_in
from core.system.console import say
from core.system.downloads import without_downloads
from experiments.reporting import records
from experiments.reporting.publishing import WRITTEN, publish, tables_as_text, verdict_as_text
from experiments.reporting.study import Study
from experiments.run import Experiment
from synth.reporting.page import REPORT

# Part of report.html's Content-Security-Policy, by which the page is recognized as ours.
_PAGE_SIGNATURE = b"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-"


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
        # Runs share a table only if they agree in scale, in whether the teacher is simulated, and
        # in their precisions. Those of an earlier release, which did not say, join the first kind.
        kinds = {folder: config_in(folder).get("hardware") for folder in folders}
        first_kind = next(filter(None, kinds.values()), None)
        groups: dict[tuple[object, ...], list[Path]] = {}
        for folder in folders:
            if not (folder / RESULTS).exists():
                _record_finished_arms(folder)
            _publish([study := Study.of([folder])], folder)
            kind = study.scale, study.simulated, kinds[folder] or first_kind
            groups.setdefault(kind, []).append(folder)
        studies = [Study.of(group) for group in groups.values()]
        if folders != [root]:
            _publish(studies, root)
        print("\n\n".join(map(tables_as_text, studies)), flush=True)
        say(f"\nThe report is {root / REPORT}\n")
        print("\n\n".join(map(verdict_as_text, studies)))


def _publish(studies: Sequence[Study], folder: Path) -> None:
    migrate_folder(folder)
    with Outputs(folder, WRITTEN).recording():
        publish(studies, folder)


def _is_our_report(path: Path) -> bool:
    """Return whether `path` is next to a report.html or an experiment.json of ours.

    Such a file may be overwritten. This recognizes the output of release 0.1.0, which kept no list
    of its files but always wrote the tables next to the page.
    """
    page = path.with_name(REPORT)
    is_ours = page.is_file() and _PAGE_SIGNATURE in page.read_bytes()
    return is_ours or path.with_name(records.OUTLINE).is_file()


def _record_finished_arms(folder: Path) -> None:
    """Write the missing arm.json of every arm whose steps are all in the store.

    On a cluster, an arm can finish long before the final job that gathers the results.
    """
    with suppress(UserError), without_downloads():  # The store may be on another machine.
        experiment = build(Experiment, records.read(folder / records.OUTLINE)["settings"])
        is_rerun = folder.name == RERUN
        experiment = replace(experiment, out=str(folder.parents[is_rerun]), is_rerun=is_rerun)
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
