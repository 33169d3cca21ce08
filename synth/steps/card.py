"""Writing card.md, the data set card: where the data came from, and what was dropped from it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from core.data.provenance import CARD as CARD
from core.data.provenance import Provenance, provenance_of
from core.data.reading.rows import read_rows
from core.data.writer import DATA, DROPPED
from core.models.cards import SIMULATED_LINE, code_span, public_name
from core.store.steps import Output, Step, upstream
from core.store.store import Store
from core.system.files import write_text
from core.system.secrets import redact
from synth.runtime.roles import RoleModels
from synth.runtime.usage import tokens_in
from synth.seeds import BUILT_IN, SHORT
from synth.seeds.sources import HubRows, SourceFiles, StackFunctions
from synth.steps.cleaning import Clean
from synth.steps.screening import task_in
from synth.steps.synthesis import Synthesize, dropped_seeds

_TASKS_TO_NAME = 10


def write_card(folder: Path, last: Step, store: Store, warning: str = "") -> None:
    """Write the card into `folder`, which holds the data that the step `last` produced."""
    steps, summary = upstream([last]), store.run(last).summary
    lines = [f"# A data set of {summary['kept']:,} samples", "", f"They are in `{DATA}`."]
    earlier = _earlier(last)
    asking = (step for step in steps if isinstance(step, Synthesize | Clean))
    if earlier.simulated or any(step.role_models.simulated for step in asking):
        lines += ["", SIMULATED_LINE]
    if warning:
        lines += ["", f"**{warning}**"]
    benchmarks = [
        f"{code_span(edition['benchmark'])} {edition['version']} (SHA-256 {edition['sha256']})"
        for edition in store.run(_before_selection(last)).summary.get("benchmarks", ())
    ]
    syntheses = [step for step in _leading_to(last, steps) if isinstance(step, Synthesize)]
    if not all(step.screen for step in syntheses):  # No filter finds what a teacher made of a task.
        benchmarks = []
    lines += [
        "",
        f"- Source: {_origin(last)}",
        f"- Decontaminated against: {', '.join(benchmarks) or 'nothing'}",
        *([f"- Seeds: {_seed_check(syntheses, store)}"] if syntheses else []),
    ]
    if earlier.lines:
        lines += ["", "## How the source was made", "", *earlier.lines]
    for step in _leading_to(last, steps):
        if "kept" in (result := store.run(step)).summary:
            lines += ["", f"## {step.title}", "", f"- Stored as {code_span(result.folder.name)}"]
            lines += _step_facts(step, result.summary)
    write_text(folder / CARD, redact("\n".join(lines)) + "\n")


def _seed_check(steps: list[Synthesize], store: Store) -> str:
    """Say which benchmarks the seeds of `steps` were checked against, and what was found."""
    screens = [step.screen for step in steps if step.screen]
    if len(screens) < len(steps):
        return "not checked, so the data may derive from benchmark tasks"
    checked = f"checked against {', '.join(code_span(one.name) for one in screens[0].benchmarks)}"
    folders = dropped_seeds(steps, store.root, store.path)
    rows = (row for folder in folders for row in read_rows(folder / DROPPED))
    if not (found := [task_in(row.values["detail"]) for row in rows]):
        return f"{checked}; none was dropped"
    tasks = [*map(code_span, dict.fromkeys(found))]
    more = f" and {len(tasks) - _TASKS_TO_NAME:,} more" * (len(tasks) > _TASKS_TO_NAME)
    return (
        f"{checked}; {len(found):,} dropped for holding {', '.join(tasks[:_TASKS_TO_NAME])}{more}"
    )


def _leading_to(last: Step, steps: list[Step]) -> list[Step]:
    """Return the steps to describe, without those of data sets that it was only cut to match."""
    source = getattr(last, "data", None)
    if hasattr(last, "among") and isinstance(source, Output):
        return [*upstream([source.step]), last]
    return steps


def _before_selection(step: Step) -> Step:
    """Return the last step that wrote or cleaned the data, skipping those that only select rows."""
    source = getattr(step, "data", None)
    if isinstance(step, Clean) or not isinstance(source, Output):
        return step
    return _before_selection(source.step)


def _earlier(step: Step) -> Provenance:
    """Return the provenance of the file that `step` goes back to, perhaps another run's output."""
    source = getattr(step, "seeds", None) or getattr(step, "data", None)
    if isinstance(source, Output):
        return _earlier(source.step)
    return provenance_of(source) if isinstance(source, str) else Provenance("", [])


def _origin(step: Step) -> str:
    """Describe the data's original source, following the steps' inputs back to the start."""
    match step:
        case HubRows(dataset=name):
            return f"{code_span(name)} on the Hugging Face hub; its licence applies"
        case StackFunctions():
            return "Tree-of-Evolution's seed functions, from The Stack; their licences apply"
        case SourceFiles(folder=None):
            return "the functions of Python's standard library"
        case SourceFiles(folder=name):
            return code_span(Path(str(name)).resolve().name)
    source = getattr(step, "seeds", None) or getattr(step, "data", None)
    if isinstance(source, Output):
        return _origin(source.step)
    if source == BUILT_IN:
        return "CodeBreeder's 512 model-written seed tasks"
    if source == SHORT:
        return "CodeBreeder's short model-written seed tasks"
    return code_span(Path(source).name) if source else f"the {step.name} step"


def _step_facts(step: Step, summary: Mapping[str, Any]) -> Iterator[str]:
    if isinstance(step, Synthesize):
        yield f"- Method: {code_span(step.method.name)}, from {summary['seeds']:,} seeds"
        yield f"- Random seed: {step.seed}"
    if isinstance(step, Clean):
        yield f"- Filters: {', '.join(map(code_span, step.filters)) or 'none'}"
    for role, teacher in getattr(step, "role_models", RoleModels()).teachers.items():
        used = summary["usage"].get(role, {})
        tokens = used.get("prompt_tokens", 0) + used.get("completion_tokens", 0)
        model = getattr(teacher, "model", type(teacher).__name__)
        description = (
            f"the model of {model.step.title}" if isinstance(model, Output) else _named(model)
        )
        if names := used.get("served_as"):
            description += f" (served as {', '.join(map(_named, names))})"
        cost = f"{used.get('requests', 0):,} requests, {tokens:,} tokens"
        if reused := tokens_in(used.get("reused", {}).values()):
            cost += f", of which other steps paid for {reused:,}"
        yield f"- {role}: {description}, {cost}"
    dropped = ", ".join(f"{code_span(why)} {count:,}" for why, count in summary["dropped"].items())
    yield f"- Kept {summary['kept']:,}; dropped {dropped or 'none'}"


def _named(model: object) -> str:
    return code_span(public_name(str(model)))
