"""The less usual layouts of data, and what a command says of the fields that it took."""

import json

import pytest

from core.config import configure
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.system.hashing import digest
from synth.clean import CleanCommand
from tests.support.commands import jsonl, rows


def turn(role, content, **more):
    return {"role": role, "content": content, **more}


ASK, YES, NO = turn("user", "ask"), turn("assistant", "yes"), turn("assistant", "no")
BY_LANGUAGE = {"language": [1, 2, 3, 3], "solution": ["no", "no", "yes", "no"]}
PAIRS = {
    "query beside imports": {"prompt": "import re\n", "query": "ask", "response": "yes"},
    "query alone": {"query": "ask", "answer": "yes"},
    "a query that is the answer": {"prompt": "ask", "query": "SELECT 1", "response": "yes"},
    "input and output": {"input": "ask", "output": "yes"},
    "solutions as a list": {"question": "ask", "solutions": ["yes", "also"]},
    "solutions as JSON": {"question": "ask", "solutions": json.dumps(["yes", "also"])},
    "a gold solution": {"problem": "ask", "buggy_solution": "no", "gold_standard_solution": "yes"},
    "the first that is filled": {"prompt": "ask", "gold_solution": None, "responses": ["yes"]},
    "a chat prompt and a response": {"prompt": [ASK], "response": "yes"},
    "a chat prompt and a completion": {"prompt": [ASK], "completion": "yes"},
    "a chat prompt and responses": {"prompt": [ASK], "responses": ["yes", "no"]},
    "a chat prompt and a turn": {"messages": [ASK], "output": [YES]},
    "turns in a table": {"prompt": json.dumps([ASK]), "completion": json.dumps([YES])},
    "languages": {"question": "ask", "solutions": BY_LANGUAGE},
    "languages as JSON": {"question": "ask", "solutions": json.dumps(BY_LANGUAGE)},
    "languages by name": {
        "question": "ask",
        "solutions": [
            {"language": "CPP", "solution": "no"},
            {"language": "PYTHON3", "solution": "yes"},
        ],
    },
    "MBPP": {"text": "ask", "code": "yes", "test_list": []},
    "sanitized MBPP": {"prompt": "ask", "code": "yes", "test_list": []},
    "chosen text": {"prompt": "ask", "chosen": "yes", "rejected": "no"},
    "chosen turn": {
        "conversations": [{"from": "human", "value": "ask"}],
        "chosen": {"from": "gpt", "value": "yes"},
    },
    "chosen turns": {"prompt": [ASK], "chosen": [YES], "rejected": [NO]},
    "chosen conversation": {"prompt": "ask", "chosen": [ASK, YES], "rejected": [ASK, NO]},
    "chosen alone": {"chosen": [ASK, YES], "rejected": [ASK, NO]},
}
CALLING = turn("assistant", "", tool_calls=[{"name": "shell"}])
CONVERSATIONS = {
    "system": (
        {"system": "Be brief.", "instruction": "ask", "output": "yes"},
        [turn("system", "Be brief."), ASK, YES],
    ),
    "history": (
        {"instruction": "ask", "output": "yes", "history": [["ask", "no"]]},
        [ASK, NO, ASK, YES],
    ),
    "a response after earlier turns": (
        {"prompt": [ASK, NO, ASK], "response": "yes"},
        [ASK, NO, ASK, YES],
    ),
    "tool calls": (
        {"messages": [ASK, CALLING | {"content": None}, turn("tool", "0"), YES]},
        [ASK, CALLING, turn("tool", "0"), YES],
    ),
    "thinking": (
        {"messages": [ASK, YES | {"thinking": "hm", "tool_calls": None}]},
        [ASK, YES | {"reasoning_content": "hm"}],
    ),
    "weight": ({"messages": [ASK, NO | {"weight": 0}]}, [ASK, NO | {"weight": 0}]),
}


def samples(tmp_path, *given):
    return list(read_samples(jsonl(tmp_path / "in.jsonl", given), answered=True))


def clean(tmp_path, given, *words):
    words = f"data={jsonl(tmp_path / 'in.jsonl', given)}", f"out={tmp_path / 'out'}", *words
    configure(CleanCommand, "scale=demo", "wandb.mode=disabled", *words).run()
    return rows(tmp_path / "out/data.jsonl")


@pytest.mark.parametrize("row", PAIRS.values(), ids=PAIRS)
def test_each_layout_gives_its_pair(tmp_path, row):
    (sample,) = samples(tmp_path, row)
    assert sample.conversation() == (ASK, YES)
    assert list(read_samples(tmp_path / "in.jsonl")) == [sample]  # as synth.clean reads it


