"""Saying before any work that a hosted model is retired, or soon will be."""

from collections.abc import Sequence
from datetime import date

from core.errors import UserError
from core.llm.api import ApiTeacher
from core.llm.api.providers import SUBSTITUTE
from core.store.steps import Step, parts_of
from core.store.store import Store

today = date.today


def retirement_warnings(steps: Sequence[Step], store: Store) -> list[str]:
    """Return a warning for each model with a last day that the unfinished `steps` would ask.

    Raise UserError if one is retired already, unless the store has responses from it: those may be
    all that the run needs.
    """
    warnings = []
    for step in steps:
        for teacher in (part for part in parts_of(step) if isinstance(part, ApiTeacher)):
            if not (day := teacher.last_day) or store.holds(step):
                continue
            retired = day <= today()
            news = f"OpenAI {'retired' if retired else 'will retire'} {teacher.model} on {day}."
            advice = f"Take a substitute, such as teacher={SUBSTITUTE}. Reports name the departure."
            if not retired:
                warnings.append(f"{news} A run must end before then.")
            elif any((store.journals / teacher.cache_name()).glob("*.jsonl")):
                warnings.append(f"{news} The run can use only the responses that it has cached.")
            else:
                raise UserError(f"{news}\n{advice}")
    return [*dict.fromkeys(warnings)]
