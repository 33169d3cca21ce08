"""The step that cleans a data set by running it through a sequence of filters."""

import asyncio
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AsyncExitStack, ExitStack, closing
from dataclasses import dataclass
from functools import cache
from typing import Annotated

from core.data.reading.layouts import Data, read_samples
from core.data.reading.rows import read_rows
from core.data.reading.survey import survey
from core.data.writer import SampleWriter
from core.llm.client import Client
from core.llm.teacher import Teacher
from core.schema.record import Dropped, Sample, packed, unpacked
from core.schema.settings import HashedAs, HashedIfSet
from core.store.journal import Journal
from core.store.sharding import Needs, Wave
from core.store.steps import Folder, Step, Summary, Workspace, resolved_path
from core.system.console import Progress
from core.system.files import write_json
from core.system.hashing import digest
from eval.benchmarks import Benchmark
from synth.filters import DatasetFilter, Filter, FilterContext, Filtered, SampleFilter, batches
from synth.library.api import Api
from synth.runtime.roles import RoleModels
from synth.runtime.usage import UsageTracker, tokens_in
from synth.steps.token_budget import SPENT, TokenBudget


@dataclass(frozen=True, kw_only=True)
class Clean(Step):
    """Runs `filters` in order, and writes what is kept and what is dropped, with the reasons."""

    name = "clean"

    data: Data
    filters: dict[str, Filter]
    # Decontamination uses all tasks of a benchmark. The step's key therefore ignores which tasks
    # are scored, and how.
    benchmarks: Annotated[
        tuple[Benchmark, ...],
        HashedAs(lambda benchmarks: [benchmark.fingerprint() for benchmark in benchmarks]),
    ] = ()
    role_models: RoleModels = RoleModels()
    counts_tokens: HashedIfSet[bool] = False  # whether to write spent.json, for a `TokenBudget`
    # If set, an example is dropped if its requests would pass the ceiling of these tokens.
    limited_by: HashedIfSet[TokenBudget | None] = None
    library: HashedIfSet[Folder | None] = None  # the folder of the `Api` that the data teaches

    @classmethod
    def of(
        cls,
        data: Data,
        filters: Mapping[str, Filter | None],
        benchmarks: Iterable[Benchmark],
        teacher: Teacher,
        teachers: Mapping[str, Teacher],
    ) -> "Clean":
        """Build the step from the enabled filters, with only the benchmarks and models they use.

        If a filter replaces responses, decontamination that needs no model runs again at the end.
        """
        active = {name: one.for_data(data) for name, one in filters.items() if one and one.enabled}
        if any(one.rewrites for one in active.values()):
            active |= {f"{name}, again": one for name, one in decontaminating(active).items()}
        needed = any(filter_.reads_benchmarks for filter_ in active.values())
        return cls(
            data=data,
            filters=active,
            benchmarks=tuple(benchmarks) if needed else (),
            role_models=RoleModels.of(active.values(), teacher, teachers),
        )

    @property
    def holds_model(self) -> bool:
        return self.role_models.holds_model

    @property
    def needs(self) -> Needs:
        return self.role_models.needs

    @property
    def needs_after_waves(self) -> Needs:
        return self.needs if self._embeds_whole_dataset else Needs()

    @property
    def _embeds_whole_dataset(self) -> bool:
        return any(
            filter_.embedders()
            for filter_ in self.filters.values()
            if isinstance(filter_, DatasetFilter)
        )

    def waves(self) -> list[Wave]:
        """Return a wave for each `SampleFilter` that sends requests to a teacher."""
        return [
            Wave(name, lead="full" if self._embeds_whole_dataset else "plain")
            for name, filter_ in self.filters.items()
            if isinstance(filter_, SampleFilter) and filter_.roles()
        ]

    def fingerprint(self) -> list[str]:
        return list(self.filters)  # The order of the filters affects the output.

    def check(self) -> None:
        survey(self.data)
        for benchmark in self.benchmarks:
            benchmark.check()
        for filter_ in self.filters.values():
            filter_.check_settings()
        self.role_models.check(self.filters.values())

    def run(self, workspace: Workspace) -> Summary:
        trackers = {name: UsageTracker(workspace.key) for name in self.filters}
        total, exits = UsageTracker(workspace.key), AsyncExitStack()
        with asyncio.Runner() as loop, SampleWriter.of(workspace) as writer:
            clients = loop.run(exits.enter_async_context(self.role_models.clients(workspace)))
            try:
                if self.limited_by:
                    self.limited_by.limit(clients.values(), workspace)
                self._filter(writer, clients, workspace, trackers, loop)
            finally:
                loop.run(exits.aclose())
        for tracker in trackers.values():
            total.absorb(tracker.drain())
        usage = total.usage(clients)
        if self.counts_tokens:
            tokens = tokens_in(usage.values())
            write_json(workspace.folder / SPENT, {"pairs": writer.kept, "tokens": tokens})
        return {
            **writer.counts(),
            "filters": list(self.filters),
            "benchmarks": [
                {"benchmark": benchmark.name, **benchmark.edition()}
                for benchmark in self.benchmarks
            ],
            "usage": usage,
        }

    def _filter(
        self,
        writer: SampleWriter,
        clients: dict[str, Client],
        workspace: Workspace,
        trackers: dict[str, UsageTracker],
        loop: asyncio.Runner,
    ) -> None:
        """Chain the filters lazily, and write every outcome.

        An array task stops after the filter of its wave. The job that leads up to a wave stops
        before that filter.
        """

        def kept(outcomes: Iterable[Sample | Dropped]) -> Iterator[Sample]:
            for outcome in outcomes:
                if isinstance(outcome, Sample):
                    yield outcome
                else:
                    writer.add(outcome)
                    progress.advance()

        with (
            Progress("samples", sum(1 for _ in read_rows(self.data))) as progress,
            ExitStack() as contexts,
        ):
            samples = kept(
                sample
                if (sample.instruction + sample.snippet).strip()
                else Dropped(sample, "no instruction")
                for sample in read_samples(self.data, numbered=False)
            )
            for name, filter_ in self.filters.items():
                array_task = (
                    workspace.array_task
                    if workspace.array_task and workspace.array_task.wave == name
                    else None
                )
                if array_task and array_task.number is None:
                    break
                ctx = FilterContext(
                    filter_, clients, workspace, trackers[name], self.benchmarks, loop
                )
                ctx.library = Api.at(resolved_path(self.library)) if self.library else None
                contexts.callback(ctx.close)
                if self.limited_by:
                    ctx.allowed_tokens = self.limited_by.left()
                if isinstance(filter_, DatasetFilter):
                    samples = kept(filter_.filter(samples, ctx))
                else:
                    samples = kept(
                        cached_outcomes(name, filter_, samples, ctx, trackers[name], workspace)
                    )
                if array_task:
                    break
            for sample in samples:
                writer.add(sample)
                progress.advance()


