"""Equal arms seldom get a finding, and a true gain is found. perf/verdicts.py has more trials."""

import pytest
from scipy import stats

from experiments.arms.repeats import LOOKS
from perf.verdicts import false_findings, findings_among_real_pairs, power


def test_two_seeds_of_one_real_method_never_differ():
    assert findings_among_real_pairs() == (0, 33)


@pytest.mark.slow
@pytest.mark.parametrize(("looks", "trials"), [((3,), 600), ((5,), 300), (LOOKS, 100)])
def test_equal_arms_get_no_more_findings_than_5_percent_allows(looks, trials):
    found = round(trials * false_findings(trials, [2, 2], looks))
    assert stats.binomtest(found, trials, 0.05, alternative="greater").pvalue > 0.05


@pytest.mark.slow
def test_three_points_are_found_half_the_time_and_nearly_always_with_more_seeds():
    assert power(600, 0.03, 1, (3,))[0] > 0.47
    found, seeds = power(50, 0.03, 1, LOOKS)
    assert found > 0.85 and seeds < 8
