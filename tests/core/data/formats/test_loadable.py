"""Files whose rows differ load with the real `datasets`, and read back as they were."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.data.formats import loadable
from core.data.formats.parquet import write_parquet
from core.data.reading.rows import read_rows
from core.data.writer import DATA, DROPPED, SampleWriter, export
from core.schema.record import Dropped, Sample
from tests.support.commands import jsonl

HEAD = 4096  # stands for the 10 MB from which `load_dataset` infers the columns
FILLER = {"text": "x" * HEAD}
SCALARS = st.sampled_from([None, True, 1, 0.5, "", "word", "2024-01-02", "2024-13-02"])
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("xy"), inner),
    max_leaves=4,
)
ROWS = st.lists(st.dictionaries(st.sampled_from("ab"), VALUES), min_size=1, max_size=4)


def loaded(path, **options):
    from datasets import load_dataset

    kind = "parquet" if path.suffix == ".parquet" else "json"
    return load_dataset(kind, data_files=str(path), split="train", **options)


def spread(rows, folder):
    """Write `rows` so far apart that `load_dataset` reads each in a chunk of its own."""
    rows = [row for one in rows for row in ({"text": "", **one}, FILLER)]
    jsonl(folder / "in.jsonl", rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loadable, "INFERRED_FROM", HEAD)
        loadable.copy_loadable([folder / "in.jsonl"], folder / "out.jsonl")
    return rows


@given(ROWS)
def test_our_reader_gets_the_same_rows_in_the_same_order(tmp_path, rows):
    rows = spread(rows, tmp_path)
    assert [row.values for row in read_rows(tmp_path / "out.jsonl")] == rows


@given(ROWS)
def test_parquet_gives_back_every_value(tmp_path, rows):
    rows = [{"a": None, "b": None} | row for row in rows]
    jsonl(tmp_path / "in.jsonl", rows)
    write_parquet(tmp_path / "in.jsonl", tmp_path / "out.parquet")
    assert [row.values for row in read_rows(tmp_path / "out.parquet")] == rows


def test_rows_that_show_all_their_columns_early_keep_their_bytes(tmp_path):
    spread([{"a": 0.5, "b": ["x"], "c": {}}, {"a": 1, "b": [], "c": {"k": 1}}, {}], tmp_path)
    assert (tmp_path / "out.jsonl").read_bytes() == (tmp_path / "in.jsonl").read_bytes()


def test_no_row_is_lost_from_a_file_that_was_cut_short(tmp_path):
    spread([{}, {}, {"a": 1}], tmp_path)
    top = [*map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines()[:3])]
    cut = [row.values for row in read_rows(jsonl(tmp_path / "cut.jsonl", top))]
    assert cut == [{"text": ""}, FILLER, {"text": "", "a": 1}]


def stored(folder, *outcomes):
    (stage := folder / "stage").mkdir(exist_ok=True)
    with SampleWriter(stage) as writer:
        for outcome in outcomes:
            writer.add(outcome)
    return stage


def test_a_file_without_rows_is_not_left_nor_that_of_an_earlier_run(tmp_path):
    export([stored(tmp_path, Sample(id="a"), Dropped(Sample(id="b"), "why"))], tmp_path)
    assert (tmp_path / DROPPED).exists()
    export([stored(tmp_path, Sample(id="a"))], tmp_path)
    assert [path.name for path in tmp_path.glob("*.jsonl")] == [DATA]


@pytest.mark.slow
def test_datasets_loads_values_that_only_python_s_json_allows(tmp_path, capsys):
    odd = Sample(id="a", response="😀\ud83d", scores={"s": math.nan}, extra={"n": 2**70})
    export([stored(tmp_path, odd, Sample(id="b", scores={"s": 0.5}, extra={"n": 1}))], tmp_path)
    row = loaded(tmp_path / DATA)[0]
    assert (row["response"], row["scores"]) == ("😀\ufffd", {"s": None})
    assert next(read_rows(tmp_path / DATA)).values["n"] == str(2**70)
    assert capsys.readouterr().err.count("In 1 of the rows") == 3


@pytest.mark.slow
@settings(max_examples=40)
@given(ROWS)
def test_datasets_loads_any_mixture_of_types(tmp_path_factory, rows):
    rows = spread(rows, folder := tmp_path_factory.mktemp("rows"))
    assert len(loaded(folder / "out.jsonl", chunksize=HEAD)) == len(rows)


@pytest.mark.slow
def test_a_run_s_large_files_load_with_plain_load_dataset(tmp_path):
    from datasets.exceptions import DatasetGenerationError

    extra = {"tests": ["assert f()"], "runs": [{"ok": True}, {"ok": False, "why": "no"}]}
    early = [Sample(id=str(n), instruction="q", response="a" * 10_000) for n in range(1100)]
    late = Sample(id="late", parents=("0",), scores={"quality": 0.5}, extra=extra)
    samples = *early, late.with_reasoning("Think.")
    stage = stored(tmp_path, *samples, *(Dropped(sample, "why") for sample in samples))
    with pytest.raises(DatasetGenerationError):
        loaded(stage / DATA)
    export([stage], tmp_path)
    for name in (DATA, DROPPED):
        by_id = {row["id"]: row for row in loaded(tmp_path / name)}
        row = by_id["late"]
        assert len(by_id) == 1101 and by_id["0"]["tests"] is None
        assert (row["parents"], row["scores"]) == (["0"], late.scores) and row | extra == row
        assert row["messages"][1]["reasoning_content"] == "Think."