@pytest.mark.parametrize(("row", "turns"), CONVERSATIONS.values(), ids=CONVERSATIONS)
def test_a_conversation_is_kept_whole_also_when_it_is_read_back(tmp_path, row, turns):
    (sample,) = samples(tmp_path, row)
    assert [*sample.messages] == turns and samples(tmp_path, sample.row()) == [sample]


def test_each_instance_is_a_pair_with_its_own_id(tmp_path):
    instances = [{"input": "1", "output": "2"}, {"input": "", "output": "0"}]
    found = samples(tmp_path, {"id": "t", "instruction": "Double.", "instances": instances})
    assert [(one.id, *one.texts()) for one in found] == [
        ("t.1", "Double.\n\n1", "2"),
        ("t.2", "Double.", "0"),
    ]


@pytest.mark.parametrize(
    ("layout", "hashed"),
    [
        ("MBPP", ("yes", "", ())),
        ("a gold solution", ("ask", "", ())),
        ("a chat prompt and responses", ("ask", "", (ASK,))),
    ],
)
def test_a_response_in_an_unusual_place_is_no_part_of_the_id(tmp_path, layout, hashed):
    (sample,) = read_samples(jsonl(tmp_path / "in.jsonl", [PAIRS[layout]]), numbered=False)
    assert sample.id == digest(*hashed)[:16]
    assert sample.snippet == ("yes" if layout == "MBPP" else "")


@pytest.mark.parametrize(
    ("layout", "column"), [("a chat prompt and responses", "responses"), ("languages", "solutions")]
)
def test_a_named_column_gives_the_response_that_it_gives_unnamed(tmp_path, capsys, layout, column):
    given = [json.loads(json.dumps(PAIRS[layout]).replace("ask", f"ask {n}")) for n in range(4)]
    renamed = [{"mine" if k == column else k: v for k, v in row.items()} for row in given]
    for data, words in ((given, []), (renamed, ["read.response=mine"])):
        assert [row["response"] for row in clean(tmp_path, data, *words)] == ["yes"] * 4
        assert "Kept 4 pairs." in (said := capsys.readouterr().err) and "same instr" not in said


def test_rows_without_a_response_are_not_called_pairs(tmp_path, capsys):
    only_cpp = {"question": "a", "solutions": {"language": [2], "solution": ["int main;"]}}
    unanswered = [only_cpp, {"content": "x = 1"}, {"problem": "b", "buggy_solution": "no"}]
    clean(tmp_path, unanswered)
    assert "Kept 3 rows without a response." in (said := capsys.readouterr().err)
    assert "read.response=FIELD" in said
    clean(tmp_path, [*unanswered, PAIRS["MBPP"]])
    assert "Kept 1 pairs and 3 rows without a response." in capsys.readouterr().err


def test_rows_that_differ_in_their_earlier_turns_are_no_duplicates(tmp_path):
    given = [{"instruction": "Print tide.", "output": "", "system": s} for s in ("Rust", "Bash")]
    assert len(clean(tmp_path, given)) == 2


def test_a_named_list_of_solutions_gives_its_first_and_is_kept(tmp_path, capsys):
    (row,) = clean(tmp_path, [{"question": "ask", "codes": '["a", "b"]'}], "read.response=codes")
    assert (row["response"], row["codes"]) == ("a", '["a", "b"]')
    assert "the instruction from 'question'" in (said := capsys.readouterr().err)
    assert "the response from 'codes'" in said


def test_a_choice_of_fields_that_looks_wrong_is_pointed_out(tmp_path, capsys):
    clean(
        tmp_path, [{"prompt": "You are kind.", "task": f"Add {n}.", "output": ""} for n in range(5)]
    )
    said = capsys.readouterr().err
    assert "the instruction from 'prompt', the response from 'output'" in said
    assert "have the same instruction" in said and "have no response" in said


@pytest.mark.parametrize(
    ("given", "message"), [([], "has no rows"), ([{"instruction": " "}], "Nothing is left")]
)
def test_no_rows_in_or_out_is_an_error(tmp_path, given, message):
    with pytest.raises(UserError, match=message):
        clean(tmp_path, given)
    assert not (tmp_path / "out/results.json").exists()


def test_the_real_leetcode_data_has_a_task_of_its_own_in_nearly_every_row(public_data):
    found = list(read_samples(public_data / "seeds/leetcode-v0.2.0-train.jsonl.gz"))
    assert len({sample.instruction for sample in found}) > 0.99 * len(found) > 1800
