"""The tables that `experiments.store` prints."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rich.filesize import decimal

from core.system.console import columns, printable
from experiments.housekeeping import keeping
from experiments.housekeeping.contents import REPLIES, Cache, Contents
from experiments.housekeeping.keeping import Fate
from experiments.housekeeping.runs import MISSING, OUT_OF_REACH, Run
from experiments.housekeeping.space import Files, size_of

_MEANINGS = {
    keeping.NEEDED: "a step that stays was made from it, or links to it.",
    keeping.PAID: "without it, a rerun might pay again for replies in that cache.",
    keeping.UNKNOWN: "it is older than the store's records, and no run that was found names it. "
    "Add runs=DIR to search elsewhere, or unknown=true to prune it.",
    keeping.FOREIGN: "a symlink, or something that CodeBreeder did not make. It is never removed.",
    MISSING: "the folder was moved or deleted. Its steps stay until you add forget=missing.",
    OUT_OF_REACH: "the folder's disk may not be mounted. Its steps stay until you add forget=DIR.",
}


def listing(contents: Contents, runs: Sequence[Run], fates: Sequence[Fate]) -> Iterator[str]:
    """Yield the paragraphs that describe the whole store."""
    steps, caches = (
        size(one.files for one in contents.steps),
        size(c.files for c in contents.caches),
    )
    count = counted(len(fates), "step")
    yield f"{short(contents.root)} has {count} ({steps}) and caches of {caches}."
    yield from step_table(contents, fates)
    yield from run_table(contents, runs)
    yield from cache_tables(contents, contents.caches)


def step_table(contents: Contents, fates: Sequence[Fate]) -> Iterator[str]:
    rows = []
    for fate in fates:
        origin = contents.origins.get(fate.step.key)
        users = ", ".join(dict.fromkeys(short(run.folder) for run in fate.runs)) or fate.because
        label = origin.label if origin else ""
        rows.append([fate.step.name, label, size([fate.step.files]), fate.status, users])
    return _table(["step", "label", "size", "status", "used by"], rows)


def run_table(contents: Contents, runs: Sequence[Run]) -> Iterator[str]:
    rows = []
    for run in runs:
        used = [step.files for step in contents.steps if {step.key, step.name} & run.steps]
        count = f"{len(used)}" + " or more" * run.has_unknown_steps
        rows.append([short(run.folder), run.command, run.state, count, size(used)])
    return _table(["run", "command", "state", "steps", "size"], rows)


def cache_tables(contents: Contents, caches: Sequence[Cache]) -> Iterator[str]:
    """Yield one table of the response caches, and one of all others."""
    replies, others = [], []
    for cache in caches:
        count, space = f"{cache.entries:,}", size([cache.files])
        if cache.kind == REPLIES:
            count += f" + {counted(cache.batches, 'batch', 'es')} submitted" * bool(cache.batches)
            replies.append([cache.name, contents.teacher_of(cache), count, space])
        else:
            others.append([cache.name, cache.kind, count * bool(cache.entries), space])
    yield from _table(["response cache", "model", "replies", "size"], replies)
    yield from _table(["other cache", "holds", "entries", "size"], others)


def legend(runs: Sequence[Run], fates: Sequence[Fate]) -> Iterator[str]:
    """Yield a paragraph that counts and explains whatever stays for a less obvious reason."""
    words = [*(fate.status for fate in fates), *(run.state for run in runs)]
    lines = [
        f"{word} ({words.count(word)}): {meaning}"
        for word, meaning in _MEANINGS.items()
        if word in words
    ]
    if lines:
        yield "\n".join(lines)


def freed(folders: Sequence[Files]) -> str:
    """Say how much space the removal of `folders` frees."""
    gain = size_of(folders, freed=True)
    linked = size_of(folders) - gain
    return decimal(gain) + f" (another {decimal(linked)} is hard-linked elsewhere)" * bool(linked)


def size(folders: Iterable[Files]) -> str:
    return decimal(size_of(folders))


def counted(number: int, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{plural * (number != 1)}"


def short(path: Path) -> str:
    """Return `path`, relative to the working folder if it lies within that."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _table(header: list[str], rows: list[list[str]]) -> Iterator[str]:
    if rows:
        yield columns([header, *([*map(printable, row)] for row in rows)])
