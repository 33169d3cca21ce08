"""The `read` settings."""

import pytest

from core.config import configure
from core.errors import UserError
from synth.analyze import AnalyzeCommand
from synth.clean import CleanCommand
from tests.core.data.reading.test_layouts import pairs
from tests.support.commands import jsonl, rows

GOOD = '{"instruction": "é", "response": "b"}\n'.encode()


@pytest.fixture
def clean(tmp_path):
    def run(data, *words):
        shared = ["scale=demo", f"out={tmp_path}/out", "wandb.mode=disabled"]
        found = configure(CleanCommand, f"data={data}", *shared, *words).run()
        return rows(tmp_path / "out/data.jsonl"), found["skipped_rows"]

    return run


def test_other_columns_are_named_and_broken_rows_are_skipped_only_on_request(tmp_path):
    (tmp_path / "my data.csv").write_text("Frage;Antwort;prompt\na;b;c\nbroken\nd;e;f\n")
    words = [
        f"data={tmp_path}/my data.csv",
        "scale=demo",
        f"out={tmp_path}/out",
        "wandb.mode=disabled",
    ]
    words += ["read.instruction=frage", "read.response=Antwort"]
    with pytest.raises(UserError, match=r"my data\.csv, line 3"):
        configure(CleanCommand, *words).run()
    assert configure(CleanCommand, *words, "read.skip_broken=true").run()["skipped_rows"] == 1
    assert pairs(tmp_path / "out/data.jsonl") == [("a", "b"), ("d", "e")]


def test_a_header_is_found_by_the_names_that_are_given(clean, tmp_path):
    (tmp_path / "a.csv").write_text("task;reply\nShow a, code, output;x\ncode;output\n")
    kept, _ = clean(tmp_path / "a.csv", "read.instruction=task", "read.response=reply")
    assert [row["response"] for row in kept] == ["x", "output"]


@pytest.mark.parametrize(
    "rival",
    [
        {"response": "old"},
        {"Output": "old"},
        {"messages": [{"role": "user", "content": "old"}]},
    ],
)
def test_a_named_field_beats_the_usual_ones_which_are_kept(clean, tmp_path, rival):
    data = jsonl(tmp_path / "a.jsonl", [{"q": "a", "r": "", **rival}])
    (row,), _ = clean(data, "read.instruction=q", "read.response=r")
    assert (row["instruction"], row["response"]) == ("a", "")
    assert all(row[f"original_{name}"] == value for name, value in rival.items())


def test_a_name_that_the_only_file_lacks_is_refused(clean, tmp_path):
    data = jsonl(tmp_path / "a.jsonl", [{"instruction": "a", "output": "b", "better": "c"}])
    with pytest.raises(UserError, match=r"(?s)has no field beter.*Did you mean 'better'"):
        clean(data, "read.response=beter")


def test_a_name_that_one_of_two_files_lacks_is_mentioned(tmp_path, capsys):
    one, other = (jsonl(tmp_path / f"{n}.jsonl", [{"prompt": "a", n: "b"}]) for n in ("r", "s"))
    words = f"data={one}", f"compare.other={other}", "read.response=r", f"out={tmp_path}/out"
    configure(AnalyzeCommand, *words, "scale=demo").checked_store()
    assert "s.jsonl has no field r," in capsys.readouterr().err


@pytest.mark.parametrize(
    "content",
    [
        b'{"instruction": "x",\n' + GOOD,
        b"[INFO] started\n" + GOOD,
        GOOD + GOOD[:18],
        GOOD + b'{"task_id": 1, "instruction": "x", "response": [1]}',
    ],
    ids=["first row cut", "a log's line", "cut inside a character", "a list"],
)
def test_a_broken_row_is_skipped_wherever_it_stands(clean, tmp_path, content):
    (tmp_path / "a.jsonl").write_bytes(content)
    with pytest.raises(UserError, match=rf"a\.jsonl, line {1 + content.startswith(GOOD)}"):
        clean(tmp_path / "a.jsonl")
    kept, skipped = clean(tmp_path / "a.jsonl", "read.skip_broken=true")
    assert ([row["instruction"] for row in kept], skipped) == (["é"], 1)


def test_the_data_sets_to_compare_are_read_alike(tmp_path):
    data = jsonl(tmp_path / "a.jsonl", [{"q": f"a {n}", "response": "b"} for n in range(4)])
    words = [f"data={data}", f"compare.other={data}", "read.instruction=q", f"out={tmp_path}/out"]
    found = configure(AnalyzeCommand, *words, "scale=demo", "wandb.mode=disabled").run()
    assert found["datasets"].keys() == {"data", "other"}
