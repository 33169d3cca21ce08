"""card.md: what a data set is, how it was made, and what was taken out of it."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from core.command import SIMULATED
from core.files import write_text
from core.secrets import redact
from core.sieve import DATA
from core.steps import Step, upstream
from core.store import Store
from synth.cast import Cast
from synth.cleaning import Clean
from synth.seeds import BUILT_IN
from synth.seeds.sources import HubRows, SourceFiles
from synth.synthesis import Synthesize

CARD = "card.md"


def write_card(folder: Path, last: Synthesize | Clean, store: Store) -> None:
    """`last` is the step whose data is in `folder`."""
    steps, summary = upstream([last]), store.run(last).summary
    lines = [f"# A data set of {summary['kept']:,} samples", "", f"They are in `{DATA}`."]
    if any(step.cast.simulated for step in steps if isinstance(step, Synthesize | Clean)):
        lines += ["", f"**Made with a {SIMULATED}.**"]
    against = [
        f"{_code(one['benchmark'])} {one['version']} (SHA-256 {one['sha256']})"
        for one in summary.get("benchmarks", ())
    ]
    lines += [
        "",
        f"- Source: {_origin(steps[0])}",
        f"- Decontaminated against: {', '.join(against) or 'nothing'}",
    ]
    for step in steps:
        if "kept" in (result := store.run(step)).summary:
            lines += ["", f"## {step.name}", "", f"- Stored as {_code(result.folder.name)}"]
            lines += _facts(step, result.summary)
    write_text(folder / CARD, redact("\n".join(lines)) + "\n")


def _origin(first: Step) -> str:
    match first:
        case Synthesize(seeds=source) | Clean(data=source) if source == BUILT_IN:
            return "CodeBreeder's 512 model-written seed tasks"
        case HubRows(dataset=name):
            return f"{_code(name)} on the Hugging Face hub; its licence applies"
        case SourceFiles(folder=None):
            return "the functions of Python's standard library"
        case SourceFiles(folder=name):
            return _code(Path(str(name)).resolve().name)
    file = getattr(first, "seeds", None) or getattr(first, "data", None)
    return _code(Path(file).name) if file else f"the {first.name} step"


def _facts(step: Step, summary: Mapping[str, Any]) -> Iterator[str]:
    if isinstance(step, Synthesize):
        yield f"- Method: {_code(step.method.name)}, from {summary['seeds']:,} seeds"
        yield f"- Random seed: {step.seed}"
    if isinstance(step, Clean):
        yield f"- Filters: {', '.join(map(_code, step.filters)) or 'none'}"
    for role, teacher in getattr(step, "cast", Cast()).teachers.items():
        used = summary["usage"].get(role, {})
        tokens = used.get("prompt_tokens", 0) + used.get("completion_tokens", 0)
        model = getattr(teacher, "model", type(teacher).__name__)
        yield f"- {role}: {_code(model)}, {used.get('requests', 0):,} requests, {tokens:,} tokens"
    dropped = ", ".join(f"{_code(why)} {count:,}" for why, count in summary["dropped"].items())
    yield f"- Kept {summary['kept']:,}; dropped {dropped or 'none'}"


def _code(text: object) -> str:
    """A code span, in which Markdown and HTML stay text."""
    flat = " ".join(str(text).split())
    ticks = "`" * (1 + max(map(len, re.findall("`+", flat)), default=0))
    return f"{ticks} {flat} {ticks}" if "`" in flat else f"`{flat}`"
