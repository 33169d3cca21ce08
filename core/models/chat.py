"""Tokenizing conversations with a chat template, in the same way for training and generation."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any, Literal

from core.errors import UserError
from core.models.chat_template import REPLY, ChatTemplate
from core.models.tokenizer import load_tokenizer, require_round_trip, without_prefix_space
from core.schema.record import Message

# "chat" uses the model's chat template, "base" treats it as a base model, and "auto" chooses with
# `is_chat_model`.
Prompting = Literal["auto", "base", "chat"]
IGNORED = -100  # the label of a token that is excluded from the loss

# The template for base models. It uses only ordinary words and the model's own start and end
# tokens, so fine-tuning does not begin with untrained embeddings.
PLAIN_TEMPLATE = (
    "{{ bos_token if bos_token and bos_token != eos_token else '' }}"
    "{% for message in messages %}"
    "{% if message.role == 'assistant' %}{{ '### Response\n' + message.content + eos_token }}"
    "{% elif message.role == 'user' %}{{ '### Instruction\n' + message.content + '\n\n' }}"
    "{% else %}{{ message.content + '\n\n' }}{% endif %}"
    "{% endfor %}"
    "{% if add_generation_prompt %}{{ '### Response\n' }}{% endif %}"
)

# A pair of these encloses text that is tokenized literally, even if it spells a special token.
# Unicode reserves this noncharacter for a program's internal use.
_LITERAL = "\ufdd0"
# Our two marker characters and lone surrogates. In input text they are replaced with U+FFFD.
_UNENCODABLE = re.compile(f"[{_LITERAL}{REPLY}\ud800-\udfff]")


def is_chat_model(folder: Path) -> bool:
    """Return whether a model has a chat template and stops at the token that ends its responses.

    Having a template is not enough: Qwen's base models, among others, ship with a template whose
    end token they never learned.
    """
    if not _has_template(folder):
        return False
    chat = ChatFormat(folder)
    return chat.end_of_reply is not None and chat.end_of_reply in chat.declared_end_tokens


def _has_template(folder: Path) -> bool:
    config = folder / "tokenizer_config.json"
    in_config = config.is_file() and json.loads(config.read_bytes()).get("chat_template")
    return bool(in_config) or (folder / "chat_template.jinja").is_file()


def shared_start(one: Sequence[int], other: Sequence[int]) -> int:
    """Return the length of the common prefix of two token sequences."""
    differing = (index for index, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differing, min(len(one), len(other)))


def carries_loss(turn: Message) -> bool:
    """Return whether a turn is trained on: it is an assistant turn whose `weight` is not 0."""
    return turn["role"] == "assistant" and turn.get("weight") not in (0, "0")


def _assistant_turn(text: str) -> Message:
    return Message(role="assistant", content=text)


class ChatFormat:
    """A tokenizer with its chat template, which converts messages to tokens and tokens to text.

    If a message spells out a special token, such as `<|im_end|>`, it is tokenized as ordinary text.
    """

    def __init__(self, folder: Path, *, plain: bool = False) -> None:
        """Load the tokenizer. Use `PLAIN_TEMPLATE` if `plain` is set or it has no template."""
        self.tokenizer: Any = load_tokenizer(folder)
        require_round_trip(self.tokenizer)
        if plain or not self.tokenizer.chat_template:
            self.tokenizer.chat_template = PLAIN_TEMPLATE
        self._template = ChatTemplate(self.tokenizer)
        added = self.tokenizer.added_tokens_decoder
        self._added_token_ids = {id_ for id_, token in added.items() if token.content.strip()}
        special = sorted((t.content for t in added.values() if t.special), key=len, reverse=True)
        self._special = re.compile("|".join(map(re.escape, special)) or "(?!)")
        generation = folder / "generation_config.json"
        listed = (
            json.loads(generation.read_bytes()).get("eos_token_id") if generation.exists() else []
        )
        listed = listed if isinstance(listed, list) else [listed]
        # The end tokens that the tokenizer and generation_config.json declare.
        self.declared_end_tokens = [self.tokenizer.eos_token_id, *listed]
        self.end_of_reply: int | None = None  # the token with which the template ends a response
        # If the template cannot label a conversation, the model can still continue plain text.
        with suppress(UserError):
            example = [Message(role="user", content="a"), Message(role="assistant", content="b")]
            self.end_of_reply = self.labelled(example)[0][-1]
        ends = [self.end_of_reply, *self.declared_end_tokens]
        self.end_tokens: list[int] = [id_ for id_ in dict.fromkeys(ends) if id_ is not None]

    @classmethod
    def for_training(cls, folder: Path, prompting: Prompting) -> "ChatFormat":
        """Return the format to fine-tune in: the model's own template, or the plain one."""
        plain = prompting == "base" or (prompting == "auto" and not is_chat_model(folder))
        return cls(folder, plain=plain)

    def text(self, text: str) -> list[int]:
        """Tokenize `text` without a template, as a prompt for a base model to continue."""
        cleaned = _UNENCODABLE.sub("\ufffd", text)
        return list(self.tokenizer(cleaned, split_special_tokens=True)["input_ids"])

    def prompt(self, messages: Sequence[Message], prefill: str = "", **variables: Any) -> list[int]:
        """Tokenize `messages` as a prompt for the next response, which starts with `prefill`.

        `variables` are for the template. They do not apply to a prefilled response.
        """
        turns = [self._escaped(message) for message in messages]
        if not prefill:
            return self._encode(self._template.prompt(turns, **variables))[0]
        parts = self._template.parts(
            [*turns, self._escaped(_assistant_turn(prefill))], _LITERAL * 2
        )
        return self._encode("".join(parts[:-1]))[0]

    def labelled(self, messages: Sequence[Message]) -> tuple[list[int], list[int]]:
        """Return a conversation's token ids and labels, for training.

        Only responses that carry loss, and their end tokens, are labelled. Both lists stop at the
        last labelled token.
        """
        parts = self._template.parts([self._escaped(turn) for turn in messages], _LITERAL * 2)
        ends = list(accumulate(map(len, parts)))
        ids, offsets = self._encode("".join(parts))
        labels = [IGNORED] * len(ids)
        last = -1
        responses = (turn for turn in messages if turn["role"] == "assistant")
        for response, start, end in zip(responses, ends[::2], ends[1::2], strict=False):
            if carries_loss(response):
                first = next(i for i, (_, stop) in enumerate(offsets) if stop > start)
                last = self._end_token(ids, offsets, end)
                labels[first : last + 1] = ids[first : last + 1]
        return ids[: last + 1], labels[: last + 1]

    def decode(self, ids: Sequence[int], after: Sequence[int] = ()) -> str:
        """Return the text of `ids`, which follow the tokens `after`.

        Some tokenizers drop a leading space unless they also decode the preceding tokens.
        """
        # The context must not begin inside a character, which has up to four tokens.
        for count in range(4, 8):
            if not (before := self._decode(after[-count:])).startswith("\ufffd"):
                break
        return self._decode([*after[-count:], *ids])[len(before) :]

    def _decode(self, ids: Sequence[int]) -> str:
        options = {"skip_special_tokens": True, "clean_up_tokenization_spaces": False}
        return str(self.tokenizer.decode(list(ids), **options))

    def _end_token(self, ids: list[int], offsets: list[tuple[int, int]], reply_end: int) -> int:
        """Return the index of the first added token at or after the text offset `reply_end`."""
        for index, (start, _) in enumerate(offsets):
            if start >= reply_end and ids[index] in self._added_token_ids:
                return index
        raise UserError(
            f"The chat template of {self.tokenizer.name_or_path} ends a reply with no end token.\n"
            "Use the model as a base model: student.prompting=base."
        )

    def _escaped(self, turn: Message) -> Message:
        escaped = Message(role=turn["role"], content=self._escape(turn["content"]))
        if reasoning := turn.get("reasoning_content"):
            escaped["reasoning_content"] = self._escape(reasoning)
        return escaped

    def _escape(self, content: str) -> str:
        """Enclose each special token that `content` spells out in `_LITERAL` markers."""
        cleaned = _UNENCODABLE.sub("\ufffd", content)
        return self._special.sub(lambda token: f"{_LITERAL}{token[0]}{_LITERAL}", cleaned)

    def _encode(self, text: str) -> tuple[list[int], list[tuple[int, int]]]:
        """Return the token ids of escaped text, and each token's character offsets in it."""
        ids: list[int] = []
        offsets: list[tuple[int, int]] = []
        position = 0
        for number, piece in enumerate(text.split(_LITERAL)):
            backend = self._continuing if number else self.tokenizer.backend_tokenizer
            backend.encode_special_tokens = number % 2 == 1
            # The template has already added the start token.
            encoded = backend.encode(piece, add_special_tokens=False)
            ids += encoded.ids
            offsets += [(position + a, position + b) for a, b in encoded.offsets]
            position += len(piece) + 1
        return ids, offsets

    @cached_property
    def _continuing(self) -> Any:
        """The tokenizer for a piece in the middle of a text, where no space may be added."""
        return without_prefix_space(self.tokenizer.backend_tokenizer)
