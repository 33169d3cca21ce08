"""Counting a step's requests, tokens and cost, and how many samples each operation kept."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from typing import Any

from core.llm.messages import Completion
from core.llm.teacher import Teacher
from core.schema.record import Dropped, Sample

_SERVED_AS = "served_as/"
# The tracker that takes the charges of the current asyncio task. See `UsageTracker.apart`.
_TASK_TRACKER: ContextVar["UsageTracker | None"] = ContextVar("usage", default=None)


class UsageTracker:
    """Totals of teacher usage, by role and by operation.

    A response from the response cache counts like a new one, so a resumed run reports the same
    totals.
    """

    def __init__(self, teachers: Mapping[str, Teacher]) -> None:
        self._roles: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._operations: defaultdict[tuple[int, str], Counter[str]] = defaultdict(Counter)
        self._teachers = teachers

    def apart(self) -> "UsageTracker":
        """Return a new tracker that takes the charges of this asyncio task and of its subtasks."""
        _TASK_TRACKER.set(tracker := UsageTracker(self._teachers))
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
        used["prompt_tokens"] += reply.prompt_tokens
        used["completion_tokens"] += reply.completion_tokens
        if reply.cached_tokens:
            used["cached_tokens"] += reply.cached_tokens
        if reply.served_as:
            used[_SERVED_AS + reply.served_as] += 1
        counts[f"{role}/prompt_tokens"] += reply.prompt_tokens
        counts[f"{role}/completion_tokens"] += reply.completion_tokens

    def count(self, outcome: Sample | Dropped) -> None:
        """Count an outcome under its operation, as kept, failed or set aside by choice."""
        if isinstance(outcome, Sample):
            self._counts_for(outcome)["kept"] += 1
        else:
            self._counts_for(outcome.sample)["set_aside" if outcome.by_choice else "failed"] += 1

    def usage(self) -> dict[str, dict[str, Any]]:
        """Return the requests, tokens and cost in USD of each role.

        `served_as` counts the responses by the model name that the server reported.
        """
        by_role: dict[str, dict[str, Any]] = {}
        for role, used in sorted(self._roles.items()):
            totals = by_role[role] = {k: n for k, n in used.items() if not k.startswith(_SERVED_AS)}
            names = {
                key.removeprefix(_SERVED_AS): used[key] for key in sorted(used.keys() - totals)
            }
            totals["usd"] = self._teachers[role].cost(
                used["prompt_tokens"], used["completion_tokens"]
            )
            totals |= {"served_as": names} if names else {}
        return by_role

    def operations(self) -> list[dict[str, Any]]:
        """Return a row of outcome counts, tokens and cost for each generation and operation."""
        rows = []
        for (generation, operation), counts in sorted(self._operations.items()):
            spent = [
                (teacher, counts[f"{role}/prompt_tokens"], counts[f"{role}/completion_tokens"])
                for role, teacher in sorted(self._teachers.items())
            ]
            rows.append(
                {
                    "generation": generation,
                    "operation": operation,
                    **{key: counts[key] for key in ("kept", "failed", "set_aside")},
                    "tokens": sum(prompt + completion for _, prompt, completion in spent),
                    "usd": sum(teacher.cost(*tokens) for teacher, *tokens in spent),
                }
            )
        return rows

    def _counts_for(self, sample: Sample) -> Counter[str]:
        return self._operations[sample.generation, sample.operation]


def summed(counts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Add up dictionaries of counts key by key, including nested ones."""

    def total(values: list[Any]) -> Any:
        return summed(values) if isinstance(values[0], dict) else sum(values)

    return {
        key: total([entry[key] for entry in counts if key in entry])
        for entry in counts
        for key in entry
    }
