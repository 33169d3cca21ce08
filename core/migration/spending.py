"""Upgrading the record of a folder's spending, `.spent.json`, from format 1.

That format has only totals, in which a model without prices was free. They become the record's
`undivided` totals, which a dollar budget checks against today's prices.
"""

import json
from contextlib import suppress
from pathlib import Path

from core.system.files import write_json
from core.system.locks import locked


def upgrade_spending(path: Path) -> None:
    """Rewrite the record at `path` if it has format 1. A damaged one is left for the budget."""
    if not path.exists():
        return
    with locked(path.with_suffix(".lock")), suppress(LookupError, TypeError, ValueError):
        if (state := json.loads(path.read_bytes()))["format"] == 1:
            totals = [state["spent"][unit] for unit in ("tokens", "usd")]
            write_json(path, state | {"format": 2, "undivided": totals})
