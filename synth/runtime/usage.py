"""Counting a step's requests, tokens and cost, and how many samples each operation kept."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

from core.llm.client import Client
from core.llm.messages import Completion
from core.schema.record import Dropped, Sample

_SERVED_AS, _REUSED = "served_as/", "reused/"
_ALWAYS_SHOWN = ("requests", "complete_replies", "prompt_tokens", "completion_tokens", "usd")
_USD_DIGITS = 10  # Sums of floats depend on their order, which a result must not.
# The tracker that takes the charges of the current asyncio task. See `UsageTracker.apart`.
_TASK_TRACKER: ContextVar["UsageTracker | None"] = ContextVar("usage", default=None)


class UsageTracker:
    """Totals of teacher usage, by role and by operation, for the step whose key is `payer`.

    A role's cost is all that the step was billed for it, in any attempt and whether or not the
    response was used, plus the cached responses of other steps, at what those paid for them.
    """

    def __init__(self, payer: str) -> None:
        self._roles: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._operations: defaultdict[tuple[int, str], Counter[str]] = defaultdict(Counter)
        self._payer = payer

    def apart(self) -> "UsageTracker":
        """Return a new tracker that takes the charges of this asyncio task and of its subtasks."""
        _TASK_TRACKER.set(tracker := UsageTracker(self._payer))
        return tracker

    def drain(self) -> Any:
        """Return the counts as JSON-serializable data for `absorb`, and reset them."""
        charges = [dict(self._roles), list(self._operations.items())]
        self._roles.clear()
        self._operations.clear()
        return charges

    def absorb(self, charges: Any) -> None:
        """Add the counts that a tracker's `drain` returned."""
        roles, operations = charges
        for role, used in roles.items():
            self._roles[role].update(used)
        for (generation, operation), counts in operations:
            self._operations[generation, operation].update(counts)

    def charge(self, role: str, about: Sample, reply: Completion, whole: bool) -> None:
        """Count one request for the sample `about`. `whole` says if the response was complete."""
        tracker = _TASK_TRACKER.get() or self
        used, counts = tracker._roles[role], tracker._counts_for(about)
        used["requests"] += 1
        used["complete_replies"] += whole
        if reply.cached_tokens:
            used["cached_tokens"] += reply.cached_tokens
        if reply.served_as:
            used[_SERVED_AS + reply.served_as] += 1
        payer, billed_to, costs = reply.receipt
        if not (payer == self._payer and billed_to):  # `usage` gets the others from the clients.
            used.update(costs)
        if payer not in ("", self._payer):
            used.update({f"{_REUSED}{payer}/{name}": cost for name, cost in costs.items()})
        counts.update(tokens=reply.prompt_tokens + reply.completion_tokens, usd=costs.get("usd", 0))

    def count(self, outcome: Sample | Dropped) -> None:
        """Count an outcome under its operation, as kept, failed or set aside by choice."""
        if isinstance(outcome, Sample):
            self._counts_for(outcome)["kept"] += 1
        else:
            self._counts_for(outcome.sample)["set_aside" if outcome.by_choice else "failed"] += 1

    def tokens(self) -> int:
        """Return the tokens of the responses that were used so far, whoever paid for them."""
        return sum(counts["tokens"] for counts in self._operations.values())

    def usage(self, clients: Mapping[str, Client]) -> dict[str, dict[str, Any]]:
        """Return the requests, tokens and cost in USD of each role.

        `served_as` counts the responses by the model name that the server reported. `reused` is the
        part of the cost that other steps paid, by their keys. `unpriced_tokens` are not in `usd`.
        """
        paid = {
            role: costs
            for client in clients.values()
            for role, costs in client.paid().items()
            if role and clients.get(role, client) is client
        }
        return {
            role: _nested(summed([self._roles.get(role, {}), paid.get(role, {})]))
            for role in sorted({*self._roles, *paid})
        }

    def operations(self) -> list[dict[str, Any]]:
        """Return a row of outcome counts, tokens and cost for each generation and operation."""
        return [
            {
                "generation": generation,
                "operation": operation,
                **{key: counts[key] for key in ("kept", "failed", "set_aside", "tokens")},
                "usd": round(float(counts["usd"]), _USD_DIGITS),
            }
            for (generation, operation), counts in sorted(self._operations.items())
        ]

    def _counts_for(self, sample: Sample) -> Counter[str]:
        return self._operations[sample.generation, sample.operation]


def _nested(counts: Mapping[str, Any]) -> dict[str, Any]:
    """Turn one role's flat counts into its entry of `UsageTracker.usage`."""
    entry: dict[str, Any] = dict.fromkeys(_ALWAYS_SHOWN, 0)
    for key, count in sorted(counts.items()):
        if key.startswith(_SERVED_AS):
            entry.setdefault("served_as", {})[key.removeprefix(_SERVED_AS)] = count
        elif key.startswith(_REUSED):
            _, payer, name = key.split("/")
            entry.setdefault("reused", {}).setdefault(payer, {})[name] = round(count, _USD_DIGITS)
        else:
            entry[key] = round(count, _USD_DIGITS)
    return entry


def tokens_in(usages: Iterable[Mapping[str, Any]]) -> int:
    """Return the prompt and completion tokens of some roles' usages together."""
    return sum(usage["prompt_tokens"] + usage["completion_tokens"] for usage in usages)


def summed(counts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Add up dictionaries of counts key by key, including nested ones."""

    def total(values: list[Any]) -> Any:
        return summed(values) if isinstance(values[0], dict) else sum(values)

    return {
        key: total([entry[key] for entry in counts if key in entry])
        for entry in counts
        for key in entry
    }
