"""Writing Markdown cards in which a user's or a model's text stays text, and no path shows."""

import re
from collections.abc import Iterable, Mapping
from os.path import exists
from pathlib import PureWindowsPath
from typing import Any

import yaml

from core.store.outputs import SIMULATED
from core.system.secrets import redact

README = "README.md"
TAG = "codebreeder"
SIMULATED_LINE = f"**Made with a {SIMULATED}.**"
_PATH_START = re.compile(r"[/\\~]|\.\.?[/\\]|[A-Za-z]:[/\\]|file:")


def code_span(text: object) -> str:
    """Format text as a Markdown code span, so that any Markdown or HTML in it is not rendered."""
    flat = " ".join(str(text).split())
    ticks = "`" * (1 + max(map(len, re.findall("`+", flat)), default=0))
    return f"{ticks} {flat} {ticks}" if "`" in flat else f"`{flat}`"


def public_name(name: str) -> str:
    """Return the name of a model or data set, or only its last part if it is a path."""
    if not (_PATH_START.match(name) or exists(name)):  # noqa: PTH110 (`Path` refuses long names)
        return name
    if cached := re.search(r"models--([^/]+?)--([^/]+)/snapshots/", name):  # the hub's cache
        return f"{cached[1]}/{cached[2]}"
    return PureWindowsPath(name).name or name  # It splits at both kinds of slash.


def hub_card(metadata: Mapping[str, Any], lines: Iterable[str]) -> str:
    """Return a README.md for the hub, with `metadata` as its front matter."""
    # YAML indents the later lines of a text, so a `---` in one cannot end the front matter.
    front = yaml.safe_dump(redact(dict(metadata)), sort_keys=False)
    body: str = redact("\n".join(lines))
    return f"---\n{front}---\n\n{body}\n"
