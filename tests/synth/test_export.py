"""Exports, as our own readers, `datasets` and TRL's SFTTrainer see them."""

import json
from dataclasses import replace
from functools import cache

import pytest
from huggingface_hub import DatasetCard

from core.config import configure
from core.data.formats import loadable
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.schema.record import Sample
from core.store.store import Store
from synth.clean import CleanCommand
from synth.export import ExportCommand
from synth.run import SynthCommand
from synth.steps.exporting import ExportFile
from tests.support.commands import jsonl, rows

FORMATS = ("messages", "prompt_completion", "sharegpt", "alpaca")
QUIET = ("scale=demo", "wandb.mode=disabled")
CALL = {"id": "1", "type": "function", "function": {"name": "run", "arguments": {"n": 1}}}
WEIGHT_0 = "first response has weight 0"


def turn(role, content, **more):
    return {"role": role, "content": content, **more}


ASK, ANSWER = turn("user", "Add one."), turn("assistant", "x + 1")
TALKS = {
    "plain": [ASK, ANSWER],
    "long": [turn("system", "Be brief."), ASK, ANSWER, turn("user", "Two é😀"), ANSWER],
    "thinks": [ASK, ANSWER | {"reasoning_content": "Easy."}],
    "weighted": [ASK, turn("assistant", "x - 1", weight=0), turn("user", "No."), ANSWER],
    "calls": [
        ASK,
        turn("assistant", "", tool_calls=[CALL]),
        turn("tool", "2", tool_call_id="1"),
        ANSWER,
    ],
}
ROWS = [{"id": name, "messages": turns} for name, turns in TALKS.items()]
# Like Qwen's, it prints only the roles that it knows.
TEMPLATE = (
    "{% for m in messages %}{% if m.role == 'assistant' %}{{ 'A:\n' }}"
    "{% generation %}{{ m.content + eos_token }}{% endgeneration %}"
    "{% elif m.role in ('system', 'user', 'tool') %}{{ 'Q:\n' + m.content + '\n' }}{% endif %}"
    "{% endfor %}{% if add_generation_prompt %}{{ 'A:\n' }}{% endif %}"
)


@cache
def command():
    return configure(ExportCommand, "data=none.jsonl", *QUIET)


@pytest.fixture
def export(tmp_path):
    def exported(data, format="messages", out="out", **file):
        data = jsonl(tmp_path / "in.jsonl", data) if isinstance(data, list) else str(data)
        changes = {"data": data, "format": format, "export": ExportFile(**file)}
        return replace(command(), out=str(tmp_path / out), **changes).run()["export"]

    return exported


@pytest.mark.parametrize("type_", ["jsonl", "parquet"])
@pytest.mark.parametrize("format", FORMATS)
def test_an_export_reads_back_as_the_same_conversations(export, tmp_path, format, type_):
    summary = export(ROWS, format, type=type_)
    lost = {"prompt_completion": set(), "alpaca": {"calls", "weighted"}}.get(format, {"weighted"})
    samples = list(read_samples(tmp_path / f"out/data.{type_}", answered=True))
    assert {sample.id: list(sample.conversation()) for sample in samples} == {
        name: turns for name, turns in TALKS.items() if name not in lost
    }
    assert not any(sample.extra for sample in samples)
    assert {row["id"] for row in rows(tmp_path / "out/dropped.jsonl")} == lost
    assert sum(summary["dropped"].values()) == len(lost)


def test_sharegpt_and_alpaca_have_the_columns_that_their_readers_expect(export, tmp_path):
    export(ROWS, "sharegpt")
    plain, *_, calls = (row["conversations"] for row in rows(tmp_path / "out/data.jsonl"))
    assert plain == [{"from": "human", "value": "Add one."}, {"from": "gpt", "value": "x + 1"}]
    assert [one["from"] for one in calls] == ["human", "function_call", "observation", "gpt"]
    assert json.loads(calls[1]["value"]) == {"name": "run", "arguments": {"n": 1}}
    export(ROWS, "alpaca")
    _, long, thinks = rows(tmp_path / "out/data.jsonl")
    assert [long[name] for name in ("system", "history", "instruction", "input", "output")] == [
        *("Be brief.", [["Add one.", "x + 1"]], "Two é😀", "", "x + 1")
    ]
    assert thinks["output"] == "<think>\nEasy.\n</think>\n\nx + 1"


def test_a_tool_call_in_sharegpt_s_text_form_becomes_one_that_templates_take(export, tmp_path):
    call = {"from": "function_call", "value": json.dumps(CALL["function"])}
    export([{"conversations": [{"from": "human", "value": "Go."}, call], "tools": '[{"a": 1}]'}])
    (row,) = rows(tmp_path / "out/data.jsonl")
    assert row["messages"][1]["tool_calls"] == [{"type": "function", "function": CALL["function"]}]
    assert row["tools"] == '[{"a": 1}]'


