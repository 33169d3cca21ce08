"""The sentences of a verdict, and what the terminal shows, on made-up results."""

import json

import pytest

from experiments.reporting.publishing import publish, results_of, tables_as_text, verdict_as_text
from experiments.reporting.study import Study
from experiments.reporting.verdict import verdict_of
from tests.support.commands import jsonl, rows
from tests.support.studies import study_of, thrice


def verdict(folder, base=range(20), **arms):
    return verdict_of(study_of(folder, {"base": [base], **arms})).splitlines()


def edited(folder, change):
    """Read the study again, after `change` has been made to each record."""
    for path in folder.glob("arms/*/arm.json"):
        change(record := json.loads(path.read_text()))
        path.write_text(json.dumps(record))
    return Study.of([folder])


def test_one_seed_gives_scores_and_no_finding_however_wide_the_gap(tmp_path):
    study = study_of(tmp_path, {"base": [range(9)], "a": [range(50)], "b": [range(190)]})
    first, scores, gains = verdict_of(study).splitlines()
    assert first.startswith("Not settled: one seed") and "repeats=3" in first
    assert scores == 'In pass@1 on humaneval, "b" has 95.0 against 25.0 for "a".'
    assert gains == '"a" and "b" are better than the untuned student in pass@1 on humaneval.'
    assert not any(row["shown"] or row["equal"] for row in study.between_arms)
    assert "+70.0 (one seed)" in tables_as_text(study)


@pytest.mark.parametrize(
    ("second", "third", "answer"),
    [
        (
            140,
            101,
            '"b" is the best of the 3 arms in pass@1 on humaneval: 70.0 against 50.5 for "c"',
        ),
        (60, 50, '"a" is the best of the 3 arms in pass@1 on humaneval: 50.0 against 30.0 for "b"'),
        (140, 138, '"b" and "c" beat "a" in pass@1 on humaneval, but no arm beats all the others.'),
        (99, 50, '"a" and "b" beat "c" in pass@1 on humaneval, but no arm beats all the others.'),
    ],
)
def test_a_winner_must_beat_every_other_arm(tmp_path, second, third, answer):
    assert verdict(tmp_path, a=thrice(100), b=thrice(second), c=thrice(third))[0].startswith(answer)


def test_arms_are_called_equal_only_when_a_gap_that_matters_is_ruled_out(tmp_path):
    solved = {"base": [range(9)], "a": thrice(100), "b": thrice(101)}
    answer = verdict_of(study_of(tmp_path / "usual", solved))
    assert answer.startswith("The arms are equal to within 3.0 points in pass@1 on humaneval.")
    answer = verdict_of(study_of(tmp_path / "fine", solved, gap=0.01))
    assert answer.startswith("It is not settled which arm is better.") and "tie" not in answer


def test_a_gap_that_varies_with_the_seed_asks_for_more_seeds(tmp_path):
    a, b = ([range(n) for n in sizes] for sizes in ((80, 100, 120), (100, 120, 140)))
    answer, *_, doubt = verdict(tmp_path, a=a, b=b)
    assert answer.startswith("It is not settled")
    # Tables of power give 17 runs a side for an effect of one deviation at a level of 0.05.
    assert doubt.endswith("would take about 17 seeds in place of 3.")


def test_the_primary_test_pools_the_benchmarks_and_the_others_are_secondary(tmp_path):
    def runs(x, y):
        return [{"x": a, "y": b} for a, b in zip(thrice(x), thrice(y), strict=True)]

    solved = {"base": runs(9, 9)[:1], "a": runs(100, 50), "b": runs(50, 100)}
    study = study_of(tmp_path, solved)
    answer, secondary, *_ = verdict_of(study).splitlines()
    assert answer.startswith("It is not settled which arm is better. In pass@1 on x and y")
    assert secondary == (
        'In secondary measures, "a" beats "b" in pass@1 on x (50.0 against 25.0); '
        '"b" beats "a" in pass@1 on y (50.0 against 25.0).'
    )
    found = results_of(study)
    assert (found["primary"][0]["benchmarks"], found["primary"][0]["tasks"]) == (["x", "y"], 400)
    assert {row["benchmark"] for row in found["comparisons"]} == {"x", "y"}


def test_a_single_arm_is_compared_with_the_untuned_student(tmp_path):
    assert verdict(tmp_path, mine=thrice(41)) == [
        '"mine" is better than the untuned student in pass@1 on humaneval: 20.5 against 10.0.'
    ]


