"""`Graph`, the base class of commands and of an experiment's arms."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from core.schema.settings import Seed, build
from core.store.steps import Source, Step


@dataclass(frozen=True, kw_only=True)
class Graph(ABC):
    """Settings that define a graph of steps, with the checks on them."""

    scale: str = ""
    seed: Seed = 0

    @classmethod
    def keys(cls) -> list[str]:
        """Return the top-level config keys that this class reads."""
        return [field.name for field in fields(cls)]

    @classmethod
    def of(cls, node: Mapping[str, Any]) -> Self:
        """Build an instance from a composed config, ignoring top-level keys that are not fields."""
        return build(
            cls, {field.name: node[field.name] for field in fields(cls) if field.name in node}
        )

    @abstractmethod
    def steps(self) -> list[Step]:
        """Return the final steps of the graph. Their dependencies are found with `upstream`."""

    def check(self) -> None:  # noqa: B027
        """Raise `UserError` for problems that no single step can detect."""

    def cautions(self) -> Iterable[str]:
        """Return warnings to show once all the checks have passed."""
        return ()

    def inputs(self) -> list[Source | None]:
        """Return the files and folders that the user named, so that no output overwrites them."""
        return []

    def models(self) -> list[Source]:
        """Return the models that would have to be loaded on this machine."""
        return []
