"""Describe what an arm really uses: its seeds, prompts and teachers, and what cleaning removes.

An experiment's file says in words where it departs from its paper (`table.substitutions`). The
notes here come from the steps themselves, so they stay true at any scale and under any override.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from core.data.reading.rows import data_digest, is_on_hub, read_rows
from core.data.writer import DROPPED
from core.errors import UserError
from core.llm.api import ApiTeacher
from core.llm.api.providers import LAST_DAYS
from core.llm.teacher import Teacher
from core.store.steps import Output, Source, Step, Summary, upstream
from core.store.store import Store, manifest_of
from core.system.downloads import NotDownloaded
from core.system.import_path import is_ours
from experiments.arms.arm import Arm
from experiments.demo.seeds import MakeSeeds
from synth.library.reading import ReadLibrary
from synth.method import Method
from synth.seeds import BUILT_IN, SHORT
from synth.seeds.drawing import Draw
from synth.seeds.functions import Functions
from synth.seeds.sources import HubRows, SourceFiles, StackFunctions
from synth.steps.cleaning import Clean
from synth.steps.graph import MAIN
from synth.steps.synthesis import Synthesize, dropped_seeds, read_seeds

_BUILT_IN = {
    BUILT_IN: "the built-in model-written tasks",
    SHORT: "the short built-in model-written tasks",
}
# The hosted model that each paper used as its teacher, by the name of its method.
_HOSTED_TEACHERS = {
    "fusion": "gpt-4-1106-preview",
    "tree_of_evolution": "gpt-4o-2024-08-06",
    "scoder": "gpt-4o-2024-08-06",
}
# By a file's hash and the type of seed. The arms of an experiment mostly share their seeds.
_SEED_COUNTS: dict[tuple[object, str], int] = {}


def provenance(arm: Arm, store: Store, stored: Sequence[Step]) -> dict[str, str]:
    """Return an arm's notes by topic. Only the outputs of the `stored` steps are counted."""
    if arm.mode == "score":
        return {}
    notes = {}
    if arm.synthesizes or any(not arm.mix[name].data for name in arm.mixed_in):
        main = arm.stages()[MAIN]
        seeds = arm.loop.pool.data if arm.loop else main.seeds
        notes["seeds used"] = _seeds(seeds, main.method, store, stored)
        notes["check of the seeds"] = _seed_check(arm, store, stored)
    if arm.synthesizes:
        notes["prompts used"] = _prompts(arm.synth)
        if not arm.simulated:
            notes["teachers used"] = _teachers(arm)
    for name, step in _cleaning_steps(arm):
        notes[f"cleaning of {name}"] = _cleaning(
            step, manifest_of(_folder(step, store))["summary"] if step in stored else None
        )
    return notes


def merged(notes_by_arm: Mapping[str, Mapping[str, str]]) -> list[tuple[str, str]]:
    """Return each distinct topic and note once. One that not all arms share names its arms."""
    arms: dict[str, dict[str, list[str]]] = {}
    for arm, notes in notes_by_arm.items():
        for topic, text in notes.items():
            arms.setdefault(topic, {}).setdefault(text, []).append(arm)
    everyone = sum(map(bool, notes_by_arm.values()))
    return [
        (topic, text if len(names) == everyone else f"{text} (in {', '.join(names)})")
        for topic, texts in arms.items()
        for text, names in texts.items()
    ]


def _folder(step: Step, store: Store) -> Path:
    """Return a finished step's folder. In a plan, `run` would check the seeds and might redo it."""
    return store.stored_at(step) or store.run(step).folder


def _path(source: Source, store: Store) -> str:
    return source if isinstance(source, str) else str(_folder(source.step, store) / source.name)


def _seeds(source: Source, method: Method, store: Store, stored: Sequence[Step]) -> str:
    """Say how many seeds `source` holds, if that is known, and where they come from."""
    origin, size = _origin(source), None
    if isinstance(source, str) or source.step in stored:
        path = _path(source, store)
        with suppress(UserError):  # The run's checks report an unreadable file.
            size = None if is_on_hub(path) else _count_seeds(path, method)
    elif isinstance(source.step, Draw):
        size = source.step.part.size
    elif isinstance(source.step, StackFunctions):
        size = source.step.size
    return f"{size:,}, from {origin}" if size else f"from {origin}; the report gives their number"


