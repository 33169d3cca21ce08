"""Render a report as one HTML file that needs no network."""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from core.store.outputs import SIMULATED
from synth.reporting.funnel import kept_in
from synth.reporting.terms import Terms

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
