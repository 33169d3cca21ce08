"""`Evidence`, the columns in which a verified example keeps its tests and its other solutions."""

from dataclasses import dataclass, replace
from typing import Any

from core.data.reading.conversations import list_in
from core.schema.record import Drop, Sample


@dataclass(frozen=True)
class Evidence:
    """What is known about a task's solutions. Each field is a column of the example's row."""

    tests: tuple[str, ...] = ()  # Python assertions, each a script that runs after a solution
    interface: str = ""  # the stubs of what the tests call
    candidates: tuple[str, ...] = ()  # responses to the task, right or wrong
    candidate_scores: tuple[float, ...] = ()  # the fraction of `tests` that each of them passes

    @classmethod
    def of(cls, sample: Sample) -> "Evidence":
        """Read the columns that `sample` has. Raise `Drop` if one holds something else."""

        def listed(name: str, *kinds: type) -> tuple[Any, ...]:
            if (value := sample.extra.get(name)) in (None, ""):
                return ()
            values = list_in(value) or ([] if value in ([], "[]") else [value])
            if not all(isinstance(one, kinds) for one in values):
                raise Drop(
                    sample, f"unreadable {name}", f"It must be a list of {kinds[0].__name__}."
                )
            return tuple(values)

        interface = "".join(listed("interface", str))
        scores = listed("candidate_scores", float, int)
        return cls(listed("tests", str), interface, listed("candidates", str), scores)

    def onto(self, sample: Sample) -> Sample:
        """Return `sample` with these columns."""
        columns = {k: v if isinstance(v, str) else list(v) for k, v in vars(self).items()}
        return replace(sample, extra=sample.extra | columns)

    def scored(self) -> list[tuple[str, float]]:
        """Return each candidate with its score, or nothing if they have not been run."""
        has_run = len(self.candidates) == len(self.candidate_scores)
        return list(zip(self.candidates, self.candidate_scores, strict=True)) if has_run else []
