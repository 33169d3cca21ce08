"""Render a report as one HTML file that needs no network, with the meanings of its terms."""

import base64
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Self

import jinja2
import yaml

from core.store.outputs import SIMULATED
from synth.reporting.funnel import kept_in

REPORT = "report.html"
_TEMPLATES = Path(__file__).with_name("templates")
_SCRIPTS = "text.js", "tables.js", "browser.js", "samples.js"


def render(template: Path, scripts: Sequence[Path] = (), **values: Any) -> str:
    """Fill `template`, which extends frame.html. `scripts` run after those that all pages have.

    Values are escaped, and the page's policy lets only these scripts run.
    """
    folders = [*dict.fromkeys([template.parent, _TEMPLATES])]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,.0f}".format, "percent": "{:.0%}".format}
    environment.filters |= {"duration": duration, "dollars": dollars}
    environment.globals |= {"terms": Terms.of(folders), "kept_in": kept_in}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    files = [*(_TEMPLATES / name for name in _SCRIPTS), *scripts]
    script = "\n".join(file.read_text(encoding="utf-8") for file in files)
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    shared = {"script": script, "script_hash": script_hash, "simulated_caveat": SIMULATED}
    return environment.get_template(template.name).render(shared | values)


def duration(seconds: float) -> str:
    """Format a time in the unit that suits it, such as "4.2 s", "8.7 min" or "31 h"."""
    unit, size = ("s", 1) if seconds < 100 else ("min", 60) if seconds < 6000 else ("h", 3600)
    return f"{seconds / size:,.{int(seconds / size < 10)}f} {unit}"


def dollars(usd: float) -> str:
    """Format a price, so that a small one does not look like none."""
    return f"${usd:.2g}" if 0.0001 <= usd < 0.1 else f"${usd:,.2f}"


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
