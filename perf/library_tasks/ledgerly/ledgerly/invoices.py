"""Invoices. A line is a (name, quantity, unit price in cents) tuple."""

from .money import parse_amount, with_tax

Line = tuple[str, int, int]


def parse_line(text: str) -> Line:
    """Read text such as '4 x bolt @ 0.25' as a line."""
    quantity, rest = text.split(" x ", 1)
    name, price = rest.rsplit("@", 1)
    return name.strip(), int(quantity), parse_amount(price)


def line_total(line: Line) -> int:
    """Return a line's quantity times its unit price."""
    return line[1] * line[2]


def merge_lines(lines: list[Line]) -> list[Line]:
    """Combine lines of the same name and price, in first-seen order."""
    seen: dict[tuple[str, int], int] = {}
    for name, quantity, price in lines:
        seen[name, price] = seen.get((name, price), 0) + quantity
    return [(name, quantity, price) for (name, price), quantity in seen.items()]


def make_ref(year: int, serial: int, prefix: str = "INV") -> str:
    """Build an invoice reference such as 'INV-2021-0033'."""
    return f"{prefix}-{year}-{serial:04d}"


def split_ref(ref: str) -> tuple[str, int, int]:
    """Take a reference apart into (prefix, year, serial)."""
    prefix, year, serial = ref.rsplit("-", 2)
    return prefix, int(year), int(serial)


def bump_ref(ref: str) -> str:
    """Return the reference that follows this one."""
    prefix, year, serial = split_ref(ref)
    return make_ref(year, serial + 1, prefix)


def mask_account(number: str, visible: int = 4) -> str:
    """Replace all but the last visible characters with asterisks."""
    return number[max(len(number) - visible, 0) :].rjust(len(number), "*")


class Invoice:
    """Invoice lines with one tax rate in percent."""

    def __init__(self, lines: list[Line], tax_rate: float = 0) -> None:
        self._lines = list(lines)
        self._tax_rate = tax_rate

    def subtotal(self) -> int:
        """Return the sum of the lines before tax."""
        return sum(map(line_total, self._lines))

    def grand_total(self) -> int:
        """Return the sum of the lines with tax."""
        return with_tax(self.subtotal(), self._tax_rate)

    def outstanding(self, payments: list[int]) -> int:
        """Return what is left to pay after the payments, at least 0."""
        return max(self.grand_total() - sum(payments), 0)

    def top_line(self) -> Line:
        """Return the line with the highest total."""
        return max(self._lines, key=line_total)

    def unit_count(self) -> int:
        """Return the sum of the quantities."""
        return sum(line[1] for line in self._lines)
