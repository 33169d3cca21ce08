"""Tokenizing training data into the rows of `input_ids` and `labels` that the trainer reads.

The data is tokenized in shards on disk. The processes of a run divide the shards among them, and a
resumed run reuses the finished ones.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from core.data.reading.layouts import read_samples, samples_in
from core.data.reading.rows import read_rows
from core.data.reading.survey import survey
from core.data.writer import DROPPED
from core.errors import UserError
from core.models import hub
from core.models.chat import IGNORED, ChatFormat, carries_loss
from core.models.chat_template import ChatTemplate, RefusedConversation
from core.models.loading import context_length
from core.schema.record import Dropped, Message, Sample
from core.store.steps import Source, Summary, Workspace
from core.system.files import concatenate, write_json, write_jsonl
from core.system.ranks import Rank
from train.settings import Student

Example = dict[str, list[int]]  # input_ids and labels
# A dummy example that is appended as the data set's last row. It carries no loss, and pads a batch
# so that all processes get the same number of examples.
FILLER: dict[str, Any] = {"input_ids": [0, 0], "labels": [IGNORED, IGNORED]}
REFUSED = "refused by the chat template"
_SHARDS_FOLDER, _SHARD_SIZE = "examples", 20_000
_THINKING_BY_DEFAULT = "{%- set enable_thinking = enable_thinking | default(true) %}"


def format_of(student: Student, max_length: int) -> tuple[ChatFormat, int]:
    """Return the student's chat format, and `max_length` capped at its context length."""
    folder = hub.model_folder(student.model)
    chat = ChatFormat.for_training(folder, student.prompting)
    return chat, min(max_length, context_length(folder))


def placed_samples(data: Source) -> Iterator[tuple[str, Sample]]:
    """Yield each sample of `data`, after its file and line or row."""
    for number, row in enumerate(read_rows(data)):
        yield from ((row.place, sample) for sample in samples_in(row, number, answered=True))


def tokenize(
    data: Source,
    chat: ChatFormat,
    max_length: int,
    workspace: Workspace,
    withheld: Callable[[Sample], Dropped | None] = lambda _: None,
) -> None:
    """Tokenize the training data into the scratch folder, but for what `withheld` drops."""
    write_shards(
        placed_samples(data),
        lambda sample: withheld(sample) or example_of(sample, chat, max_length),
        workspace.scratch / _SHARDS_FOLDER,
    )


def tokenized(workspace: Workspace, max_length: int) -> tuple[Any, Summary]:
    """Return the training data as `read_shards` does. The first process writes dropped.jsonl."""
    folder = workspace.scratch / _SHARDS_FOLDER
    if not Rank.own().number:
        drops = (path.with_suffix(".jsonl") for path in sorted(folder.glob("*.json")))
        concatenate(drops, workspace.folder / DROPPED)
    return read_shards(folder, max_length, "train")


def write_shards(
    samples: Iterator[tuple[str, Sample]],
    encode: Callable[[Sample], Example | Dropped],
    folder: Path,
) -> None:
    """Encode this process's shards of the samples into `folder`, skipping finished ones."""
    rank = Rank.own()
    for number, shard in enumerate(iter(lambda: list(islice(samples, _SHARD_SIZE)), [])):
        path = folder / f"{number:06}.json"
        if number % rank.of == rank.number and not path.exists():
            _write_shard([_with_row_number(place, encode(one)) for place, one in shard], path)


def read_shards(folder: Path, max_length: int, purpose: str) -> tuple[Any, Summary]:
    """Return all shards as one on-disk `Dataset`, and the counts of examples, tokens and drops.

    The columns are `input_ids`, `labels` and `length`, and the last row is `FILLER`. `purpose` is
    "train" or "validate", for the error if no example is left.
    """
    from datasets import Dataset, concatenate_datasets

    paths = sorted(folder.glob("*.json"))
    counts, reasons = Counter[str](), Counter[str]()
    for shard_summary in (json.loads(path.read_bytes()) for path in paths):
        counts.update(shard_summary["counts"])
        reasons.update(shard_summary["reasons"])
    if not counts:
        reasons_text = (
            ", ".join(f"{reason} ({count})" for reason, count in reasons.items()) or "none"
        )
        raise UserError(
            f"No pair is left to {purpose} on. Dropped here: {reasons_text}.\n"
            f"Check the data, and train.max_length against its pairs: the limit is {max_length}."
        )
    shards = [Dataset.from_file(str(path.with_suffix(".arrow"))) for path in paths]
    filler = Dataset.from_list([FILLER | {"length": 0}], _features())
    return concatenate_datasets([*shards, filler]), {**counts, "dropped": dict(reasons)}