def test_what_a_format_cannot_hold_is_counted_and_said(export, tmp_path, capsys):
    odd = [[ASK, ANSWER, ASK], [ASK], [ANSWER], [ASK, ANSWER | {"weight": 0}]]
    odd += [[ASK, ANSWER | {"weight": 0.5}]]
    summary = export([*ROWS, *({"messages": turns} for turns in odd)], "sharegpt")
    assert summary["dropped"] == {"no response": 2, "no instruction": 1, WEIGHT_0: 1}
    said = capsys.readouterr().err, (tmp_path / "out/README.md").read_text()
    for note in (
        "In 2 examples, earlier responses are part of `prompt`",
        "In 1 example, turns have a `weight`",
        "In 1 example, tool calls have ids",
        "In 1 example, the turns after the last response",
    ):
        assert all(note in text for text in said)


@pytest.mark.parametrize("format", ["messages", "sharegpt", "alpaca"])
def test_no_response_of_weight_0_is_where_a_trainer_learns_it(export, tmp_path, format):
    data = [{"messages": before + TALKS["weighted"]} for before in ([ASK, ANSWER], [])]
    assert export(data, format)["dropped"] == {WEIGHT_0: 1}
    (sample,) = read_samples(tmp_path / "out/data.jsonl")
    assert sample.conversation() == (ASK, ANSWER)
    assert "x - 1" not in (tmp_path / "out/data.jsonl").read_text()


@pytest.mark.parametrize("format", ["sharegpt", "alpaca"])
def test_an_edit_to_one_copy_of_a_conversation_does_not_go_unread(export, tmp_path, format):
    export(ROWS[:1], format)
    edited = tmp_path / "edited.jsonl"
    edited.write_text((tmp_path / "out/data.jsonl").read_text().replace("x + 1", "1 + x", 1))
    with pytest.raises(UserError, match="line 1 holds one example in `prompt`"):
        next(read_samples(edited))


def test_other_columns_are_kept_but_never_under_a_name_that_a_trainer_reads(export, tmp_path):
    data = [{"messages": [ASK, ANSWER], "prompt": "p", "labels": [1], "tools": "git", "level": 3}]
    export(data)
    assert list(rows(tmp_path / "out/data.jsonl")[0]) == [
        *("id", "messages", "original_prompt", "original_labels", "original_tools", "level")
    ]
    export(data, columns=("level",))
    assert list(rows(tmp_path / "out/data.jsonl")[0]) == ["id", "messages", "level"]
    with pytest.raises(UserError, match="Did you mean 'level'"):
        export(data, columns=("levle",))


def test_what_is_pushed_has_no_column_of_the_user_s_unless_it_is_named(tmp_path):
    own = {"email": "a@b.c", "original_method": "GET"}
    sample = Sample(id="1", instruction="q", response="a", snippet="key", method="m", extra=own)
    words = f"data={jsonl(tmp_path / 'in.jsonl', [sample.row()])}", "push.to=a/b", *QUIET
    for more, columns in (([], ["method", "generation"]), (["export.columns=[email]"], ["email"])):
        result = Store(tmp_path).run(configure(ExportCommand, *words, *more).step)
        assert list(rows(result.folder / "data.jsonl")[0]) == ["id", "messages", *columns]
        assert result.summary.get("withheld") == (None if more else [*own, "snippet"])


def test_values_that_arrow_cannot_hold_are_replaced_and_counted(export, tmp_path):
    data = [{"instruction": "😀 \ud83d", "response": "NaN", "n": [2**64, 1], "x": float("nan")}]
    assert len(export(data, type="parquet")["notes"]) == 3
    (sample,) = read_samples(tmp_path / "out/data.parquet")
    assert (sample.instruction, sample.extra) == ("😀 \ufffd", {"n": [str(2**64), 1], "x": None})


def test_mistakes_end_in_a_message_and_cost_no_file(export, tmp_path):
    with pytest.raises(UserError, match="Did you mean 'sharegpt'"):
        export(ROWS, "share_gpt")
    with pytest.raises(UserError, match="Nothing is left"):
        export(ROWS[-1:], "alpaca", type="parquet")
    export(ROWS)
    with pytest.raises(UserError, match="its own input"):
        export(tmp_path / "out/data.jsonl", type="parquet")
    (tmp_path / "out/README.md").write_text("Mine.")
    with pytest.raises(UserError, match=r"README\.md was changed"):
        export(ROWS)


