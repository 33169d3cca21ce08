from dataclasses import asdict
from itertools import combinations
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from eval.statistics import (
    holm,
    interval,
    mean_interval,
    needed,
    paired,
    pass_at_k,
    pass_rates,
)


@given(st.lists(st.booleans(), min_size=1, max_size=9), st.integers(1, 9))
def test_pass_at_k_is_the_mean_over_every_choice_of_k_samples(verdicts, k):
    k = min(k, len(verdicts))
    expected = fmean(any(chosen) for chosen in combinations(verdicts, k))
    assert pass_at_k(len(verdicts), sum(verdicts), k) == pytest.approx(expected)


def test_tasks_weigh_the_same_and_k_is_bounded_by_the_fewest_samples():
    rates = pass_rates([[True] + [False] * 9, [False] * 5])
    assert rates.pop("intervals").keys() == rates.keys()
    assert rates == pytest.approx({"pass@1": 0.05, "pass@5": 0.25})


@given(st.lists(st.booleans(), min_size=1, max_size=300))
def test_with_one_sample_to_a_task_the_interval_is_scipys_wilson(verdicts):
    wilson = stats.binomtest(sum(verdicts), len(verdicts)).proportion_ci(method="wilson")
    assert interval([*map(float, verdicts)]) == pytest.approx(list(wilson), abs=1e-9)


def test_nine_tasks_won_and_one_lost_worked_by_hand():
    a, b = [0] * 9 + [1] + [1] * 90, [1] * 9 + [0] + [1] * 90
    found = paired([a], [b])
    assert (found.won, found.lost, found.difference) == (9, 1, pytest.approx(0.08))
    assert found.p == pytest.approx(2 * (1 + 10) / 2**10)
    assert paired([a], [a]).p == 1


@pytest.mark.parametrize("lift", [0, 0.1, 0.2, -0.3])
def test_with_many_tasks_p_comes_close_to_scipys_flips(lift):
    gains = np.random.default_rng(0).choice([-1, -2 / 3, -1 / 3, 1 / 3, 2 / 3, 1], 60)
    gains[: round(abs(lift) * 60)] = np.sign(lift) / 3
    drawn = stats.permutation_test((gains,), np.sum, permutation_type="samples", rng=0).pvalue
    noise = 2 * np.sqrt(drawn * (1 - drawn / 2) / 9999)
    assert paired([np.zeros(60)], [gains]).p == pytest.approx(drawn, abs=3 * noise + 1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_the_exact_tests_and_the_t_test_are_scipys(seed):
    draws = np.random.default_rng(seed)
    gains = draws.choice([-0.7, -0.2, 0.1, 0.2, 0.6], 5 + seed)
    exact = stats.permutation_test((gains,), np.sum, permutation_type="samples")
    assert paired([0 * gains], [gains]).p == pytest.approx(exact.pvalue)
    wins = draws.random(20 + 300 * seed) < 0.53
    assert paired([~wins], [wins]).p == pytest.approx(stats.binomtest(wins.sum(), len(wins)).pvalue)
    a, b = draws.random((3, 9)), draws.random((2 + seed, 9))
    are_alike = stats.bartlett(a.mean(1), b.mean(1)).pvalue > 0.05
    expected = stats.ttest_ind(a.mean(1), b.mean(1), equal_var=are_alike).pvalue
    assert paired(a, b).p_over_seeds == pytest.approx(expected)
    expected = stats.ttest_1samp(b.mean(1), a[0].mean()).pvalue
    assert paired(a[:1], b).p_over_seeds == paired(b, a[:1]).p_over_seeds == pytest.approx(expected)
    ends = stats.ttest_1samp(a[0], 0).confidence_interval()
    assert mean_interval(a[0]) == pytest.approx(list(ends))


def test_holms_correction_worked_by_hand():
    assert holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])


def test_a_heavier_test_gets_more_of_the_level_and_passes_it_on():
    assert holm([0.04, 0.01, 0.2], [8, 1, 1]) == pytest.approx([0.05, 0.05, 0.2])
    assert holm([0.5, 0.01, 0.2], [8, 1, 1]) == pytest.approx([0.5625, 0.1, 0.5625])


def test_arms_share_their_estimate_of_luck_only_if_they_vary_alike():
    a, b, alike, wild = np.array([[0, 1, 3], [4, 6, 7], [1, 2, 4], [0, 90, 200]], float)

    def p(first, second, *others):
        sides = (np.outer(side, [1, 1]) for side in (first, second))
        return paired(*sides, rates=False, others=others).p_over_seeds

    error = np.sqrt(np.mean([arm.var(ddof=1) for arm in (a, b, alike)]) * 2 / 3)
    assert p(a, b, alike) == pytest.approx(2 * stats.t.sf((b - a).mean() / error, 6))
    assert p(a, b, wild) == pytest.approx(stats.ttest_ind(a, b).pvalue)
    assert p(a, wild) == pytest.approx(stats.ttest_ind(a, wild, equal_var=False).pvalue)


