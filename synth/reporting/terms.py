"""Look up what the terms on a report's page mean."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Self

import yaml


@dataclass(frozen=True)
class Terms:
    """The meanings of terms, by their kind and then by a pattern, as terms.yaml has them."""

    by_kind: Mapping[str, Mapping[str, str]]

    @classmethod
    def of(cls, templates: Sequence[Path]) -> Self:
        """Read the terms.yaml of each folder of templates."""
        texts = ((folder / "terms.yaml").read_text(encoding="utf-8") for folder in templates)
        return cls({kind: terms for text in texts for kind, terms in yaml.safe_load(text).items()})

    def meaning(self, kind: str, term: str) -> str:
        """Return what `term` means, or "" if it is not ours, as from a user's own filter."""
        known = self.by_kind.get(kind, {})
        return next((known[pattern] for pattern in known if fnmatchcase(term, pattern)), "")

    def among(self, kind: str, terms: Iterable[str]) -> dict[str, str]:
        """Return those of `terms` that have a meaning, each once and with that meaning."""
        meanings = {term: self.meaning(kind, term) for term in dict.fromkeys(terms)}
        return {term: meaning for term, meaning in meanings.items() if meaning}
