"""Billing calendar. Dates go in and come out as 'YYYY-MM-DD' strings."""

from calendar import monthrange
from datetime import date, timedelta

_read = date.fromisoformat


def _plus(day: str, days: int) -> str:
    return str(_read(day) + timedelta(days))


def due_on(issued: str, terms: int = 30) -> str:
    """Return the payment deadline, terms days after the issue date."""
    return _plus(issued, terms)


def parse_terms(text: str) -> int:
    """Read payment terms such as 'Net 45' as days; 'on receipt' is 0."""
    text = text.strip().lower()
    return 0 if text.endswith("on receipt") else int(text.removeprefix("net"))


def days_overdue(due: str, today: str) -> int:
    """Count the days since a deadline, or 0 if it has not passed."""
    return max((_read(today) - _read(due)).days, 0)


def aging_bucket(days: int) -> str:
    """Label days late as 'current', '1-30', '31-60' or '61+'."""
    if days <= 0:
        return "current"
    return "1-30" if days <= 30 else "31-60" if days <= 60 else "61+"


def is_workday(day: str) -> bool:
    """Tell whether a date falls on Monday to Friday."""
    return _read(day).weekday() < 5


def roll_forward(day: str) -> str:
    """Move a weekend date to the next Monday; keep any other date."""
    while not is_workday(day):
        day = _plus(day, 1)
    return day


def add_workdays(day: str, count: int) -> str:
    """Return the date count working days later."""
    for _ in range(count):
        day = roll_forward(_plus(day, 1))
    return day


def month_end(day: str) -> str:
    """Return the last date of a date's month."""
    d = _read(day)
    return str(d.replace(day=monthrange(d.year, d.month)[1]))


def shift_months(day: str, months: int) -> str:
    """Move a date by whole months, stopping at the end of a shorter month."""
    d = _read(day)
    year, month = divmod(d.year * 12 + d.month - 1 + months, 12)
    return str(date(year, month + 1, min(d.day, monthrange(year, month + 1)[1])))


def fiscal_quarter(day: str, start_month: int = 1) -> int:
    """Return the quarter (1 to 4) in a year that begins in start_month."""
    return (_read(day).month - start_month) % 12 // 3 + 1


def billing_dates(start: str, count: int, every: int = 1) -> list[str]:
    """List count dates from start, spaced every so many months."""
    return [shift_months(start, i * every) for i in range(count)]
