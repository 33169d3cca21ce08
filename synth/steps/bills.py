"""Adding up what the teachers billed for several steps, counting a shared response once."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from core.store.steps import Step, Workspace, inputs_of
from core.store.store import Store
from synth.runtime.roles import STUDENT
from synth.runtime.usage import summed
from synth.steps.cleaning import Clean
from synth.steps.synthesis import Synthesize

# By a step's key: the cost that it `paid` itself, and the cost that it `reused`, by payer and role.
Bills = dict[str, dict[str, Any]]


def bills_of(steps: Iterable[Step], store: Store) -> Bills:
    """Return the bill of each of `steps` that asked a teacher."""
    bills: Bills = {}
    for step in steps:
        if usages := _usages(step, store):
            paid = Counter[str]()
            for usage in usages.values():
                paid.update(_cost(usage))
                paid.subtract(summed([*map(_cost, usage.get("reused", {}).values())]))
            bills[store.run(step).folder.name] = {"paid": {**paid}, "reused": _reused(step, store)}
    return bills


def bills_so_far(steps: Iterable[Step], store: Store, now: Store) -> Bills:
    """Return the bills of `steps`, also of those that were stopped. This runs none of them.

    `now` is `store` opened afresh, since a `Store` looks only once at whether it holds a step.
    """
    bills: Bills = {}
    for step in steps:
        if now.holds(step):
            bills |= bills_of([step], store)
        elif isinstance(step, Synthesize | Clean) and all(map(now.holds, inputs_of(step))):
            folder, models = store.unfinished(step), store.settled(step.role_models)
            usages = asyncio.run(models.billed(Workspace(folder.stem, folder, store.journals)))
            if costs := [_cost(usage) for role, usage in usages.items() if role != STUDENT]:
                bills[folder.stem] = {"paid": summed(costs), "reused": {}}
    return bills


def total_of(bills: Bills) -> dict[str, float]:
    """Return the teacher `tokens` of these steps, and their cost in `usd` if all have a price.

    Responses that an earlier run paid for are included. Of several steps that reuse what one payer
    got for one role, the largest counts, since the smaller ones ask the first of the same requests.
    """
    earlier: dict[tuple[str, str], dict[str, float]] = {}
    for bill in bills.values():
        for payer in bill["reused"].keys() - bills.keys():
            for role, cost in bill["reused"][payer].items():
                both = earlier.get((payer, role), cost), cost
                earlier[payer, role] = max(both, key=lambda one: one["tokens"])
    total = Counter(summed([*(bill["paid"] for bill in bills.values()), *earlier.values()]))
    dollars = {} if total["unpriced_tokens"] else {"usd": round(float(total["usd"]), 9)}
    return {"tokens": total["tokens"], **dollars}


def _usages(step: Step, store: Store) -> dict[str, Any]:
    usages = store.run(step).summary.get("usage", {})
    return {role: usage for role, usage in usages.items() if role != STUDENT}


def _reused(step: Step, store: Store) -> dict[str, Any]:
    """Return what `step` reused. A data set that grows asks nothing twice, so its steps add up."""
    parts = [
        {payer: {role: _cost(cost)}}
        for role, usage in _usages(step, store).items()
        for payer, cost in usage.get("reused", {}).items()
    ]
    if isinstance(step, Synthesize) and step.grown_from:
        parts.append(_reused(step.grown_from, store))
    return summed(parts)


def _cost(usage: Mapping[str, Any]) -> dict[str, float]:
    tokens = usage["prompt_tokens"] + usage["completion_tokens"]
    return {"tokens": tokens, **{name: usage.get(name, 0) for name in ("usd", "unpriced_tokens")}}
