"""In-house helpers for money, billing dates and invoices."""

from .dates import (
    add_workdays,
    aging_bucket,
    billing_dates,
    days_overdue,
    due_on,
    fiscal_quarter,
    is_workday,
    month_end,
    parse_terms,
    roll_forward,
    shift_months,
)
from .invoices import (
    Invoice,
    bump_ref,
    line_total,
    make_ref,
    mask_account,
    merge_lines,
    parse_line,
    split_ref,
)
from .money import (
    Ledger,
    allocate,
    cash_round,
    exchange,
    format_cents,
    late_fee,
    margin_pct,
    mark_down,
    parse_amount,
    portion,
    split_even,
    strip_tax,
    with_tax,
)

__version__ = "0.1.0"
