"""Setting up and checking a command's budget before any step starts."""

from collections.abc import Sequence
from pathlib import Path

from core.llm.api import ApiTeacher
from core.llm.teacher import Teacher
from core.store.budget import Account, Budget
from core.store.steps import Step, parts_of
from core.system.console import warn_once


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
    if budget == Budget() and any(
        teacher.budget_tokens or teacher.dollar_budget() for teacher in teachers
    ):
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


def _teachers_of(steps: Sequence[Step]) -> list[Teacher]:
    return [part for step in steps for part in parts_of(step) if isinstance(part, Teacher)]