def _count_seeds(path: str, method: Method) -> int:
    if (key := (data_digest(path), method.seed_type)) not in _SEED_COUNTS:
        _SEED_COUNTS[key] = sum(1 for _ in read_seeds(path, method))
    return _SEED_COUNTS[key]


def _seed_check(arm: Arm, store: Store, stored: Sequence[Step]) -> str:
    """Say which tasks are kept out of the seeds and, of the `stored` steps, how many were found."""
    if not arm.screen:
        return "none, so the data may derive from benchmark tasks, and the scores be too high"
    steps, count = [step for step in upstream(arm.steps()) if step in stored], 0
    with suppress(NotDownloaded):  # A plan lists the benchmark among its downloads.
        folders = dropped_seeds(steps, store.root, partial(_path, store=store))
        count = sum(1 for folder in folders for _ in read_rows(folder / DROPPED))
    rule = f"those that hold a task of {arm.screen.names} are dropped before any request"
    return f"{rule} ({count:,} found)" if count else rule


def _origin(source: Source) -> str:
    """Describe where the rows of `source` come from, by following its steps to the first."""
    if not isinstance(source, Output):
        return _BUILT_IN.get(source, source)
    match step := source.step:
        case Synthesize():
            return f"{step.method.name}'s output on {_origin(step.seeds)}"
        case Draw():
            return f"a draw among {'the Python rows of ' * step.part.python}{_origin(step.data)}"
        case Functions():
            return f"the documented functions in {_origin(step.data)}"
        case HubRows():
            return (
                f"the first {step.limit:,} rows of {step.dataset}" if step.limit else step.dataset
            )
        case SourceFiles():
            return step.folder or "Python's standard library"
        case StackFunctions():
            return "the functions that Tree-of-Evolution's authors released"
        case ReadLibrary():
            return f"the documentation of {step.module}"
        case MakeSeeds():
            return "the demo's toy tasks"
    return _origin(data) if (data := getattr(step, "data", None)) else step.title


def _prompts(method: Method) -> str:
    if not is_ours(type(method)):
        return f"the method's own, and any built-in ones from the set `{method.prompt_set}`"
    if method.prompts and method.prompts != "short":
        return f"those in {method.prompts}, and otherwise the built-in set `{method.prompt_set}`"
    if method.prompt_set == "paper" and not method.prompts:
        return "prompts=paper, which follows the papers' descriptions in our own words"
    return "short ones with worked examples, which give shorter data than the papers'"


def _teachers(arm: Arm) -> str:
    """Name the teachers of the arm's method, and say if they are not the paper's hosted one."""
    teachers = [arm.teachers.get(role, arm.teacher) for role in arm.synth.roles()]
    used = ", ".join(dict.fromkeys(map(_described, teachers)))
    papers = _HOSTED_TEACHERS.get(arm.synth.name)
    if not papers or all(getattr(teacher, "model", "") == papers for teacher in teachers):
        return used
    return f"{used}. That is a departure: the paper has {papers} (last day: {LAST_DAYS[papers]})"


def _described(teacher: Teacher) -> str:
    model = getattr(teacher, "model", type(teacher).__name__)
    omitted = " and ".join(teacher.omit) if isinstance(teacher, ApiTeacher) else ""
    name = model if isinstance(model, str) else "a model tuned in this run"
    return f"{name} with its own {omitted}" if omitted else name


def _cleaning_steps(arm: Arm) -> Iterator[tuple[str, Clean]]:
    """Yield the cleaning steps of the data that the student is trained on, each with a name."""
    steps: dict[str, Step | None] = {
        "the synthesized data" if arm.synthesizes else "the given data": arm.data_steps.get(
            "cleaning"
        ),
        **{f"the part `{name}`": step for name, step in arm.mixed_in.items()},
        "the first phase's data": arm.first_cleaning if arm.mode == "all" else None,
    }
    yield from ((name, step) for name, step in steps.items() if isinstance(step, Clean))


def _cleaning(step: Clean, summary: Summary | None) -> str:
    """Say which filters a step applies and, once it has run, what they removed."""
    if not step.filters:
        return "none, so it may hold duplicates and benchmark tasks"
    filters = f"the filters {', '.join(step.filters)}"
    if not summary:
        return f"{filters}; the report gives the counts"
    removed = sum(summary["dropped"].values())
    reasons = "".join(f"; {reason}: {count:,}" for reason, count in summary["dropped"].items())
    return f"{filters} removed {removed:,} of {removed + summary['kept']:,}{reasons}"
