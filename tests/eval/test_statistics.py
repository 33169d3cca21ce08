from itertools import combinations
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eval.statistics import pass_at_k, pass_rates


@given(st.lists(st.booleans(), min_size=1, max_size=9), st.integers(1, 9))
def test_pass_at_k_is_the_mean_over_every_choice_of_k_samples(verdicts, k):
    k = min(k, len(verdicts))
    expected = fmean(any(chosen) for chosen in combinations(verdicts, k))
    assert pass_at_k(len(verdicts), sum(verdicts), k) == pytest.approx(expected)


def test_tasks_weigh_the_same_and_k_is_bounded_by_the_fewest_samples():
    rates = pass_rates([[True] + [False] * 9, [False] * 5])
    assert rates == pytest.approx({"pass@1": 0.05, "pass@5": 0.25})