def test_the_card_follows_the_data_through_every_command_and_shows_no_path(export, tmp_path):
    configure(SynthCommand, "synth=answers", "synth.target=4", f"out={tmp_path}/made", *QUIET).run()
    with (tmp_path / "made/card.md").open("a") as card:  # A card may hold a teacher's path.
        card.write(f"- judge: `{tmp_path}/models/local-7b`, 1 requests\n")
        card.write(f"See {tmp_path}/notes.txt, `` {tmp_path}/a`b `` and https://example.org/a/b.\n")
    words = [f"data={tmp_path}/made/data.jsonl", f"out={tmp_path}/cleaned"]
    configure(CleanCommand, *words, *QUIET).run()
    export(tmp_path / "cleaned/data.jsonl")
    export(tmp_path / "out/data.jsonl", "alpaca", out="again")
    for folder in ("out", "again"):
        card = DatasetCard.load(tmp_path / folder / "README.md")
        assert "simulated-teacher" in card.data.tags and not card.data.license
        assert card.text.count("simulated teacher") == 1
        for fact in (
            "Method: `answers`",
            "`local-7b`",
            "See notes.txt",
            ".org/a/b",
            "Filters: ",
            "against: `demo`",
        ):
            assert fact in card.text
        assert str(tmp_path) not in card.content and "edited" not in card.text
    jsonl(tmp_path / "cleaned/data.jsonl", ROWS)
    export(tmp_path / "cleaned/data.jsonl")
    assert "may have been edited" in (tmp_path / "out/README.md").read_text()


def test_the_name_of_a_column_or_a_file_stays_text_in_the_card(export, tmp_path):
    name = "a\n---\nlicense: mit # <b>"
    export(jsonl(tmp_path / "<b>`.jsonl", [ROWS[0] | {name: 1}]))
    card = DatasetCard.load(tmp_path / "out/README.md")
    assert card.data.dataset_info["features"][-1] == {"name": name, "dtype": "int64"}
    assert not card.data.license and "`` <b>`.jsonl ``" in card.text


@pytest.mark.slow
@pytest.mark.parametrize("type_", ["jsonl", "parquet"])
def test_the_folder_and_the_file_load_when_only_late_rows_differ(export, tmp_path, type_):
    from datasets import load_dataset

    long = {"instruction": "q", "response": "a" * 10_000}
    more = {"tests": ["assert f()"], "runs": [{"ok": True}, {"why": "no"}], "share": 0.5}
    talks = {name: turns for name, turns in TALKS.items() if name != "weighted"}
    data = [long] * (loadable.INFERRED_FROM // 10_000)
    data += [row | more for row in ROWS if row["id"] in talks]
    export(data[:1], type=type_)
    assert len(load_dataset(str(tmp_path / "out"))["train"]) == 1
    export(data, type=type_)
    file = {"data_files": str(tmp_path / f"out/data.{type_}")}
    for found in (load_dataset(str(tmp_path / "out")), load_dataset(type_.rstrip("l"), **file)):
        assert found.num_rows == {"train": len(data)}
        late = [row for row in found["train"] if row["id"] in TALKS]
        assert {row["id"]: row["messages"] for row in late} == talks
        assert all(row | more == row for row in late)


@pytest.mark.slow
@pytest.mark.parametrize("type_", ["jsonl", "parquet"])
@pytest.mark.parametrize("format", FORMATS)
def test_sfttrainer_trains_on_an_export_as_it_is(export, tiny_model, tmp_path, format, type_):
    from datasets import load_dataset
    from transformers import AutoTokenizer
    from trl import SFTConfig, SFTTrainer

    export([row | {"labels": ["easy"], "prompt": "p"} for row in ROWS], format, type=type_)
    tokenizer = AutoTokenizer.from_pretrained(tiny_model, chat_template=TEMPLATE)
    data = load_dataset(str(tmp_path / "out"), split="train")
    for assistant_only in (False, True)[: 1 + (format == "messages")]:
        options = {"max_steps": 1, "use_cpu": True, "bf16": False, "save_strategy": "no"}
        config = SFTConfig(str(tmp_path / "sft"), assistant_only_loss=assistant_only, **options)
        trainer = SFTTrainer(
            str(tiny_model), config, train_dataset=data, processing_class=tokenizer
        )
        assert 0 < trainer.train().training_loss < 20
        for row in trainer.train_dataset:
            turns, end = TALKS[row["id"]], tokenizer.eos_token
            whole = tokenizer.apply_chat_template(turns, tokenize=False)
            answers = [one["content"] + end for one in turns if one["role"] == "assistant"]
            expected = "".join(answers) if assistant_only else whole
            assert tokenizer.decode(row["input_ids"]) == whole
            trained = tokenizer.decode([token for token in row["labels"] if token != -100])
            assert trained == (expected if format == "messages" else answers[-1])
            assert "x - 1" not in trained  # It has weight 0.
