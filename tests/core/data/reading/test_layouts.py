import csv
import gzip
import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.data.formats import json_rows
from core.data.reading.layouts import read_samples
from core.data.reading.rows import read_rows
from core.errors import UserError
from core.schema.record import Dropped, Sample
from core.system.files import write_jsonl
from tests.support.commands import jsonl

ROW = {"instruction": "Sag grüß\u2028dich", "response": "b"}
LINE = json.dumps(ROW, ensure_ascii=False)


def pairs(path, **options):
    return [(s.instruction, s.response) for s in read_samples(str(path), **options)]


@pytest.mark.parametrize(
    "content",
    [
        f"{LINE}\n{LINE}".encode(),
        f"\ufeff{LINE}\r\n\r\n{LINE}\r\n".encode(),
        f"{LINE}\n{LINE}\n".encode("utf-16"),
        json.dumps([ROW, ROW], indent=2).encode(),
        json.dumps({"name": "x", "data": [ROW, ROW]}, indent=2).encode(),
        (json.dumps(ROW, indent=2) * 2).encode(),
        f"{LINE}\r{LINE}".encode("utf-16-be"),
    ],
    ids=["plain", "windows", "utf-16", "array", "wrapped", "pretty", "no mark"],
)
def test_every_usual_encoding_gives_the_same_pairs(tmp_path, content):
    (tmp_path / "data").write_bytes(content)
    assert pairs(tmp_path / "data") == [(ROW["instruction"], "b")] * 2