def test_an_unfinished_arm_and_a_simulated_teacher_are_named(tmp_path):
    solved = {"base": [range(9)], "a": thrice(50), "b": thrice(90), "c": [None]}
    lines = verdict_of(study_of(tmp_path, solved, simulated=True)).splitlines()
    assert lines[0].startswith('"b" wins')
    assert lines[1] == 'This may change, since "c" is unfinished.'
    assert "simulated teacher" in lines[-1]


@pytest.mark.parametrize(
    ("primary", "sentence"),
    [
        ("pass@1", 'In secondary measures, "bugs" beats "data" in bits per byte on humaneval'),
        ("bits_per_byte", '"bugs" wins in bits per byte on humaneval: 0.401 against 0.501'),
    ],
)
def test_a_finer_measure_wins_only_if_it_was_named_as_primary(tmp_path, primary, sentence):
    solved = {"base": [range(9)], "data": thrice(50), "bugs": thrice(50)}
    study_of(tmp_path, solved, primary=primary)
    for path in tmp_path.glob("arms/*/verdicts.jsonl"):
        bits = {"base": [0.6] * 3, "data": [0.5, 0.501, 0.502], "bugs": [0.4, 0.401, 0.402]}
        jsonl(path, [row | {"bits_per_byte": bits[row["arm"]][row["seed"]]} for row in rows(path)])
    text = verdict_of(Study.of([tmp_path]))
    assert sentence in text and "style" in text and ("wins" in text) == (primary != "pass@1")


def test_the_verdict_says_when_arms_trained_on_different_amounts(tmp_path):
    study = study_of(tmp_path, {"base": [range(9)], "a": thrice(50), "b": thrice(90)})
    assert "amount" not in verdict_of(study)

    def change(record):
        pairs, steps = {"a": (35, 8), "b": (407, 102)}[record["arm"]]
        record.update(facts={"pairs": pairs, "optimizer-steps": steps})

    study = edited(tmp_path, change)
    assert (
        'differ in examples (from 35 for "a" to 407 for "b") and in optimizer steps '
        '(from 8 for "a" to 102 for "b")'
    ) in verdict_of(study)


def test_a_model_that_mostly_gave_no_reply_is_compared_with_nothing(tmp_path):
    study_of(tmp_path, {"base": [range(1)], "mine": thrice(90)})
    study = edited(tmp_path, lambda record: record["scores"][0].update(unanswered=0.9))
    assert results_of(study)["gains"] == []
    assert "Most replies of the untuned student on humaneval were empty" in verdict_of(study)
    study = edited(tmp_path, lambda record: record["scores"][0].update(counts_unanswered=True))
    assert [row["arms"] for row in results_of(study)["gains"]] == [["base", "mine"]]


def test_the_gains_cover_every_arm_and_no_test_has_two_p_values(tmp_path):
    solved = {"base": [range(20)], "a": thrice(28), "b": thrice(30), "c": thrice(60)}
    found = json.loads(json.dumps(results_of(study_of(tmp_path, solved))))
    assert [row["arms"] for row in found["comparisons"]] == [["base", "a"], ["a", "b"], ["a", "c"]]
    assert [row["arms"] for row in found["gains"]] == [["base", name] for name in "abc"]
    assert found["gains"][0] == found["comparisons"][0]


def test_a_finding_between_arms_that_are_no_baseline_is_shown_everywhere(tmp_path):
    study = study_of(
        tmp_path, {"base": [range(9)], "a": thrice(99), "b": thrice(140), "c": thrice(60)}
    )
    publish([study], tmp_path)
    texts = [(tmp_path / name).read_text() for name in ("table.md", "table.csv", "table.tex")]
    page = (tmp_path / "report.html").read_text().partition("Every test")[0]
    assert all("c against b" in text for text in (*texts, tables_as_text(study)))
    assert '<span class="name">c against b' in page and "<th>c against b" in page


def test_the_terminal_gets_the_primary_measure_within_100_columns(tmp_path):
    def runs(count):
        return [dict.fromkeys(("basics", "humaneval", "mbpp"), one) for one in thrice(count)]

    solved = {"base": runs(9)[:1], "a" * 80: runs(50), "b": runs(90)}
    study = study_of(tmp_path, solved, columns=["pairs", "teacher-tokens", "gigabytes"])
    text = f"{tables_as_text(study)}\n{verdict_as_text(study)}"
    assert max(map(len, text.splitlines())) <= 100 and text.count("45.0 [") == 1
