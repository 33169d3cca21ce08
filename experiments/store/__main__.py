"""List a store's steps with their sizes and the runs that use them, and prune the unused ones.

  codebreeder experiments.store out=DIR                          lists; or give store=DIR
  codebreeder experiments.store out=DIR prune=true               shows what would be removed
  codebreeder experiments.store out=DIR prune=true confirm=true  removes it

  runs=DIR,DIR      also search these folders for runs that the store has no record of
  unknown=true      also prune steps that the store has no record of, if no run found names them
  forget=DIR,DIR    free the steps of these runs; `missing` means all whose folders are gone
  caches=NAME,NAME  also remove these caches. Nothing else removes paid replies.

docs/how-to/manage-the-store.md has the details.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rich.filesize import decimal

from core.command.exits import short_errors
from core.errors import UserError, suggest
from core.schema.settings import build
from core.system.console import columns, printable, warn
from core.system.locks import locked
from experiments.store.contents import (
    REPLIES,
    TEST_RESULTS,
    TRASH,
    Cache,
    Contents,
    Folder,
    StepFolder,
    is_store,
    size_of,
)
from experiments.store.plan import FOREIGN, NEEDED, PAID, UNKNOWN, Plan
from experiments.store.removal import check_removal, remove
from experiments.store.users import LOCKS, MISSING, OUT_OF_REACH, Run, runs_of

_MEANINGS = {
    NEEDED: "a step that stays was made from it, or links to it.",
    PAID: "without it, a rerun might pay again for replies in that cache.",
    UNKNOWN: "the store has no record of who made it, and no run that was found names it. "
    "Add runs=DIR to search elsewhere, or unknown=true to prune it.",
    FOREIGN: "a symlink, or something that CodeBreeder did not make. It is never removed.",
    MISSING: "the folder was moved or deleted. Its steps stay until you add forget=missing.",
    OUT_OF_REACH: "the folder's disk may not be mounted. Its steps stay until you add forget=DIR.",
}


@dataclass(frozen=True, kw_only=True)
class StoreCommand:
    """The settings of the `experiments.store` command. Lists are separated by commas."""

    out: str = "runs"
    store: str | None = None  # None means OUT/store
    prune: bool = False
    confirm: bool = False
    runs: str = ""
    unknown: bool = False
    forget: str = ""
    caches: str = ""

    def __post_init__(self) -> None:
        for key in ("confirm", "unknown", "forget", "caches"):
            if getattr(self, key) and not self.prune:
                raise UserError(f"{key}= is a setting of a prune.\nAdd prune=true.")

    @property
    def root(self) -> Path:
        out = Path(self.out).expanduser()
        default = out if is_store(out) and not is_store(out / "store") else out / "store"
        return Path(self.store).expanduser() if self.store else default

    def run(self) -> None:
        """Print the listing, or what a prune removes. Remove it only with `confirm`."""
        contents = Contents(self.root.resolve())
        runs = runs_of(self.root, [Path(name).expanduser() for name in _items(self.runs)])
        forgotten, caches = self._forgotten(runs), self._named_caches(contents)
        kept = [run for run in runs if run not in forgotten]
        plan = Plan(contents, kept, forgotten, caches, self.unknown)
        for paragraph in filter(None, (self._pruning if self.prune else _listing)(plan)):
            print(printable(paragraph), end="\n\n", flush=True)

    def _pruning(self, plan: Plan) -> Iterator[str]:
        check_removal(plan)
        if self.unknown:
            _check_unknown(plan)
        root, going, caches = plan.contents.root, plan.going, plan.caches
        left_over = Folder(root / TRASH)  # by a prune that was killed
        yield from _tables(plan, going, plan.forgotten, caches)
        if any(cache.kind != TEST_RESULTS for cache in caches):
            warn(
                "a run that needs those caches pays its teacher again. That goes for embeddings "
                "and runs of code too, since their results enter prompts."
            )
        if not (going or plan.forgotten or caches or left_over.files):
            yield "There is nothing to remove."
            return
        if self.confirm:
            # Two prunes take turns, because each empties the folder of removed steps.
            with locked(root / LOCKS / "prune", "Waiting for another prune"):
                going = remove(plan)
            if spared := sorted(step.name for step in {*plan.going} - {*going}):
                yield f"Kept, because a job has just taken them up: {', '.join(spared)}."
        what = _counted(len(going), "step")
        what += f" and {_counted(len(caches), 'cache')}" * bool(caches)
        what += f" and the records of {_counted(len(plan.forgotten), 'run')}" * bool(plan.forgotten)
        space = _freed([*going, *caches, left_over])
        replies = sum(cache.entries for cache in caches if cache.kind == REPLIES)
        paid = f"That includes {replies:,} replies." if replies else "All replies are kept."
        if self.confirm:
            yield f"Removed {what}, which freed {space}. {paid}"
        else:
            yield (
                f"This would remove {what}, and free {space}. {paid}\n"
                "Nothing has been removed. To go ahead, add confirm=true."
            )

    def _forgotten(self, runs: Sequence[Run]) -> list[Run]:
        names = _items(self.forget)
        folders = {Path(name).expanduser().resolve() for name in names if name != MISSING}
        if strangers := folders - {run.folder for run in runs}:
            name, known = _short(min(strangers)), {MISSING, *(_short(run.folder) for run in runs)}
            raise UserError(f"No run in {name} uses this store.\n{suggest(name, known)}")
        return [r for r in runs if r.folder in folders or (r.state == MISSING and MISSING in names)]

    def _named_caches(self, contents: Contents) -> list[Cache]:
        caches = {cache.name: cache for cache in contents.caches}
        for name in (names := _items(self.caches)):
            if name not in caches:
                raise UserError(
                    f"The store has no cache '{name}'.\n"
                    "Give its name from the first column of the listing, without prune=true."
                )
        return [caches[name] for name in names]


def _listing(plan: Plan) -> Iterator[str]:
    steps, caches = plan.contents.steps, plan.contents.caches
    held = f"{_counted(len(steps), 'step')} ({_size(steps)}) and caches of {_size(caches)}"
    yield f"{_short(plan.contents.root)} has {held}."
    yield from _tables(plan, steps, plan.runs, caches)
    if going := plan.going:
        yield f"Pruning {_counted(len(going), 'step')} would free {_freed(going)}. Add prune=true."


def _tables(
    plan: Plan, steps: Sequence[StepFolder], runs: Sequence[Run], caches: Sequence[Cache]
) -> Iterator[str]:
    """Yield the tables, and a legend for whatever stays for a less obvious reason."""
    contents = plan.contents

    def of_step(step: StepFolder) -> list[str]:
        origin, (status, users) = contents.origins.get(step.key), plan.fates[step]
        if not isinstance(users, str):
            users = ", ".join(dict.fromkeys(_short(run.folder) for run in users))
        return [step.name, origin.label if origin else "", _size([step]), status, users]

    def of_run(run: Run) -> list[str]:
        used = [step for step in contents.steps if {step.key, step.name} & run.steps]
        count = f"{len(used)}" + " or more" * run.has_unknown_steps
        return [_short(run.folder), run.command, run.state, count, _size(used)]

    def of_cache(cache: Cache) -> list[str]:
        count = f"{cache.entries:,}"
        if cache.kind != REPLIES:
            return [cache.name, cache.kind, count * bool(cache.entries), _size([cache])]
        count += f" + {_counted(cache.batches, 'batch', 'es')} submitted" * bool(cache.batches)
        return [cache.name, contents.teacher_of(cache), count, _size([cache])]

    replies = [cache for cache in caches if cache.kind == REPLIES]
    others = [cache for cache in caches if cache.kind != REPLIES]
    yield _table(["step", "label", "size", "status", "used by"], map(of_step, steps))
    yield _table(["run", "command", "state", "steps", "size"], map(of_run, runs))
    yield _table(["response cache", "model", "replies", "size"], map(of_cache, replies))
    yield _table(["other cache", "holds", "entries", "size"], map(of_cache, others))
    words = [*(fate.status for fate in plan.fates.values()), *(run.state for run in plan.runs)]
    yield "\n".join(f"{w} ({words.count(w)}): {_MEANINGS[w]}" for w in _MEANINGS if w in words)


def _check_unknown(plan: Plan) -> None:
    """Refuse `unknown=true` while an unfinished run may need such steps, and warn of its risk."""
    if blind := next((run for run in plan.runs if run.has_unknown_steps), None):
        raise UserError(
            f"The run in {_short(blind.folder)} is not finished, and has not recorded its steps.\n"
            f"Finish it with from={_short(blind.folder)}, or give it up by naming it in forget=."
        )
    if without_origin := sorted(plan.paid.keys() - plan.contents.origins.keys()):
        warn(
            f"the inputs of {', '.join(without_origin)} are not recorded. If one of them is pruned "
            "and comes out differently when it is made again, that step pays its teacher again."
        )


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    cells = [[*map(printable, row)] for row in rows]
    return columns([header, *cells]) if cells else ""


def _freed(folders: Sequence[Folder]) -> str:
    """Say how much space the removal of `folders` frees."""
    gain = size_of(folders, freed=True)
    linked = size_of(folders) - gain
    return decimal(gain) + f" (another {decimal(linked)} is hard-linked elsewhere)" * bool(linked)


def _size(folders: Iterable[Folder]) -> str:
    return decimal(size_of(folders))


def _counted(number: int, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{plural * (number != 1)}"


def _short(path: Path) -> str:
    """Return `path`, relative to the working folder if it lies within that."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _items(text: str) -> list[str]:
    """Split `A,B`, or `[A,B]` as Hydra writes a list."""
    items = text.removeprefix("[").removesuffix("]").split(",")
    return [*dict.fromkeys(filter(None, map(str.strip, items)))]


def main(words: Sequence[str]) -> None:
    """Run the command with the arguments `words`."""
    if {"--help", "-h"} & set(words):
        print(__doc__)
        return
    settings = dict(word.partition("=")[::2] for word in words)
    if bare := [key for key, value in settings.items() if not value]:
        raise UserError(f"{bare[0]} has no value.\nWrite KEY=VALUE, as in out=runs prune=true.")
    build(StoreCommand, settings).run()


if __name__ == "__main__":
    with short_errors():
        main(sys.argv[1:])
