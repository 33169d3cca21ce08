"""What every synthesis method is: settings, the names of its prompts, and an algorithm."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from core.digests import digest
from core.errors import UserError
from core.llm.messages import Sampling
from core.record import Dropped, Sample
from core.settings import Count, Incidental, Share, fields_of
from synth.prompts import BUILT_IN, Prompt

if TYPE_CHECKING:
    from synth.lab import Lab

Outcomes = AsyncGenerator[Sample | Dropped, None]


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """Each field of type `Sampling` is a role, which may have a teacher of its own."""

    name: ClassVar[str]
    prompt_names: ClassVar[tuple[str, ...]] = ()

    target: Count = 1000
    prompts: Incidental[str | None] = None
    min_acceptance: Incidental[Share] = 0.02

    @abstractmethod
    def generate(self, seeds: Sequence[Sample], lab: "Lab") -> Outcomes:
        """Yield the pairs that are kept, and all that is dropped on the way."""

    def roles(self) -> dict[str, Sampling]:
        return {name: v for name, v in fields_of(self).items() if isinstance(v, Sampling)}

    def load_prompts(self) -> dict[str, Prompt]:
        """From the user's folder, from `prompts/` beside the method's module, or built in."""
        folders = [BUILT_IN]
        with suppress(OSError, TypeError):  # A notebook's class has no file.
            folders.insert(0, Path(inspect.getfile(type(self))).with_name("prompts"))
        if self.prompts:
            folders.insert(0, Path(self.prompts).expanduser())
            if not any((folders[0] / f"{name}.yaml").is_file() for name in self.prompt_names):
                raise UserError(
                    f"synth.prompts={self.prompts} holds none of this method's prompts.\n"
                    f"They are: {', '.join(f'{name}.yaml' for name in self.prompt_names)}."
                )
        return {name: Prompt(name, folders) for name in self.prompt_names}

    def fingerprint(self) -> Any:
        """An edit to the algorithm reruns it. The journal answers whatever it asks again."""
        code = ""
        with suppress(OSError, TypeError):
            code = Path(inspect.getfile(type(self))).read_text()
        return digest(code, {name: p.source for name, p in self.load_prompts().items()})