def decontaminating(filters: Mapping[str, Filter | None]) -> dict[str, Filter]:
    """Return the enabled filters that compare examples with benchmarks, and need no model."""
    return {
        name: one
        for name, one in filters.items()
        if one and one.enabled and one.reads_benchmarks and not (one.roles() or one.embedders())
    }


def cached_outcomes(
    name: str,
    one: SampleFilter,
    samples: Iterable[Sample],
    ctx: FilterContext,
    tracker: UsageTracker,
    workspace: Workspace,
) -> Filtered:
    """Yield the outcomes of the filter `one`, running it only on batches that are not cached.

    In this filter's wave, an array task handles only its own batches. `tracker` must be the tracker
    of `ctx`. At the end it holds the teacher usage of all the batches, cached ones included.
    """
    # The filter's set-up can be slow, so it runs only once a batch is missing from the cache.
    get_filter, charges = cache(lambda: one.batch_filter(ctx)), []
    is_shared = workspace.array_task and workspace.array_task.wave == name
    with closing(
        Journal(workspace.scratch / "outcomes-v2" / digest(name)[:12], workspace.key)
    ) as journal:
        for number, batch in enumerate(batches(samples, one.samples_per_batch)):
            if is_shared and not workspace.takes(number):
                continue
            key = digest(number, [sample.id for sample in batch])
            if not (entry := journal.get(key, dict)):
                outcomes = zip(batch, get_filter()(batch), strict=True)
                changed = {
                    n: packed(new) for n, (old, new) in enumerate(outcomes) if new is not old
                }
                entry = {"changed": list(changed.items()), "charges": tracker.drain()}
                journal.add(key, entry)
            charges.append(entry["charges"])
            changed = dict(entry["changed"])
            yield from (
                unpacked(changed[n]) if n in changed else sample for n, sample in enumerate(batch)
            )
    for batch_charges in charges:
        tracker.absorb(batch_charges)
