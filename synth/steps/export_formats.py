"""The formats of `synth.export`. To add one, write its function and list it in `FORMATS`.

A format's function turns one sample into any number of rows. It calls `note` with whatever the
rows cannot express, and raises `Drop` for a sample that it cannot write at all.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any, NamedTuple

from core.data.evidence import Evidence
from core.data.reading.conversations import as_alpaca, as_sharegpt
from core.models.chat import carries_loss
from core.schema.record import Drop, Message, Sample
from synth.steps.rl_tasks import MBPP_TESTS, VERIFY, task_and_tests

Row = dict[str, Any]
Note = Callable[[str], None]  # takes the end of a sentence that begins "In 3 examples, "


class Format(NamedTuple):
    """One choice of `format=`."""

    rows: Callable[[Sample, Note], Iterable[Row]]
    description: str  # for the card: what the columns are, and how TRL trains on them
    answered: bool = True  # whether the input must have a column of responses
    replaces: tuple[str, ...] = ()  # columns of the input that its rows make needless


def _messages(sample: Sample, note: Note) -> Iterator[Row]:
    turns = _turns(_before_weight_0(sample, note))
    if any(map(_is_weighted, turns)):
        note("turns have a `weight`, which is written but which SFTTrainer ignores")
    yield {"messages": turns}


def _prompt_completion(sample: Sample, note: Note) -> Iterator[Row]:
    turns = _turns(sample)
    last = _last_response(turns)
    if turns[last + 1 :]:
        note("the turns after the last response to train on are left out")
    if any(map(carries_loss, turns[:last])):
        note("earlier responses are part of `prompt`, so SFTTrainer gives them no loss")
    if _is_weighted(turns[last]):
        note("the last response has a `weight`, which is written but which SFTTrainer ignores")
    yield {"prompt": turns[:last], "completion": [turns[last]]}


def _sharegpt(sample: Sample, note: Note) -> Iterator[Row]:
    # SFTTrainer renames `from` to `role` but leaves "human" and "gpt", which a chat template then
    # skips or misprints. Where there are `prompt` and `completion`, it trains on those instead.
    for row in _prompt_completion(_before_weight_0(sample, note), note):
        turns = row["prompt"] + row["completion"]
        if any(map(_is_weighted, turns)):
            note("turns have a `weight`, which `conversations` cannot hold")
        if any(map(_has_more_than_a_call, turns)):
            note("tool calls have ids, text or reasoning, which `conversations` cannot hold")
        yield as_sharegpt(turns) | row


def _alpaca(sample: Sample, note: Note) -> Iterator[Row]:
    # SFTTrainer does not know Alpaca's columns, and Alpaca's readers ignore TRL's.
    for row in _prompt_completion(_before_weight_0(sample, note), note):
        turns = row["prompt"] + row["completion"]
        if (columns := as_alpaca(turns)) is None:
            detail = "Alpaca has no tool calls, and its questions and answers alternate."
            raise Drop(sample, "does not fit alpaca", detail)
        if any(map(_is_weighted, turns)):
            note("turns have a `weight`, which Alpaca's columns cannot hold")
        yield columns | row


def _preference(sample: Sample, note: Note) -> Iterator[Row]:
    """Pair the response with the best candidate that is clearly worse, as AceCoder does."""
    if not (scored := Evidence.of(sample).scored()):
        raise Drop(sample, "not verified", VERIFY)
    if not (worse := [one for one in scored if one[1] <= _WORSE and one[0] != sample.response]):
        raise Drop(sample, "no wrong candidate")
    rejected = Message(role="assistant", content=max(worse, key=lambda one: one[1])[0])
    for row in _prompt_completion(sample, note):
        # A candidate has no reasoning, and a model must not learn to prefer whatever has some.
        if "reasoning_content" in row["completion"][0]:
            note("the reasoning is left out, since the rejected response has none")
        chosen = Message(role="assistant", content=sample.response)
        yield {"prompt": row["prompt"], "chosen": [chosen], "rejected": [rejected]}


def _rl(sample: Sample, _: Note) -> Iterator[Row]:
    task, tests = task_and_tests(sample)
    system = [turn for turn in sample.messages[:1] if turn["role"] == "system"]
    yield {"prompt": [*system, Message(role="user", content=task)], "tests": tests}


_WORSE = 0.6  # the largest fraction of the tests that a rejected response may pass
_EVIDENCE = ("tests", "interface", "candidates", "candidate_scores")
_FOR_TRL = (
    "`prompt` and `completion` repeat the conversation for TRL's SFTTrainer, which computes the "
    "loss on `completion`."
)
FORMATS = {
    "messages": Format(
        _messages,
        "`messages` holds the turns, each with `role` and `content`. TRL's SFTTrainer computes the "
        "loss on all of them, or on the responses with `assistant_only_loss=True`.",
    ),
    "prompt_completion": Format(
        _prompt_completion,
        "`completion` holds the last response, and `prompt` the turns before it. TRL's SFTTrainer "
        "computes the loss on `completion`.",
    ),
    "sharegpt": Format(
        _sharegpt, f"`conversations` holds the turns, each with `from` and `value`. {_FOR_TRL}"
    ),
    "alpaca": Format(
        _alpaca,
        "`instruction` and `output` hold the last question and its answer, and `system` and "
        f"`history` any turns before them. `input` is empty. {_FOR_TRL}",
    ),
    "preference": Format(
        _preference,
        "For `prompt`, `chosen` passes all the tests that were kept with the task, and `rejected` "
        f"at most {_WORSE:.0%} of them. TRL's DPOTrainer takes these columns.",
        replaces=_EVIDENCE,
    ),
    "rl": Format(
        _rl,
        "`tests` holds Python assertions for a response to `prompt`. TRL's GRPOTrainer takes these "
        "columns, with `codebreeder.sandbox_reward` as its reward function.",
        answered=False,
        replaces=(*_EVIDENCE, *MBPP_TESTS),
    ),
}


def _before_weight_0(sample: Sample, note: Note) -> Sample:
    """Cut a conversation before any response of weight 0, for a format that trains on them all."""
    turns = [*takewhile(lambda t: t["role"] != "assistant" or carries_loss(t), sample.messages)]
    if len(turns) == len(sample.messages) or _last_response(sample.messages) < 0:
        return sample
    if (last := _last_response(turns)) < 0:
        detail = "This format would train on it. format=prompt_completion does not."
        raise Drop(sample, "first response has weight 0", detail)
    note("the conversation ends before a response of weight 0, which would be trained on")
    return replace(sample, messages=tuple(turns[: last + 1]))


def _turns(sample: Sample) -> list[Message]:
    """Return the sample's conversation. Raises `Drop` if there is nothing to train on in it."""
    turns = [
        turn | {"tool_calls": _calls(turn["tool_calls"])} if "tool_calls" in turn else turn
        for turn in sample.conversation()
    ]
    if (last := _last_response(turns)) < 0:
        raise Drop(sample, "no response")
    if not any(turn["content"].strip() for turn in turns[:last]):
        raise Drop(sample, "no instruction")
    return turns


def _last_response(turns: Sequence[Message]) -> int:
    """Return the index of the last response to train on, or -1 if there is none."""
    return max(
        (
            index
            for index, turn in enumerate(turns)
            if carries_loss(turn) and (turn["content"].strip() or "tool_calls" in turn)
        ),
        default=-1,
    )


def _calls(calls: Any) -> list[Any]:
    """Return tool calls as chat templates take them. In ShareGPT files, they come as JSON text."""
    if isinstance(calls, str):
        with suppress(ValueError, RecursionError):
            calls = json.loads(calls)
    if isinstance(calls, list):
        return [call for item in calls for call in _calls(item)]
    is_bare = isinstance(calls, dict) and "name" in calls and "function" not in calls
    return [{"type": "function", "function": calls} if is_bare else calls]


def _is_weighted(turn: Message) -> bool:
    return turn["role"] == "assistant" and turn.get("weight", 1) not in (1, "1")


def _has_more_than_a_call(turn: Message) -> bool:
    calls = turn.get("tool_calls", [])
    has_id = "tool_call_id" in turn or any(isinstance(c, dict) and c.get("id") for c in calls)
    return has_id or bool(calls and (turn["content"] or turn.get("reasoning_content")))
