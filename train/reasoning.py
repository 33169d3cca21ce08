"""Letting a student that was trained on reasoning reason, whatever its chat template's default."""

from core.data.reading.layouts import read_samples
from core.models.chat import ChatFormat
from core.models.chat_template import ChatTemplate
from core.schema.record import Message
from core.store.steps import Source

_THINKING_BY_DEFAULT = "{%- set enable_thinking = enable_thinking | default(true) %}"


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
