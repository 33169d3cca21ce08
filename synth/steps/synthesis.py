"""The step that runs a synthesis method on its seeds."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from core.data.disk import DiskDict, DiskList
from core.data.reading.layouts import Data, read_samples
from core.data.reading.survey import survey
from core.data.writer import SampleWriter
from core.errors import Stopped, UserError
from core.schema.record import Sample
from core.schema.settings import HashedIfSet, NotHashed
from core.store.budget import OutOfTokens
from core.store.sharding import ArrayTaskDone, Needs, Wave
from core.store.steps import (
    SEEDS,
    Folder,
    Output,
    Source,
    Step,
    Summary,
    Workspace,
    resolved_path,
    with_outputs,
)
from core.system.console import Progress, warn_once
from core.system.files import write_json, write_jsonl
from synth.library.api import Api
from synth.method import Method
from synth.runtime.acceptance import AcceptanceMonitor
from synth.runtime.context import TOO_LONG, SynthContext
from synth.runtime.roles import RoleModels
from synth.runtime.seen import Earlier
from synth.runtime.usage import UsageTracker, tokens_in
from synth.runtime.waves import forget_parts
from synth.seeds import BUILT_IN, SHORT
from synth.steps.growth import Growth, SmallerRun, check_room
from synth.steps.screening import Screen, Screening
from synth.steps.token_budget import SPENT, TokenBudget, tokens_spent_in


@dataclass(frozen=True, kw_only=True)
class Synthesize(Step):
    """Runs `method`, and writes its examples, dropped samples, seeds and token usage."""

    name = "synthesize"

    method: Method
    role_models: RoleModels
    seeds: Data
    seed: int = 0  # the random seed
    # If set, the step is one of the rounds that use up these tokens, which set the method's target.
    sized_by: TokenBudget | None = None
    # The run whose examples come first, if the data set grows.
    smaller: HashedIfSet[SmallerRun | None] = None
    library: HashedIfSet[Folder | None] = None  # the folder of the `Api` that the data teaches
    screen: NotHashed[Screen | None] = None  # recognizes the seeds that are benchmark tasks
    # The positions of those seeds, which `prepared` fills in.
    left_out: HashedIfSet[tuple[int, ...]] = ()

    @property
    def holds_model(self) -> bool:
        return self.role_models.holds_model

    @property
    def needs(self) -> Needs:
        return self.role_models.needs

    needs_after_waves = needs  # The last job still asks the teacher for the last few examples.

    def waves(self) -> Sequence[Wave]:
        return self.method.waves()

    @property
    def grown_from(self) -> "Synthesize | None":
        """The step that `smaller` refers to. Inside `run`, there are only its files."""
        data = self.smaller and self.smaller.data
        step = data.step if isinstance(data, Output) else None
        return step if isinstance(step, Synthesize) else None

    @property
    def topped_up(self) -> "Synthesize | None":
        """The run that this step tops up to a token budget, if it does."""
        return self.grown_from if self.sized_by else None

    def rounds(self) -> "list[Synthesize]":
        """Return the steps that made this one's data from a token budget, or only this one."""
        return [*(self.topped_up.rounds() if self.topped_up else ()), self]

    def request_family(self) -> Any:
        return self.method.name, self.seed

    def check(self) -> None:
        if isinstance(self.seeds, str):
            # Read every seed, to raise any error early.
            deque(read_seeds(self.seeds, self.method), 0)
            if self.seeds not in (BUILT_IN, SHORT):
                survey(self.seeds)
        for benchmark in self.screen.benchmarks if self.screen else ():
            benchmark.check()
        self.method.check_settings()
        self.role_models.check([self.method])
        teachers = self.role_models.teachers.values()
        if not self.method.can_keep_reasoning and any(one.keeps_reasoning for one in teachers):
            warn_once(
                f"reasoning=keep has no effect on {self.method.name}, whose responses are not "
                "plain answers to their instructions"
            )

    def screening(self, seeds: Source, store: Path) -> Screening | None:
        """Return the check for benchmark tasks, if the step has one. `seeds` is their path."""
        if not self.screen:
            return None
        name, kind = self.method.name, self.method.seed_type
        return Screening(screen=self.screen, seeds=seeds, method=name, kind=kind, store=store)

    def prepared(self, store: Path, *, runs: bool) -> Self:
        if not (screening := self.screening(self.seeds, store)):
            return self
        if not runs:  # Until the seeds have been checked, they count as clean.
            with suppress(UserError):
                return replace(self, left_out=screening.positions() or ())
            return self
        if (positions := screening.positions()) is None:
            positions = screening.run(read_seeds(self.seeds, self.method))
        if positions:
            warn_once(
                f"{self.method.name} leaves out {len(positions):,} of its seeds, which hold tasks "
                f"of {screening.screen.names}."
            )
        return replace(self, left_out=positions)

    def run(self, workspace: Workspace) -> Summary:
        # Seeds are left out after all have their ids, under which their responses are cached.
        given, left_out = read_seeds(self.seeds, self.method), set(self.left_out)
        seeds = DiskList(workspace.journals, (s for n, s in enumerate(given) if n not in left_out))
        earlier = self.smaller.earlier(workspace.journals) if self.smaller else Earlier()
        sized = replace(self, method=self._sized_method(seeds, earlier))
        if workspace.array_task:
            with suppress(ArrayTaskDone):
                asyncio.run(sized._generate(seeds, earlier, workspace))
            return {}
        write_jsonl(workspace.folder / SEEDS, (seed.row() for seed in seeds))
        summary = asyncio.run(sized._generate(seeds, earlier, workspace))
        tokens = tokens_spent_in(earlier.folder) + tokens_in(summary["usage"].values())
        write_json(workspace.folder / SPENT, {"pairs": summary["kept"], "tokens": tokens})
        return {"method": self.method.name, "seeds": len(seeds), **summary}

    def _sized_method(self, seeds: DiskList, earlier: Earlier) -> Method:
        """Return the method, with the target of this round if the step is sized by tokens."""
        if not self.sized_by:
            return self.method
        kept, target = len(earlier.pairs), self.sized_by.next_size()
        if self.sized_by.keeps_target:
            target = min(target, self.method.expected(len(seeds)))
        if (room := self.method.room_to_grow(seeds, earlier)) is not None:
            target = min(target, kept + room)
        return replace(self.method, target=max(1, kept, target))

    async def _generate(self, seeds: DiskList, earlier: Earlier, workspace: Workspace) -> Summary:
        growth, tracker = None, UsageTracker(workspace.key)
        if self.smaller:
            check_room(self.method, seeds, earlier)
            growth = Growth(self.method, earlier)
            tracker = growth.tracker(workspace.key)
        acceptance = AcceptanceMonitor(self.method.min_acceptance)
        expected = self.method.expected(len(seeds))
        made = 0  # includes finished examples that are still waiting for their turn to be written

        def on_pairs(more: int) -> None:
            nonlocal made
            made = max(made + more, writer.kept)
            progress.update(min(made, max(expected - 1, writer.kept)))

        with Progress("pairs", expected) as progress, SampleWriter.of(workspace) as writer:
            for pair in earlier.pairs:
                writer.add(pair)
            on_pairs(0)
            async with self.role_models.clients(workspace) as clients:
                ctx = SynthContext(
                    self.method,
                    self.seed,
                    clients,
                    workspace,
                    tracker,
                    acceptance,
                    on_pairs,
                    expected,
                )
                ctx.library = Api.at(resolved_path(self.library)) if self.library else None
                if self.sized_by:
                    self.sized_by.limit(clients.values(), workspace)
                    ctx.allowed_tokens = self.sized_by.left()
                try:
                    outcomes = (growth or self.method).generate(seeds, ctx)
                    with suppress(OutOfTokens):
                        async with aclosing(outcomes):
                            async for outcome in outcomes:
                                writer.add(outcome)
                                tracker.count(outcome)
                                acceptance.note(outcome)
                                on_pairs(0)
                    self._require_the_target(writer.kept, workspace)
                except Stopped:
                    if too_long_in(writer.reasons) and not workspace.array_task:
                        # Saved parts would keep these drops, even if the next run's teacher has a
                        # longer context.
                        forget_parts(workspace)
                    raise
                finally:
                    ctx.close()
            for dropped in growth.still_dropped() if growth else ():
                writer.add(dropped)
        operations = tracker.operations()
        return {
            **writer.counts(),
            **({"grown_from": len(earlier.pairs)} if growth else {}),
            **ctx.notes,
            "usage": tracker.usage(clients),
            "operations": growth.operations(operations) if growth else operations,
        }

    def _require_the_target(self, kept: int, workspace: Workspace) -> None:
        if workspace.array_task or (self.sized_by and kept):
            return
        if self.sized_by:
            raise Stopped(
                f"{self.method.name} made no example from {self.sized_by.left():,} tokens.\n"
                "Raise match.tokens, or read dropped.jsonl; no reply is paid twice."
            )
        if (target := self.method.target) and kept < target:
            raise Stopped(f"{kept:,} of {target:,} were made. {self.method.shortage}")


