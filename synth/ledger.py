"""What a step's requests took, by role and by operation, and what each operation yielded."""

from collections import Counter, defaultdict
from typing import Any

from core.llm.messages import Reply
from core.llm.teacher import Teacher
from core.record import Dropped, Sample


class Ledger:
    """Counts a reply whether it was asked for now or came from the journal."""

    def __init__(self) -> None:
        self._roles: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._operations: defaultdict[tuple[int, str], Counter[str]] = defaultdict(Counter)
        self._teachers: dict[str, Teacher] = {}

    def charge(self, role: str, teacher: Teacher, about: Sample, reply: Reply, whole: bool) -> None:
        tokens = {
            "prompt_tokens": reply.prompt_tokens,
            "completion_tokens": reply.completion_tokens,
        }
        self._teachers[role] = teacher
        self._roles[role].update(requests=1, complete_replies=int(whole), **tokens)
        self._of(about).update({f"{role}/{kind}": count for kind, count in tokens.items()})

    def count(self, outcome: Sample | Dropped) -> None:
        if isinstance(outcome, Sample):
            self._of(outcome)["kept"] += 1
        else:
            self._of(outcome.sample)["set_aside" if outcome.by_choice else "failed"] += 1

    def usage(self) -> dict[str, dict[str, float]]:
        return {
            role: {
                **used,
                "usd": self._teachers[role].cost(used["prompt_tokens"], used["completion_tokens"]),
            }
            for role, used in sorted(self._roles.items())
        }

    def operations(self) -> list[dict[str, Any]]:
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

    def _of(self, sample: Sample) -> Counter[str]:
        return self._operations[sample.generation, sample.operation]
