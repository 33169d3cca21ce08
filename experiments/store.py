"""List a store's steps with their sizes and the runs that use them, and prune the unused ones.

  codebreeder experiments.store out=DIR                          lists; or give store=DIR
  codebreeder experiments.store out=DIR prune=true               shows what would be removed
  codebreeder experiments.store out=DIR prune=true confirm=true  removes it

  runs=DIR,DIR      also search these folders for runs that the store has no record of
  unknown=true      also prune steps that are older than the records, if no run found names them
  forget=DIR,DIR    free the steps of these runs; `missing` means all whose folders are gone
  caches=NAME,NAME  also remove these caches. Nothing else removes paid replies.

docs/how-to/manage-the-store.md has the details.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from core.command.exits import short_errors
from core.errors import UserError, suggest
from core.schema.settings import build
from core.system.console import printable, warn
from core.system.locks import locked
from experiments.housekeeping import listing
from experiments.housekeeping.contents import (
    REPLIES,
    TEST_RESULTS,
    TRASH,
    Cache,
    Contents,
    is_store,
)
from experiments.housekeeping.holders import LOCKS
from experiments.housekeeping.keeping import Fate, fates, paid_steps
from experiments.housekeeping.listing import counted, freed, short
from experiments.housekeeping.removal import check_removal, remove
from experiments.housekeeping.runs import FORGOTTEN, MISSING, Run, runs_of
from experiments.housekeeping.space import Files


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
        contents = Contents.of(self.root.resolve())
        runs = runs_of(self.root, [Path(name).expanduser() for name in _items(self.runs)])
        runs = [run for run in runs if run.state != FORGOTTEN or run.steps]
        for paragraph in (self._pruning if self.prune else _listing)(contents, runs):
            print(printable(paragraph), end="\n\n", flush=True)

    def _pruning(self, contents: Contents, runs: Sequence[Run]) -> Iterator[str]:
        forgotten, caches = self._forgotten(runs), self._named_caches(contents)
        runs, dropped = [run for run in runs if run not in forgotten], [c.name for c in caches]
        check_removal(contents, forgotten, caches)
        paid = paid_steps(contents, dropped)
        if self.unknown:
            _check_unknown(runs, sorted(paid.keys() - contents.origins.keys()))
        decided = fates(contents, runs, dropped, unknown=self.unknown)
        going = [fate for fate in decided if fate.goes]
        left_over = Files.below(contents.root / TRASH)  # by a prune that was killed
        yield from listing.step_table(contents, going)
        yield from listing.run_table(contents, forgotten)
        yield from listing.cache_tables(contents, caches)
        yield from listing.legend(runs, decided)
        if any(cache.kind != TEST_RESULTS for cache in caches):
            warn(
                "a run that needs those caches pays its teacher again. That goes for embeddings "
                "and runs of code too, since their results enter prompts."
            )
        if not (going or forgotten or caches or left_over.statuses):
            yield "There is nothing to remove."
            return
        if self.confirm:
            # Two prunes take turns, because each empties the folder of removed steps.
            with locked(contents.root / LOCKS / "prune", "Waiting for another prune"):
                removed = remove(contents, forgotten, [fate.step for fate in going], caches, paid)
            if spared := {fate.step.name for fate in going} - {step.name for step in removed}:
                yield f"Kept, because a job has just taken them up: {', '.join(sorted(spared))}."
            going = [fate for fate in going if fate.step.name not in spared]
        yield self._summary(going, forgotten, caches, left_over)

    def _summary(
        self, going: list[Fate], forgotten: list[Run], caches: list[Cache], left_over: Files
    ) -> str:
        what = [counted(len(going), "step")]
        what += [counted(len(caches), "cache")] * bool(caches)
        what += [f"the records of {counted(len(forgotten), 'run')}"] * bool(forgotten)
        space = freed([*(fate.step.files for fate in going), *(c.files for c in caches), left_over])
        replies = sum(cache.entries for cache in caches if cache.kind == REPLIES)
        paid = f"That includes {replies:,} replies." if replies else "All replies are kept."
        if self.confirm:
            return f"Removed {' and '.join(what)}, which freed {space}. {paid}"
        return (
            f"This would remove {' and '.join(what)}, and free {space}. {paid}\n"
            "Nothing has been removed. To go ahead, add confirm=true."
        )

    def _forgotten(self, runs: Sequence[Run]) -> list[Run]:
        names = _items(self.forget)
        folders = {Path(name).expanduser().resolve() for name in names if name != MISSING}
        if strangers := folders - {run.folder for run in runs}:
            name, known = short(min(strangers)), {MISSING, *(short(run.folder) for run in runs)}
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


def _listing(contents: Contents, runs: Sequence[Run]) -> Iterator[str]:
    decided = fates(contents, runs, (), unknown=False)
    yield from listing.listing(contents, runs, decided)
    yield from listing.legend(runs, decided)
    if going := [fate.step.files for fate in decided if fate.goes]:
        yield f"Pruning {counted(len(going), 'step')} would free {freed(going)}. Add prune=true."


def _check_unknown(runs: Sequence[Run], without_origin: Sequence[str]) -> None:
    """Refuse `unknown=true` while an unfinished run may need such steps, and warn of its risk."""
    if blind := next((run for run in runs if run.has_unknown_steps), None):
        raise UserError(
            f"The run in {short(blind.folder)} is not finished, and has not recorded its steps.\n"
            f"Run its command again, or give it up with forget={short(blind.folder)}."
        )
    if without_origin:
        warn(
            f"the inputs of {', '.join(without_origin)} are not recorded. If one of them is pruned "
            "and comes out differently when it is made again, that step pays its teacher again."
        )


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
