"""The report of `synth.run` and `synth.clean`, in which one looks at data before training on it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from core.command.base import Command
from core.command.results import versions
from core.data.writer import DATA, DROPPED
from core.store.steps import upstream
from core.store.store import Store
from core.system.console import warn
from core.system.files import write_text
from core.system.secrets import without_known_secrets
from synth.reporting.funnel import funnel, usage_in
from synth.reporting.page import REPORT, render
from synth.reporting.samples import SAMPLES, browsable
from synth.steps.bills import bills_of, total_of

_SIGNATURE = b'<meta name="generator" content="CodeBreeder data">'


def page_in(folder: Path) -> tuple[str, ...]:
    """Return the page's name, for `Command.writes`, unless another file in `folder` has it."""
    path = folder / REPORT
    if not (path.exists() or path.is_symlink()):
        return (REPORT,)
    if not path.is_file():
        return ()
    with path.open("rb") as file:
        return (REPORT,) * (_SIGNATURE in file.read(1000))


def remove_page(folder: Path) -> None:
    """Remove the page of an earlier run, so that it is not taken for that of a run that fails."""
    for name in page_in(folder):
        (folder / name).unlink(missing_ok=True)


def write_page(
    command: Command, store: Store, results: Mapping[str, Any], seeds: Sequence[Path] = ()
) -> None:
    """Write the page about the data in the command's folder. `results` has its step's summary."""
    folder = command.folder
    if not page_in(command.home):
        warn(f"{command.home / REPORT} is another file's name, so this data gets no report")
        return
    drawn = browsable(folder / DATA, folder / DROPPED, seeds, SAMPLES)
    page = render(
        Path(__file__).parent / "templates/data_page.html",
        title=f"The data in {command.home.resolve().name}",
        simulated=results["simulated"],
        stages=funnel(results),
        usage=usage_in(results),
        cost=total_of(bills_of(upstream(command.steps()), store)),
        operations=results.get("synthesis", {}).get("operations", []),
        drawn=[{"arm": "", **without_known_secrets(drawn)}],
        steps=[result.row() for result in store.results],
        versions=dict(versions()),
    )
    write_text(folder / REPORT, page)