def simulated(draws, tasks, samples, seeds=1, luck=0.0, gain=0.0):
    """Two sides on one draw of tasks, most of them plainly easy or hard. The true mean is 0.6."""
    chances = draws.beta(0.6, 0.4, tasks)

    def run(lift):
        lift += draws.normal(0, luck)
        own = chances + lift * ((1 - chances) / 0.4 if lift > 0 else chances / 0.6)
        return draws.binomial(samples, own.clip(0, 1)) / samples

    return [run(0.0) for _ in range(seeds)], [run(gain) for _ in range(seeds)]


@pytest.mark.parametrize(
    ("tasks", "samples", "seeds", "luck", "trials"),
    [
        (164, 1, 1, 0, 2000),
        (40, 1, 1, 0, 2000),
        pytest.param(164, 10, 1, 0, 1000, marks=pytest.mark.slow),
        pytest.param(164, 1, 3, 0.05, 1000, marks=pytest.mark.slow),
    ],
)
def test_equal_models_seldom_differ_and_intervals_cover(tasks, samples, seeds, luck, trials):
    draws, counts = np.random.default_rng(0), np.zeros(3)
    for _ in range(trials):
        a, b = simulated(draws, tasks, samples, seeds, luck)
        found, (low, high) = paired(a, b), interval(a[0].tolist())
        counts += [found.p <= 0.05, found.interval[0] <= 0 <= found.interval[1], low <= 0.6 <= high]
    rejected, difference_covered, score_covered = counts / trials
    print(f"rejected {rejected:.1%}; covered {difference_covered:.1%} and {score_covered:.1%}")
    assert 0.01 < rejected < 0.065 and 0.93 < difference_covered < 0.985
    assert luck or 0.93 < score_covered < 0.97  # A score's interval is that of one trained model.


def test_lucky_training_runs_seldom_pass_for_a_gain_over_a_fixed_model():
    draws, shown, over_tasks = np.random.default_rng(0), [], []
    for _ in range(300):
        untuned = draws.normal(size=(1, 12))
        tuned = untuned + draws.normal(size=(3, 1)) + draws.normal(0, 0.3, (3, 12))
        shown.append(paired(untuned, tuned, rates=False).p <= 0.05)
        over_tasks.append(paired(untuned, [tuned.mean(0)], rates=False).p <= 0.05)
    assert np.mean(shown) < 0.075 and np.mean(over_tasks) > 0.5


def test_scoring_one_model_three_times_is_no_more_evidence_than_scoring_it_once():
    draws = np.random.default_rng(0)
    fixed = draws.normal(size=(1, 12))
    tuned = fixed + 1 + draws.normal(0, 0.5, (3, 1))
    expected = stats.ttest_1samp(tuned.mean(1), fixed.mean()).pvalue
    assert paired([*fixed] * 3, tuned, rates=False).p_over_seeds == pytest.approx(expected)


def test_a_fixed_side_needs_as_many_seeds_as_a_one_sample_test():
    row = {"tasks": 300, "error_over_tasks": 0.0, "error_over_seeds": 0.01 / 3**0.5}
    # A gap of one standard deviation: 10 runs in a one-sample t-test, by Cohen's tables.
    assert needed(row | {"seeds": [1, 3], "level": 0.05}, 0.01)[1] == 10


def test_a_true_difference_of_the_detectable_size_is_shown_about_four_times_in_five():
    draws = np.random.default_rng(0)
    size = np.mean([paired(*simulated(draws, 378, 1, gain=0.07)).detectable for _ in range(100)])
    shown = [paired(*simulated(draws, 378, 1, gain=size)).p <= 0.05 for _ in range(500)]
    assert 0.72 < np.mean(shown) < 0.88


def test_with_the_tasks_that_are_said_to_be_needed_a_gap_is_shown_four_times_in_five():
    draws = np.random.default_rng(0)

    def compared(tasks):  # B wins 12% of the tasks and loses 8%.
        gains = draws.choice([1, -1, 0], tasks, p=[0.12, 0.08, 0.8])
        return paired([(gains < 0) * 1.0], [(gains > 0) * 1.0])

    pilot = asdict(compared(5000)) | {"tasks": 5000, "seeds": [1, 1], "level": 0.025}
    tasks, seeds = needed(pilot, 0.04)
    assert seeds == 1 and 0.72 < np.mean([compared(tasks).p <= 0.025 for _ in range(300)]) < 0.86
