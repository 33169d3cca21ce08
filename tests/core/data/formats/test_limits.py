"""Files that would take too much time or memory are refused, and large honest ones are not."""

import gzip
import json
import random

import pyarrow
import pytest
from pyarrow import parquet

from core.data.formats import tables, text
from core.data.formats.limits import LONGEST_TEXT
from core.data.reading.layouts import read_samples
from core.data.reading.rows import read_rows
from core.data.reading.sample_files import program_row, read_programs
from core.errors import UserError
from tests.support.commands import jsonl

ROW = b'{"instruction": "a"}\n'
LONGEST = 10_000  # stands for the limit on a row, to which any file may unpack


@pytest.mark.parametrize(("codec", "name"), [("gzip", "a.gz"), ("zstd", "a.zst")])
@pytest.mark.parametrize("filler", [b"\n", b" ", ROW])
def test_a_file_that_expands_too_much_is_refused_before_any_row(tmp_path, codec, name, filler):
    (tmp_path / name).write_bytes(pyarrow.compress(ROW + filler * 500_000, codec, True))
    with pytest.raises(UserError, match="unpacks to more than 100 times its size"):
        next(read_rows(tmp_path / name, longest=LONGEST))


def test_a_small_file_may_be_repetitive_and_a_varied_one_large(tmp_path):
    varied = b"".join(b'{"n": %d}\n' % n for n in range(LONGEST))
    for content, longest in ((ROW * LONGEST, LONGEST * len(ROW)), (varied, LONGEST)):
        (tmp_path / "a.gz").write_bytes(gzip.compress(content))
        assert len([*read_rows(tmp_path / "a.gz", longest=longest)]) == LONGEST


def test_endless_blank_lines_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_BLANK_LINES", 3)
    (tmp_path / "a.jsonl").write_bytes((ROW + b"\n \n\n") * 2)
    assert len([*read_rows(tmp_path / "a.jsonl")]) == 2
    (tmp_path / "a.jsonl").write_bytes(ROW + b"\n" * 4)
    with pytest.raises(UserError, match="more than 3 blank lines"):
        [*read_rows(tmp_path / "a.jsonl")]


def test_the_limit_on_a_row_of_a_table_counts_all_its_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "LONGEST_ROW", 50)
    (tmp_path / "a.csv").write_text("question,answer\n" + "a,b\n" * 20 + 'a,"' + "b\n" * 30 + '"')
    with pytest.raises(UserError, match="line 22 begins a row of more than"):
        [*read_rows(tmp_path / "a.csv")]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["a" * 1_000_000], "more than 100 times"),
        ([""] * 100_000, "more than 100 times"),
        (["a" * 5000] * 1000, "more than 1,000 times"),
        (["a", random.Random(0).randbytes(LONGEST).hex()], "row 2 begins a row of more than"),
    ],
    ids=["compressed", "empty rows", "one value repeated", "a long row"],
)
def test_parquet_has_the_same_limits(tmp_path, texts, message):
    table = pyarrow.table({"instruction": texts})
    parquet.write_table(table, tmp_path / "a.parquet", compression="zstd", write_statistics=False)
    with pytest.raises(UserError, match=message):
        [*read_rows(tmp_path / "a.parquet", longest=LONGEST)]


def test_the_text_of_an_example_or_a_program_has_a_lower_limit_than_other_columns(tmp_path):
    long = "x" * (LONGEST_TEXT + 1)
    path = jsonl(tmp_path / "a.jsonl", [{"task_id": 1, "prompt": "a", "solution": long}])
    with pytest.raises(UserError, match="line 1 has a text of 4,000,002 characters"):
        next(read_samples(path))
    with pytest.raises(UserError, match="line 1 has a text of 4,000,001 characters"):
        program_row(next(read_programs(path)))
    (tmp_path / "a.jsonl").write_text(json.dumps({"prompt": "a", "input_output": long}))
    assert next(read_samples(path)).extra == {"input_output": long}