def _with_row_number(place: str, outcome: Example | Dropped) -> Example | Dropped:
    """Add the line or row number to the detail of an example that the chat template refused.

    The file's path is left out, because it would differ between runs.
    """
    if not (isinstance(outcome, Dropped) and outcome.reason == REFUSED):
        return outcome
    return replace(outcome, detail=f"{place.rpartition(', ')[2]}: {outcome.detail}")


def _write_shard(outcomes: list[Example | Dropped], path: Path) -> None:
    """Write a shard's drops, examples and counts. The counts come last and mark it as complete."""
    from datasets.arrow_writer import ArrowWriter

    dropped = [outcome for outcome in outcomes if isinstance(outcome, Dropped)]
    write_jsonl(path.with_suffix(".jsonl"), (outcome.row() for outcome in dropped))
    counts = Counter[str]()
    with ArrowWriter(features=_features(), path=str(path.with_suffix(".arrow"))) as writer:
        for example in (outcome for outcome in outcomes if not isinstance(outcome, Dropped)):
            length = len(example["labels"])
            writer.write({**example, "length": length})
            labelled = length - example["labels"].count(IGNORED)
            counts.update(kept=1, tokens=length, labelled_tokens=labelled)
        writer.finalize()
    write_json(path, {"counts": counts, "reasons": Counter(outcome.reason for outcome in dropped)})


def _features() -> Any:
    from datasets import Features, List, Value

    number = Value("int32")
    return Features(input_ids=List(number), labels=List(number), length=number)


def example_of(sample: Sample, chat: ChatFormat, max_length: int) -> Example | Dropped:
    """Tokenize one sample, or return it dropped if it cannot be trained on.

    A sample that is too long is dropped rather than truncated, because a truncated response would
    teach the model not to stop.
    """
    turns = sample.conversation()
    if any("tool_calls" in turn or turn["role"] == "tool" for turn in turns):
        return Dropped(sample, "has tool calls")
    if not (sample.instruction.strip() and sample.response.strip()):
        return Dropped(sample, "no response" if sample.instruction.strip() else "no instruction")
    if not any(map(carries_loss, turns)):
        return Dropped(sample, "every response has weight 0")
    try:
        ids, labels = chat.labelled(turns)
    except RefusedConversation as refusal:
        return Dropped(sample, REFUSED, str(refusal))
    if len(ids) > max_length:
        return Dropped(sample, "too long", f"{len(ids)} tokens")
    return {"input_ids": ids, "labels": labels}


def check_pairs(data: Source) -> None:
    """Raise `UserError` if a data file has no example with a response.

    The output of another step does not exist yet, so it is not checked.
    """
    if isinstance(data, str) and not sum(
        bool(sample.response.strip()) for sample in read_samples(data, answered=True)
    ):
        raise UserError(
            f"{data} holds no pair with a response.\n"
            "`codebreeder synth.run synth=answers` turns questions into pairs."
        )
    survey(data, answered=True)


def allow_reasoning(chat: ChatFormat, data: Source) -> None:
    """Make thinking the default of `chat`'s template, if most responses in `data` reason.

    Some templates, such as Qwen3.5's non-thinking one, end the prompt with an empty think block
    unless they are told otherwise. No example with reasoning starts like that, and a student
    cannot reason after it.
    """
    template, question = ChatTemplate(chat.tokenizer), [Message(role="user", content="a")]

    def closes_thinking(**variables: bool) -> bool:
        return template.prompt(question, **variables).rstrip().endswith("</think>")

    if closes_thinking() and not closes_thinking(enable_thinking=True) and _mostly_reasons(data):
        chat.tokenizer.chat_template = _THINKING_BY_DEFAULT + chat.tokenizer.get_chat_template()


def _mostly_reasons(data: Source) -> bool:
    responses = (sample.conversation()[-1] for sample in read_samples(data, answered=True))
    return sum(1 if _has_trace(response) else -1 for response in responses) > 0


def _has_trace(response: Message) -> bool:
    thought, closed, _ = response["content"].partition("</think>")
    return bool(response.get("reasoning_content") or (closed and thought.strip() != "<think>"))
