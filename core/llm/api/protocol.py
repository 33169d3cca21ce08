"""Encoding requests and decoding responses for OpenAI-compatible APIs."""

import json
import re
from contextlib import suppress
from typing import Any

from core.llm.messages import TOP_TOKENS, Completion, Finish, Request, chances_of, parse_count
from core.system.console import printable, warn_once

_MAX_STOP_STRINGS = 4  # OpenAI's limit. `decode` applies any further stop strings itself.
BYTES_PER_TOKEN = 4  # to estimate token counts when a server reports no usage
_FINISHES: dict[str, Finish] = {
    **dict.fromkeys(("stop", "eos", "eos_token", "end", "end_turn", "stop_sequence"), "stop"),
    **dict.fromkeys(("length", "model_length", "max_tokens", "max_output_tokens"), "length"),
    **dict.fromkeys(("content_filter", "refusal", "safety", "recitation", "sensitive"), "refused"),
}
# Finish reasons after which the request is retried.
_ABORTED = {"abort", "aborted", "error", "insufficient_system_resource"}
_VERSION = re.compile(r"([-:@](\d{4}-\d\d-\d\d|\d{4,8}|latest))+$")
_TEXT_PARTS = ("text", "output_text")
_THOUGHT = re.compile(r"\s*<thought>(.*?)(?:</thought>\s*|$)", re.S)  # Gemini's form of a trace


def encode(request: Request, model: str) -> tuple[str, dict[str, Any]]:
    """Return the URL path and the JSON body for `request`."""
    sampling = request.sampling
    body = {
        "model": model,
        "seed": request.seed,
        "temperature": sampling.temperature,
        "top_p": sampling.top_p,
        "max_tokens": sampling.max_tokens,
    }
    if sampling.top_k:
        body["top_k"] = sampling.top_k
    if request.stop:
        body["stop"] = request.stop[:_MAX_STOP_STRINGS]
    if request.wants_chances:
        body |= {"logprobs": True, "top_logprobs": TOP_TOKENS}
    body |= sampling.extra_body
    if request.messages:
        return "/chat/completions", body | {"messages": request.messages}
    return "/completions", body | {"prompt": request.text}


def parsed(content: bytes) -> Any:
    """Parse a response body as JSON. Raise ValueError, describing the body, if it is not JSON."""
    try:
        return json.loads(content)
    except (RecursionError, ValueError):
        text = content.decode(errors="replace")
        kind = "a web page" if text.lstrip().startswith("<") else "no JSON"
        raise ValueError(
            f"its answer is {kind}, so base_url may lead to a proxy or a login page: {text}"
        ) from None


def usage_in(answer: Any) -> tuple[int, int] | None:
    """Return the prompt and completion tokens billed, or None if they are not reported."""
    usage = answer.get("usage") if isinstance(answer, dict) else None
    if not isinstance(usage, dict):
        return None
    prompt = parse_count(usage.get("prompt_tokens", usage.get("input_tokens")))
    completion = parse_count(usage.get("completion_tokens", usage.get("output_tokens")))
    # Some servers count reasoning tokens only in the total.
    completion = max(completion, parse_count(usage.get("total_tokens")) - prompt)
    return (prompt, completion) if prompt or parse_count(usage.get("total_tokens")) else None


def decode(answer: Any, request: Request) -> Completion:
    """Return the completion in a server's JSON answer. Raise ValueError if missing or aborted."""
    try:
        choice = answer["choices"][0]
        # Gemini adds its cause, as in "content_filter: RECITATION", and may send no message.
        reason = (choice.get("finish_reason") or "").partition(":")[0].lower()
        if request.messages:
            message = (choice.get("message") or {}) if reason else choice["message"]
        else:
            message = {"content": choice["text"]}
        full_text, reasoning = _text_and_reasoning(message)
        first_token = ((choice.get("logprobs") or {}).get("content") or [{}])[0]
        top = first_token.get("top_logprobs") or ()
        chances = chances_of(
            (str(entry["token"]), min(0, float(entry["logprob"]))) for entry in top
        )
    except (AttributeError, LookupError, TypeError, ValueError):
        raise ValueError(f"the answer holds no reply: {answer}") from None
    if reason in _ABORTED:
        raise ValueError(f"it broke off the reply ({reason})")
    prompt, completion = usage_in(answer) or (request.size // BYTES_PER_TOKEN, 0)
    completion = completion or len(reasoning + full_text) // BYTES_PER_TOKEN
    finish = "refused" if message.get("refusal") else _finish(reason, completion, request)
    text, cached = request.cut(full_text), 0
    with suppress(LookupError, TypeError):
        cached = parse_count(answer["usage"]["prompt_tokens_details"]["cached_tokens"])
    served_as = printable(" ".join(str(answer.get("model") or "").split())[:200])
    finish = "stop" if text != full_text else finish
    return Completion(text, finish, prompt, completion, chances, cached, served_as, reasoning)


def _text_and_reasoning(message: Any) -> tuple[str, str]:
    """Return a message's text, and the reasoning that it holds apart from the text."""
    content = message.get("content") or ""
    listed = content if isinstance(content, list) else [content]
    parts: list[Any] = [{"text": part} if isinstance(part, str) else part for part in listed]
    text = "".join(part["text"] for part in parts if part.get("type", "text") in _TEXT_PARTS)
    if thought := _THOUGHT.match(text):
        return text[thought.end() :], thought[1]
    thinking = [part for part in parts if part.get("type") in ("thinking", "reasoning")]
    fields = map(message.get, ("reasoning_content", "reasoning", "reasoning_details"))
    return text, next(filter(None, map(_words_in, [*fields, thinking])), "")


def _words_in(trace: Any) -> str:
    """Return the text of a trace, which may be nested in parts. Encrypted parts have none."""
    if isinstance(trace, list):
        return "".join(map(_words_in, trace))
    if isinstance(trace, dict):
        return _words_in(trace.get("text") or trace.get("thinking") or trace.get("summary"))
    return trace if isinstance(trace, str) else ""


def _finish(reason: str, completion_tokens: int, request: Request) -> Finish:
    """Map a server's `finish_reason` to a `Finish`. If it is missing, infer it from the length."""
    if not reason:
        return "length" if completion_tokens >= request.sampling.max_tokens else "stop"
    if reason not in _FINISHES:
        warn_once(f"replies that end with finish_reason={reason[:40]!r} count as cut off")
    return _FINISHES.get(reason, "length")


def is_same_model(asked: str, served: str) -> bool:
    """Return whether two names mean the same model, ignoring an owner prefix or version suffix.

    For example, a request for gpt-4o may be served as gpt-4o-2024-08-06.
    """
    asked, served = (name.rstrip("/").rpartition("/")[2].lower() for name in (asked, served))
    return asked == served or asked.removesuffix("-latest") == _VERSION.sub("", served)
