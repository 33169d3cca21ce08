"""Adapting requests to what one server accepts, and turning its answers into completions."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from core.errors import UserError
from core.llm.api import failures, protocol
from core.llm.api.failures import Failure
from core.llm.api.providers import SUBSTITUTE
from core.llm.api.settings import ApiSettings
from core.llm.messages import Completion, Request
from core.llm.metering import Bill
from core.system.console import warn_once

# Ollama keeps half of its context window, at least 1,024 tokens, of a prompt that does not fit.
# Code and prose have about 4 bytes per token, so 7 show a cut prompt. So do 5, if the count is also
# a window's size, which is a power of two, give or take the few tokens of its start.
_FEWEST_KEPT_TOKENS, _SURE_BYTES_PER_TOKEN, _SUSPECT_BYTES_PER_TOKEN, _START_TOKENS = 1000, 7, 5, 5
_LONGEST_WAIT_SECONDS = 3600  # whatever a server asks for


class TransientError(Exception):
    """An attempt failed in a way that a retry may fix.

    `answered` means that the server dealt with the request, so the prompt may be the cause.
    `wait` is the seconds that the answer's headers ask for.
    """

    def __init__(
        self, trouble: str, *, rate_limited: bool = False, answered: bool = False, wait: float = 0
    ) -> None:
        self.trouble, self.rate_limited, self.answered = trouble, rate_limited, answered
        self.retry_after = min(wait or failures.delay_in(trouble), _LONGEST_WAIT_SECONDS)


class Unexplained(UserError):
    """A request has failed for good, and only another one can show if its prompt is the cause."""

    def dropping(self) -> Completion:
        """Return what stands for the response, once the server has answered another prompt."""
        warn_once("the server refuses some prompts and answers others, so it costs those examples")
        return Completion("", "refused")


class Dialect:
    """Writes a teacher's requests and reads the answers. It learns from the server's refusals.

    `defaults` are further parameters for every request, which the request's own replace.
    `served_as` is the model name that came with the teacher's cached responses.
    """

    def __init__(
        self, teacher: ApiSettings, defaults: Mapping[str, Any], served_as: str = ""
    ) -> None:
        self._teacher, self._quirks, self._defaults = teacher, teacher.quirks, defaults
        self._served_as = served_as
        self._refused: set[str] = set(teacher.omit)
        self._limits: dict[str, int] = {}
        # Reasoning models refuse `max_tokens`, and learning that would take a whole batch.
        self._prefers_new_name = teacher.batch and teacher.provider_name in ("openai", "azure")

    def encode(self, request: Request) -> tuple[str, dict[str, Any]]:
        """Return the URL path and the JSON body for `request`."""
        if not self._quirks.takes_blank_stops:  # `decode` still applies them to the response.
            request = replace(request, stop=tuple(filter(str.strip, request.stop)))
        path, body = protocol.encode(request, self._teacher.model)
        body |= {name: min(body[name], most) for name, most in self._limits.items() if name in body}
        if "max_tokens" in self._refused or (self._prefers_new_name and request.messages):
            body["max_completion_tokens"] = body.pop("max_tokens")
        return path, {k: v for k, v in {**self._defaults, **body}.items() if k not in self._refused}

    def decode(
        self,
        request: Request,
        body: Mapping[str, Any],
        status: int,
        content: bytes,
        bill: Bill,
        wait: float = 0,
    ) -> Completion | None:
        """Read the server's answer to `body`, and fill in `bill` if it shows what was billed.

        `wait` is the seconds that the answer's headers ask for.

        Return None if the request should be sent again in another form. Raise TransientError if it
        should be sent again later, UserError if every request would fail, and Unexplained if that
        is not known.
        """
        within = None
        if status == 200:
            try:
                bill.tokens = protocol.usage_in(answer := protocol.parsed(content))
                if not (within := failures.status_within(answer)):
                    return self._checked(protocol.decode(answer, request), request)
            except ValueError as error:
                raise TransientError(str(error), answered=True, wait=wait) from None
        trouble = f"{status} {content.decode(errors='replace')}"
        failure = failures.classify(within or status, trouble, names_a_wait=bool(wait))
        if status != 200 and failures.is_free(status, failure):
            bill.tokens = 0, 0
        if failure is not Failure.FILTERED and self._adapts(status, trouble, body):
            return None
        match failure:
            case Failure.FILTERED:
                return Completion("", "refused")
            case Failure.TOO_LONG:
                return Completion("", "too_long")
            case Failure.CUT_OFF:
                prompt_tokens = request.size // protocol.BYTES_PER_TOKEN
                return Completion("", "length", prompt_tokens, request.sampling.max_tokens)
            case Failure.RATE_LIMITED:
                raise TransientError(trouble, rate_limited=True, wait=wait)
            case Failure.TRANSIENT:  # A time-out says that the server is slow, whatever the prompt.
                raise TransientError(trouble, answered=status not in (408, 504), wait=wait)
            case Failure.OTHER if failures.may_concern_one_prompt(within or status, trouble):
                raise Unexplained(*self.refusal(status, trouble).args)
        raise self.refusal(status, trouble)

    def refusal(self, status: int, trouble: str) -> UserError:
        """Return the error, with advice, for an answer that every request would get."""
        teacher, failure = self._teacher, failures.classify(status, trouble)
        named = dict.fromkeys([*teacher.omit, *failures.SAMPLING.findall(trouble)])
        if failure is Failure.KEY or (status, failure) == (403, Failure.OTHER):
            remedy = f"Put a valid key in the environment variable {teacher.api_key_env}."
        elif failure is Failure.QUOTA:
            remedy = "The account's quota is spent. Once it has more, the same command resumes."
        elif status == 404 and teacher.last_day:
            remedy = f"{teacher.model} is retired. teacher={SUBSTITUTE} is a substitute."
        elif status == 404:
            remedy = f"Check model={teacher.model}, and base_url, which usually ends in /v1."
        elif len(named) > len(teacher.omit):
            remedy = f"If the model refuses it, set the teacher's omit=[{','.join(named)}]."
        else:
            remedy = "Check the teacher's settings against what the server accepts."
        return UserError(f"{teacher.urls[0]} refused a request: {teacher.quote(trouble)}\n{remedy}")

    def _adapts(self, status: int, trouble: str, body: Mapping[str, Any]) -> bool:
        """Learn from an error about a parameter. Return whether that changes `body`."""
        sent = {"max_tokens": body.get("max_completion_tokens", 0), **body}
        limits = {k: n for k, n in failures.limits_in(trouble).items() if n < sent.get(k, 0)}
        for name, most in limits.items():
            warn_once(f"{self._teacher.model} allows at most {name}={most}, so requests use that")
        self._limits |= limits
        self._refused.update(refused := failures.dispensable(status, trouble, body))
        return bool(limits or refused)

    def _checked(self, completion: Completion, request: Request) -> Completion:
        """Return `completion`, unless it is from another model or to only a part of the prompt."""
        self._check_model(completion.served_as)
        if self._quirks.may_cut_prompts and _seems_cut(request, completion.prompt_tokens):
            warn_once(
                "the server cuts long prompts short, so their examples are dropped. Give it a "
                "larger context, which for Ollama is OLLAMA_CONTEXT_LENGTH."
            )
            return Completion("", "too_long")
        return completion

    def _check_model(self, name: str) -> None:
        """Raise UserError if `name` is not the model that gave the teacher's other responses."""
        model, known = self._teacher.model, self._served_as
        if name and not known:
            self._served_as = name
            if self._quirks.names_models and not protocol.is_same_model(model, name):
                warn_once(f"the server was asked for {model} and answers as {name}")
        elif name and not (
            protocol.is_same_model(known, name) or protocol.is_same_model(name, known)
        ):
            raise UserError(
                f"The server now answers as {name}, and the earlier responses of {model} are from "
                f"{known}.\nServe that model again, and the same command resumes. To start over "
                "with the new one, set the teacher's revision to any new label."
            )


def _seems_cut(request: Request, tokens: int) -> bool:
    """Return whether the prompt tokens that a server counted are too few for the whole prompt."""
    if tokens <= _FEWEST_KEPT_TOKENS:
        return False
    fills_a_window = abs(tokens - 2 ** round(math.log2(tokens))) <= _START_TOKENS
    most = _SUSPECT_BYTES_PER_TOKEN if fills_a_window else _SURE_BYTES_PER_TOKEN
    return request.size > most * tokens
