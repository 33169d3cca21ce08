import json

import pytest

from core.errors import UserError
from eval.compare import compare_folders
from tests.support.commands import jsonl, run


def folder(path, arms, /, sha256="a" * 64, benchmark="b", **results):
    """`arms` has each one's verdicts as a string of 0 and 1."""
    path.mkdir()
    scores = [
        {"arm": arm, "benchmark": benchmark, "sha256": sha256, "version": "v"} for arm in arms
    ]
    (path / "results.json").write_text(json.dumps({"format": 1, "scores": scores, **results}))
    verdicts = [
        {"arm": arm, "benchmark": benchmark, "task_id": f"T/{n}", "passed": mark == "1"}
        for arm, marks in arms.items()
        for n, mark in enumerate(marks)
    ]
    jsonl(path / "verdicts.jsonl", verdicts)
    return str(path)


@pytest.mark.slow
def test_the_command_tells_a_real_difference_from_noise_and_names_the_tasks(tmp_path):
    one = folder(tmp_path / "a=1,b=2", {"base": "0" * 20, "tuned": "1" * 10 + "0" * 10})
    other = folder(tmp_path / "other", {"mine": "0" + "1" * 11 + "0" * 9})
    assert "B is better" in run("eval.compare", f"{one}:base", one)
    output = run("eval.compare", one, other, "--json", tmp_path / "found.json")
    assert "not settled" in output and "left out: 1" in output
    (row,) = json.loads((tmp_path / "found.json").read_text())["comparisons"]
    assert (row["tasks_won"], row["tasks_lost"], row["tasks"]) == (["T/10", "T/11"], ["T/0"], 20)


@pytest.mark.parametrize(("record", "is_shown"), [({"training": {}}, False), ({}, True)])
def test_one_run_each_tells_two_models_apart_but_not_their_data(tmp_path, record, is_shown):
    a = folder(tmp_path / "a", {"x": "0" * 50}, arm="x", **record)
    b = folder(tmp_path / "b", {"y": "1" * 50}, arm="y", **record)
    assert compare_folders(a, b)["primary"][0]["shown"] == is_shown


def test_one_lucky_seed_is_no_finding(tmp_path):
    for seed, passes in enumerate([50, 51, 95]):
        folder(tmp_path / f"a{seed}", {"x": "1" * (50 + seed % 2) + "0" * (50 - seed % 2)})
        folder(tmp_path / f"b{seed}", {"x": "1" * passes + "0" * (100 - passes)})
    listed = ",".join(f"{tmp_path}/a{seed}" for seed in range(3))
    (row,) = compare_folders(listed, f"{tmp_path}/b*")["comparisons"]
    assert (row["seeds"], row["won"], row["lost"]) == ([3, 3], 45, 0)
    assert row["difference"] == pytest.approx(0.15) and not row["shown"]


@pytest.mark.parametrize(
    ("settings", "suffix", "message"),
    [
        ({"sha256": "b" * 64}, "", "different data"),
        ({"benchmark": "other"}, "", "no benchmark in common"),
        ({"hardware": "x86"}, "", "precisions of gpu and x86"),
        ({}, ":tund", "Did you mean 'tuned'"),
        ({}, "/nowhere", "no folder"),
        ({}, "/..", "no scores"),
    ],
)
def test_what_cannot_be_compared_is_refused(tmp_path, settings, suffix, message):
    a = folder(tmp_path / "a", {"x": "01"}, hardware="gpu")
    b = folder(tmp_path / "b", {"tuned": "11"}, **settings)
    with pytest.raises(UserError, match=message):
        compare_folders(a, b + suffix)