def dropped_seeds(
    steps: Iterable[Step], store: Path, path_of: Callable[[Source], Path | str]
) -> list[Path]:
    """Return the folders whose dropped.jsonl has the seeds that these finished steps left out."""
    own = (step for step in steps if isinstance(step, Synthesize))
    resolved = (with_outputs(step, lambda output: str(path_of(output))) for step in own)
    screenings = (step.screening(step.seeds, store) for step in resolved)
    return [*dict.fromkeys(one.folder for one in screenings if one and one.positions())]


def too_long_in(dropped: Mapping[str, int]) -> int:
    """Return how many samples were dropped for a prompt too long, given the counts by reason."""
    return sum(count for reason, count in dropped.items() if reason.endswith(TOO_LONG))


def read_seeds(source: Source, method: Method) -> Iterator[Sample]:
    """Yield the seeds of the kind that `method` takes, adding a suffix to any repeated id.

    Raises `UserError` if `source` has no seed of that kind.
    """
    numbered = has_fixed_ids(source)
    samples = read_samples(source, numbered=numbered)
    uses, other_kind, found = DiskDict[bytes, int](), None, False  # `uses` counts each id
    for number, seed in enumerate(samples):
        for kind, text in (("instructions", seed.instruction), ("snippets", seed.snippet)):
            if text.strip() and kind == method.seed_type:
                id_, found = seed.id, True
                if earlier := _count_use(id_, uses):
                    id_ += f"#{number if numbered else earlier}"
                    _count_use(id_, uses)
                yield replace(seed, id=id_, operation=seed.operation or "seed")
            elif text.strip():
                other_kind = kind
    if other_kind and not found:
        raise wrong_kind(method, other_kind)
    if not found:
        raise UserError(f"{source} holds no {method.seed_type}.\nGive seeds= some that does.")


def _count_use(id_: str, uses: DiskDict[bytes, int]) -> int:
    """Count one more use of a seed's id, and return the number of earlier ones."""
    key = id_.encode(errors="surrogatepass")
    earlier = uses.get(key) or 0
    uses.update({key: earlier + 1})
    return earlier


def has_fixed_ids(seeds: Source) -> bool:
    """Return whether these are the built-in seeds, or seeds that a step has stored.

    Those files never lose a row, so their ids can depend on the row number and be the same in every
    store.
    """
    path = Path(resolved_path(seeds))
    return seeds in (BUILT_IN, SHORT) or (path.name == SEEDS and path.parent.parent.name == "steps")


def wrong_kind(method: Method, given: str) -> UserError:
    """Return the error for seeds of the wrong kind, such as snippets in place of instructions."""
    remedy = {
        "snippets": "Add chain.first=questions, which turns each snippet into a question.",
        "instructions": "Give seeds= a source folder or rows with `content`, or leave it out.",
    }[given]
    return UserError(
        f"{method.name} starts from {method.seed_type}, and its seeds are {given}.\n{remedy}"
    )