@pytest.mark.parametrize(
    "row",
    [
        {"instruction": "a\n\nx", "output": "b"},
        {"instruction": "a", "input": "x", "output": "b"},
        {"Problem": "a\n\nx", "Solution": "b"},
        {
            "messages": [
                {"role": "user", "content": "a\n\nx"},
                {"role": "assistant", "content": "b"},
            ]
        },
        {
            "prompt": [{"role": "user", "content": [{"type": "text", "text": "a\n\nx"}]}],
            "completion": [{"role": "assistant", "content": "b"}],
        },
        {"conversations": [{"from": "human", "value": "a\n\nx"}, {"from": "gpt", "value": "b"}]},
    ],
)
def test_every_usual_layout_gives_the_same_pair(tmp_path, row):
    assert pairs(jsonl(tmp_path / "data.jsonl", [row])) == [("a\n\nx", "b")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{LINE}\n{{oops\n".encode(), "line 2 is not JSON"),
        (f"{LINE}\n3\n".encode(), "line 2 is not an object"),
        (b'{"text": "a"}', "no instruction. Its fields are: text"),
        (b'{"instruction": "a"}', "no response"),
        (b'{"instruction": [3], "response": "b"}', "is list, not text"),
        (b'{"breeder_format": 2}', "Upgrade"),
        ('{"instruction": "Привет"}'.encode("cp1251"), "line 1 is not UTF-8"),
        (LINE.encode() + '\n{"é": 1}'.encode("cp1252"), "line 2 is not UTF-8"),
        (f"[\n{LINE},\n{{oops}},\n{LINE}]".encode(), "line 3 is not JSON"),
        (f"[\n{LINE},\n".encode(), "line 3 is not JSON"),
        (b'instruction,response\n"a\nb",c\nd,e,f\n', "line 4 has 3 cells"),
        (b'instruction,response\n"a,b\nc,d\n', "line 2 is not CSV"),
        (b"instruction,response,Response\na,b,c\n", "two columns response"),
        (b"PK\x03\x04", "workbook"),
        (b"Sort a list.\n", r"\.txt"),
        pytest.param(b'{"a":' * 100_000, "nested too deeply", id="deep"),
        pytest.param(
            LINE[:-1].encode() + b',"x":' + b"[" * 70 + b"]" * 70 + b"}", "64 deep", id="nested"
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_fault(tmp_path, content, message):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(UserError, match=message):
        pairs(tmp_path / "data", answered=True)


@given(st.text(), st.text(), st.lists(st.text(), max_size=3), st.integers(0, 9))
def test_a_written_sample_is_read_back_whole(tmp_path, instruction, response, parents, generation):
    sample = Sample(
        id="1",
        instruction=instruction,
        response=response,
        parents=tuple(parents),
        generation=generation,
        scores={"quality": 0.5},
        extra={"licence": response},
    )
    write_jsonl(tmp_path / "data.jsonl", [sample.row()])
    assert list(read_samples(tmp_path / "data.jsonl")) == [sample]


def test_what_the_datasets_library_saves_is_read(tmp_path):
    from datasets import Dataset

    Dataset.from_list([ROW]).to_parquet(tmp_path / "data.parquet")
    Dataset.from_list([ROW]).save_to_disk(tmp_path / "saved")
    assert pairs(tmp_path / "data.parquet") == pairs(tmp_path / "saved") == [tuple(ROW.values())]


CODE = 'def f(x):\n\tif x:\n        return "é;1,2"  \n'
TABLE = [["What is {x} or ${y}?", CODE], ["NA", "None"], ["Long", "x" * 200_000]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("name", "delimiter"), [("a.csv", ","), ("a.csv", ";"), ("a.TSV", "\t")])
def test_a_spreadsheets_file_gives_the_pairs_of_a_clean_one(tmp_path, encoding, name, delimiter):
    text = io.StringIO()
    title = [["Tasks, as of May", "", ""], [], [" Question", "ANSWER ", ""]]
    body = [[*row, ""] for row in (TABLE[0], ["", ""], *TABLE[1:])]
    csv.writer(text, delimiter=delimiter).writerows([*title, *body, []])
    (tmp_path / name).write_bytes(text.getvalue().encode(encoding))
    assert pairs(tmp_path / name) == [tuple(row) for row in TABLE]


@pytest.mark.parametrize("delimiter", ",;")
def test_a_space_after_each_delimiter_is_no_text_unless_the_header_has_none(tmp_path, delimiter):
    body = '1, Add., "    return a, b"\n'.replace(", ", f"{delimiter} ", 2)
    (tmp_path / "a.csv").write_text("id, question, answer\n".replace(",", delimiter) + body)
    assert pairs(tmp_path / "a.csv") == [("Add.", "    return a, b")]
    (tmp_path / "a.csv").write_text("question,answer\nAdd.,    return a\n".replace(",", delimiter))
    assert pairs(tmp_path / "a.csv") == [("Add.", "    return a")]


@given(
    st.lists(
        st.tuples(*[st.text("ab \"',;\t\n\u2028é[{", min_size=1).filter(str.strip)] * 2), min_size=1
    )
)
def test_any_text_comes_back_from_a_table_and_from_an_array(tmp_path, monkeypatch, texts):
    monkeypatch.setattr(json_rows, "_SMALLEST_READ", 1)
    with (tmp_path / "a.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("instruction", "response"), *texts])
    rows = [{"instruction": a, "response": b} for a, b in texts]
    (tmp_path / "a.json").write_text(json.dumps(rows, indent=1, ensure_ascii=False))
    assert pairs(tmp_path / "a.csv") == pairs(tmp_path / "a.json") == texts


PIECES = ["code", "output", "answer", "a b", ",", ", ", ";", "|", "\t", '"', "\n"]
CELLS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=7).map("".join).filter(str.strip)


@settings(max_examples=300)
@given(
    st.sampled_from([["instruction", "kind", "field"], ["id", "Question", "Answer"]]),
    st.sampled_from(",;\t"),
    st.sampled_from([[], ["Tasks"], ["Tasks, as of May"], ["Set 1", "in May"]]),
    st.lists(st.tuples(CELLS, CELLS, CELLS), min_size=1, max_size=4),
)
def test_no_row_passes_for_the_header(tmp_path, header, delimiter, title, body):
    with (tmp_path / "a.csv").open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([title, header, *body])
    assert [row.values for row in read_rows(tmp_path / "a.csv")] == [
        dict(zip(header, cells, strict=True)) for cells in body
    ]


@pytest.mark.parametrize(
    ("text", "first", "warns"),
    [
        ("task,kind\nAdd,math\nSort,code\n", {"task": "Add", "kind": "math"}, False),
        ('instruction\n"Log id, code, time"\n', {"instruction": "Log id, code, time"}, False),
        (
            "Set 1;Problem;\nid;Problem;Solution\n1;a;b",
            {"id": "1", "Problem": "a", "Solution": "b"},
            True,
        ),
        ("Problem\nproblem,solution\na,b", {"problem": "a", "solution": "b"}, True),
        ("Tasks, May\nproblem,solution\na,b", {"problem": "a", "solution": "b"}, True),
    ],
)
def test_a_title_is_told_from_a_header_and_is_mentioned(tmp_path, capsys, text, first, warns):
    (tmp_path / "a.csv").write_text(text)
    assert next(read_rows(tmp_path / "a.csv")).values == first
    assert ("line 2 is read as the header" in capsys.readouterr().err) == warns


def test_a_field_with_one_of_our_names_is_kept_beside_ours(tmp_path):
    theirs = {"method": "GET", "generation": "text", "original_method": 1, "reason": "why"}
    (sample,) = read_samples(jsonl(tmp_path / "a.jsonl", [ROW | theirs]))
    expected = {"original_original_method": "GET", "original_method": 1, "method": ""}
    expected |= {"original_generation": "text", "generation": 0}
    assert sample.row().items() >= (expected | {"reason": "why"}).items()
    dropped = Dropped(sample, "ours").row()
    assert dropped.items() >= (expected | {"reason": "ours", "original_reason": "why"}).items()


def test_a_task_that_lists_the_names_of_columns_is_no_header(tmp_path):
    (tmp_path / "a.txt").write_text(task := "Store a quiz's id, question, answer, and score")
    assert pairs(tmp_path / "a.txt") == [(task, "")]


def test_plain_text_has_a_task_to_a_line(tmp_path):
    (tmp_path / "a.txt.gz").write_bytes(gzip.compress(b"[easy] Sort, fast.\r\n\r\n  Add.\r\n"))
    assert pairs(tmp_path / "a.txt.gz") == [("[easy] Sort, fast.", ""), ("  Add.", "")]


@pytest.mark.parametrize("text", ["{0}\n{1}\n", "[{0},{1}]", "[\n{0},\n{1}]"])
def test_the_limit_is_on_a_row_and_not_on_a_line_of_many(tmp_path, text):
    (tmp_path / "a.json").write_text(text.format(LINE, LINE))
    assert len(list(read_rows(tmp_path / "a.json", longest=len(LINE) + 5))) == 2
    (tmp_path / "a.json").write_text(text.format(LINE, json.dumps({"instruction": "x" * 200_000})))
    with pytest.raises(UserError, match="a row of more than"):
        list(read_rows(tmp_path / "a.json", longest=1000))
