"""What 520cfed and d9c4193 spent in a folder still counts against a budget."""

import json

import pytest

from core.errors import UserError
from core.migration.spending import upgrade_spending
from core.store.budget import Account, Amount, Budget, Spender

PRICES = {"m": (0.001, 0.004)}


def record(folder, usd):
    spent, reserved = {"tokens": 1000, "usd": usd}, {"killed": [100, 0.5, 0]}
    state = {"format": 1, "spent": spent, "reserved": reserved, "excess": 0}
    (path := folder / ".spent.json").write_text(json.dumps(state))
    return path


def covers(path, usd):
    return Spender(Account(str(path), Budget(usd=10), prices=PRICES)).covers(
        Amount(), Amount(1, usd)
    )


# 1,000 tokens cost from $1 to $4, so less than $1 shows that some had no price.
@pytest.mark.parametrize(("recorded", "left"), [(0, 5.5), (0.5, 5.5), (2, 7.5)])
def test_tokens_without_a_price_count_at_the_highest(tmp_path, recorded, left):
    upgrade_spending(path := record(tmp_path, recorded))
    assert not covers(path, left + 0.01) and covers(path, left - 0.01)


def test_a_second_upgrade_changes_nothing(tmp_path):
    upgrade_spending(path := record(tmp_path, 0))
    Spender(Account(str(path))).settle("batch", Amount(500, 1))
    before = path.read_bytes()
    upgrade_spending(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("text", ["", "[]", '{"format": 1}'])
def test_a_damaged_record_is_left_for_the_budget_to_refuse(tmp_path, text):
    upgrade_spending(path := tmp_path / ".spent.json")
    assert not [*tmp_path.iterdir()]
    path.write_text(text)
    upgrade_spending(path)
    assert path.read_text() == text
    with pytest.raises(UserError, match="damaged"):
        covers(path, 0)
