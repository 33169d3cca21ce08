"""Money helpers. Amounts are whole cents; rates are percentages."""

from decimal import ROUND_HALF_UP, Decimal

_SYMBOLS = {"USD": "$", "EUR": "€", "GBP": "£"}


def _round(value: Decimal) -> int:
    return int(value.quantize(Decimal(1), ROUND_HALF_UP))


def parse_amount(text: str) -> int:
    """Read text such as '$1,200.50' as cents; parentheses mean negative."""
    cents = _round(Decimal(text.strip("()$€£ ").replace(",", "")) * 100)
    return -cents if text.strip().startswith("(") else cents


def format_cents(cents: int, currency: str = "USD") -> str:
    """Render cents with the currency's symbol and thousands separators."""
    whole, part = divmod(abs(cents), 100)
    return f"{'-' * (cents < 0)}{_SYMBOLS[currency]}{whole:,}.{part:02d}"


def portion(cents: int, percent: float) -> int:
    """Return a percentage of an amount, rounded half up."""
    return _round(cents * Decimal(str(percent)) / 100)


def with_tax(net: int, rate: float) -> int:
    """Return the gross amount for a net amount and a tax rate."""
    return net + portion(net, rate)


def strip_tax(gross: int, rate: float) -> int:
    """Return the net amount contained in a gross amount."""
    return _round(gross * 100 / (100 + Decimal(str(rate))))


def mark_down(cents: int, percent: float) -> int:
    """Reduce an amount by a percentage discount."""
    return cents - portion(cents, percent)


def allocate(cents: int, weights: list[int]) -> list[int]:
    """Divide an amount by weights; leftover cents go to the first shares."""
    shares = [cents * w // sum(weights) for w in weights]
    for i in [i for i, w in enumerate(weights) if w][: cents - sum(shares)]:
        shares[i] += 1
    return shares


def split_even(cents: int, parts: int) -> list[int]:
    """Divide an amount into near-equal shares, larger ones first."""
    return allocate(cents, [1] * parts)


def cash_round(cents: int, step: int = 5) -> int:
    """Round an amount to the nearest multiple of step."""
    return _round(Decimal(cents) / step) * step


def exchange(cents: int, rate: float) -> int:
    """Convert an amount to another currency at the given rate."""
    return _round(cents * Decimal(str(rate)))


def margin_pct(price: int, cost: int) -> float:
    """Return profit as a percentage of price, to one decimal."""
    return round(100 * (price - cost) / price, 1)


def late_fee(cents: int, days: int, per_day: float = 0.1) -> int:
    """Return the penalty on an amount that is days late, at per_day percent a day."""
    return portion(cents * max(days, 0), per_day)


class Ledger:
    """Named accounts and their balances in cents."""

    def __init__(self, opening: dict[str, int] | None = None) -> None:
        self._accounts = dict(opening or {})

    def post(self, account: str, cents: int) -> int:
        """Book a signed amount to an account and return its new balance."""
        self._accounts[account] = self.balance(account) + cents
        return self._accounts[account]

    def transfer(self, source: str, target: str, cents: int) -> dict[str, int]:
        """Move an amount between two accounts and return all balances."""
        self.post(source, -cents)
        self.post(target, cents)
        return dict(self._accounts)

    def balance(self, account: str) -> int:
        """Return an account's balance, or 0 if it is unknown."""
        return self._accounts.get(account, 0)

    def overdrawn(self) -> list[str]:
        """Return the sorted names of accounts below zero."""
        return sorted(a for a, c in self._accounts.items() if c < 0)

    def net_worth(self) -> int:
        """Return the sum of all balances."""
        return sum(self._accounts.values())
