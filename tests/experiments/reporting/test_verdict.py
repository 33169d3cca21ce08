"""The sentences of a verdict, on made-up results."""

import json

import pytest

from experiments.reporting.publishing import results_of
from experiments.reporting.study import Study
from experiments.reporting.verdict import verdict_of
from tests.support.commands import jsonl, rows
from tests.support.studies import study_of


def verdict(folder, base=range(20), **arms):
    return verdict_of(study_of(folder, {"base": [base], **arms})).splitlines()


def test_arms_that_all_beat_the_untuned_student_can_still_tie(tmp_path):
    answer, gains, doubt, seeds = verdict(
        tmp_path, both=[range(100)], one=[range(4, 110)], other=[range(2, 101)]
    )
    assert answer == "No arm wins: the 3 arms tie in pass@1, within noise."
    assert (
        gains
        == '"both", "one" and "other" are better than the untuned student in pass@1 on humaneval.'
    )
    # 9 tasks won and 2 lost give a standard error of 1.7 points, and 80% power takes 2.8 of those.
    assert "4.8 points or more was likely to be found" in doubt
    assert '3.5 points for "one" over "other" on humaneval' in doubt
    assert "tasks in place of 200" in doubt
    assert "repeats=3" in seeds


@pytest.mark.parametrize(
    ("second", "third", "answer"),
    [
        (
            140,
            101,
            '"b" is the best of the 3 arms: its pass@1 on humaneval is 70.0, against 50.5',
        ),
        (
            60,
            50,
            '"a" is the best of the 3 arms: its pass@1 on humaneval is 50.0, against 30.0',
        ),
        (140, 138, '"b" and "c" beat "a", but no arm beats all the others.'),
        (99, 50, '"a" and "b" beat "c", but no arm beats all the others.'),
        (105, 95, '"b" beats "c", but no arm beats all the others.'),
    ],
)
def test_a_winner_must_beat_every_other_arm(tmp_path, second, third, answer):
    lines = verdict(tmp_path, a=[range(100)], b=[range(second)], c=[range(third)])
    assert lines[0].startswith(answer)


def test_a_lead_that_the_tables_call_noise_is_no_win(tmp_path):
    # Six tasks won and none lost give p = 0.031, which Holm's correction doubles.
    study = study_of(tmp_path, {"base": [range(99)], "a": [range(100)], "b": [range(106)]})
    assert study.comparisons[1]["p"] < 0.05 < study.comparisons[1]["p_holm"]
    assert verdict_of(study).startswith("No arm wins")


def test_arms_that_win_on_different_benchmarks_leave_no_single_winner(tmp_path):
    def run(x, y):
        return {"x": range(x), "y": range(y)}

    lines = verdict(tmp_path, run(9, 9), a=[run(100, 50)], b=[run(50, 100)])
    assert lines[0].startswith("There is no single winner")
    assert lines[1] == (
        '"b" is better than "a" in pass@1 on y (50.0 against 25.0), but worse than "a" in pass@1 '
        "on x (25.0 against 50.0)."
    )


def test_a_single_arm_is_compared_with_the_untuned_student(tmp_path):
    assert verdict(tmp_path, mine=[range(40), range(41), range(42)]) == [
        '"mine" is better than the untuned student in pass@1 on humaneval (20.5 against 10.0).'
    ]


def test_a_gap_that_varies_with_the_seed_asks_for_more_seeds(tmp_path):
    a, b = ([range(n) for n in sizes] for sizes in ((80, 100, 120), (100, 120, 140)))
    answer, _, doubt = verdict(tmp_path, a=a, b=b)
    assert answer.startswith("No arm wins")
    # Tables of power give 21 runs a side for an effect of one deviation at a level of 0.025.
    assert doubt.endswith("would take about 21 seeds in place of 3.")


def test_an_unfinished_arm_and_a_simulated_teacher_are_named(tmp_path):
    solved = {"base": [range(9)], "a": [range(50)], "b": [range(90)], "c": [None]}
    lines = verdict_of(study_of(tmp_path, solved, simulated=True)).splitlines()
    assert lines[0].startswith('"b" wins')
    assert lines[1] == 'This may change, since "c" is unfinished.'
    assert "simulated teacher" in lines[-1]


def test_a_finer_measure_that_differs_is_named_and_wins_nothing(tmp_path):
    study_of(tmp_path, {"base": [range(9)], "data": [range(50)], "bugs": [range(50)]})
    for path in tmp_path.glob("arms/*/verdicts.jsonl"):
        bits = {"base": 0.6, "data": 0.5, "bugs": 0.4}
        jsonl(path, [row | {"bits_per_byte": bits[row["arm"]]} for row in rows(path)])
    answer, finding, *others = verdict_of(Study.of([tmp_path])).splitlines()
    assert answer.endswith("tie in pass@1, within noise, and differ only in bits per byte.")
    assert finding == (
        '"bugs" is better than "data" in bits per byte on humaneval (0.400 against 0.500). '
        "The difference could be noise in pass@1 on humaneval."
    )
    assert any("style" in line for line in others)


def test_the_gains_cover_every_arm_and_no_test_has_two_p_values(tmp_path):
    solved = {"base": [range(20)], "a": [range(28)], "b": [range(30)], "c": [range(60)]}
    found = json.loads(json.dumps(results_of(study_of(tmp_path, solved))))
    assert [row["arms"] for row in found["comparisons"]] == [["base", "a"], ["a", "b"], ["a", "c"]]
    assert [row["arms"] for row in found["gains"]] == [["base", name] for name in "abc"]
    assert found["gains"][0] == found["comparisons"][0]
