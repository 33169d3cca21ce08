"""Caching a filter's outcomes batch by batch, for resumed runs and for SLURM array tasks."""

from collections.abc import Iterable
from contextlib import closing
from functools import cache

from core.schema.record import Sample, packed, unpacked
from core.store.journal import Journal
from core.store.steps import Workspace
from core.system.hashing import digest
from synth.filters import FilterContext, Filtered, SampleFilter, batches
from synth.runtime.usage import UsageTracker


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
        for number, batch in enumerate(batches(samples)):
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
