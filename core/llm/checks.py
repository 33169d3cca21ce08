"""Checking a command's teachers before any step starts: their budgets, prices and last days."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from core.errors import UserError
from core.llm.api import ApiTeacher
from core.llm.api.providers import SUBSTITUTE
from core.llm.teacher import Teacher
from core.store.budget import Account, Budget
from core.store.steps import Step, parts_of
from core.store.store import Store
from core.system.console import warn_once

today = date.today


def account_for(file: Path, budget: Budget, steps: Sequence[Step]) -> Account:
    """Return the account in `file`, with the prices of the hosted models that `steps` ask."""
    prices: dict[str, tuple[float, ...]] = {}
    for teacher in _teachers_of(steps):
        if isinstance(teacher, ApiTeacher) and (own := teacher.prices):
            prices[teacher.model] = tuple(map(max, own, prices.get(teacher.model, own)))
    return Account(str(file.absolute()), budget, prices=prices)


def check_budgets(budget: Budget, steps: Sequence[Step]) -> None:
    """Raise UserError if `budget.usd` is set and a hosted teacher lacks one of its two prices."""
    teachers = _teachers_of(steps)
    if budget == Budget() and any(teacher.step_budget() != Budget() for teacher in teachers):
        warn_once(
            "a teacher's own budget applies to each step separately, and starts again when a "
            "setting changes. budget.tokens and budget.usd hold for the whole command."
        )
    for teacher in teachers:
        if isinstance(teacher, ApiTeacher) and not teacher.prices:
            if budget.usd:
                raise teacher.lacking_prices("budget.usd")
            if teacher.usd_per_million_input or teacher.usd_per_million_output:
                warn_once(
                    f"{teacher.model} has only one of its two prices, so reports show no dollars"
                )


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


def _teachers_of(steps: Sequence[Step]) -> list[Teacher]:
    return [part for step in steps for part in parts_of(step) if isinstance(part, Teacher)]
