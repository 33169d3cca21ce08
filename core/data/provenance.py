"""Finding out how a data file was made, from the card that one of our runs left beside it."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from core.data.importing import Import
from core.data.reading.rows import is_on_hub
from core.data.writer import DATA, PARQUET
from core.errors import UserError
from core.models.cards import README, SIMULATED_LINE, code_span, public_name
from core.store.outputs import Outputs
from core.store.steps import Output, Source

CARD = "card.md"
HOW_MADE = "## How the data was made"  # the heading of the last section of an export's README.md
# What comes before the account of the data's making, in each of the two cards.
_OPENINGS = {
    CARD: re.compile(r"\A# A data set of [\d,]+ samples\n\n.*\n"),
    README: re.compile(rf"^{HOW_MADE}\n", re.M),
}
_CODE_SPAN = re.compile(r"(?<!`)(`+)([^`\n].*?)(?<!`)\1(?!`)")
_PATH_IN_TEXT = re.compile(r"(?<![\w:/.<>~-])(file:/*|~|\.\.?|[A-Za-z]:)?([/\\]+[\w.@+-]+){2,}")
_UNCONFIRMED = "The file may have been edited since. This describes it as it was first written."


class Provenance(NamedTuple):
    """What is known about a data file, in a form that can be published."""

    source: str  # Markdown that names the file, without its folder
    lines: list[str]  # Markdown from its card, with headings from level 3. Empty: it has no card.
    simulated: bool = False
    on_hub: str | None = None  # its name on the hub, if it came from there


def provenance_of(data: Source) -> Provenance:
    """Return the provenance of a data set that the user named."""
    if isinstance(data, Output):
        if isinstance(data.step, Import):
            return provenance_of(data.step.data)
        return Provenance(f"the {data.step.name} step", [])
    if is_on_hub(data):
        source = f"{code_span(data)} on the Hugging Face hub; its licence applies"
        return Provenance(source, [], on_hub=re.split("[:@]", data)[0])
    path = Path(data).expanduser().resolve()
    for name, opening in _OPENINGS.items() if path.name in (DATA, PARQUET) else ():
        card = path.with_name(name)
        text = card.read_text("utf-8", "replace") if card.is_file() else ""
        if found := opening.search(text):
            lines = _published(text[found.end() :], deeper=name == CARD)
            if not _is_intact(path):
                lines = [_UNCONFIRMED, "", *lines]
            return Provenance(code_span(path.name), lines, SIMULATED_LINE in text)
    return Provenance(code_span(path.name), [])


def _published(text: str, deeper: bool) -> list[str]:
    """Return a card's lines for use in another card, which has its own simulated label.

    A user may have edited the card, and the other one may be pushed, so each path in it is cut to
    its last part.
    """
    text = _CODE_SPAN.sub(lambda span: code_span(public_name(span[2].strip())), text)
    text = _PATH_IN_TEXT.sub(lambda path: public_name(path[0]), text)
    text = re.sub(
        r"^(?=#{2,5} )", "#" * deeper, text.replace(f"{SIMULATED_LINE}\n\n", ""), flags=re.M
    )
    return text.strip().splitlines()


def _is_intact(path: Path) -> bool:
    """Return whether a run's list of files has `path` with its present contents."""
    for folder in path.parents[:3]:  # An arm's data is two levels below its experiment's folder.
        with suppress(UserError, OSError):
            Outputs(folder, [path.relative_to(folder).as_posix()]).check()
            return True
    return False
