"""Sampling one request's response from a model's logits, token by token.

Each request draws with its own seed, so its response does not depend on the rest of its batch.
`generate` and transformers' own continuous batching have one seed for all requests.
"""

import random
from dataclasses import dataclass, field
from typing import Any

import torch

from core.llm.messages import TOP_TOKENS, Completion, Finish, Request, Sampling, chances_of
from core.llm.teacher import encode
from core.models.chat import ChatFormat


@dataclass(eq=False)
class Continuation:
    """The state of one request while its response is being generated."""

    request: Request
    chat: ChatFormat
    prompt: list[int]
    room: int  # the maximum number of new tokens, given `max_tokens` and the context length
    draws: random.Random
    completion: Completion | None  # set once the response has ended
    tokens: list[int] = field(default_factory=list)
    chances: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, request: Request, chat: ChatFormat, context: int) -> "Continuation":
        """Tokenize `request` and set up its state. `context` is the context length in tokens."""
        prompt = encode(chat, request)
        room = min(request.sampling.max_tokens, context - len(prompt))
        refusal = None if room > 0 else Completion("", "too_long")
        return cls(request, chat, prompt, room, random.Random(request.seed), refusal)

    def extend(self, logits: Any) -> None:
        """Sample the next token from `logits`, and set `completion` if that token is the last."""
        request, tokens = self.request, self.tokens
        if request.wants_chances and not tokens:
            top = logits.float().log_softmax(-1).topk(TOP_TOKENS)
            texts = (self.chat.decode([token]) for token in top.indices.tolist())
            self.chances = chances_of(zip(texts, top.values.tolist(), strict=True))
        tokens.append(draw(logits, request.sampling, self.draws))
        at_end = tokens[-1] in self.chat.end_tokens
        finish: Finish
        if at_end or self._has_stop_string():
            finish = "stop"
        elif len(tokens) == self.room:
            finish = "length"
        else:
            return
        text = self.chat.decode(tokens[:-1] if at_end else tokens, after=self.prompt)
        self.completion = Completion(
            request.cut(text), finish, len(self.prompt), len(tokens), self.chances
        )

    def _has_stop_string(self) -> bool:
        if not (stops := self.request.stop):
            return False
        tail_tokens = max(len(stop.encode()) for stop in stops) + 1  # A token is at least a byte.
        tail = self.chat.decode(self.tokens[-tail_tokens:])
        return any(stop in tail for stop in stops)


def draw(logits: Any, sampling: Sampling, draws: random.Random) -> int:
    """Sample a token as `sampling` says. Temperature 0 is greedy, and top-k comes before top-p."""
    if sampling.temperature == 0:
        return int(logits.argmax())
    if sampling.top_k and sampling.top_k < len(logits):
        logits = logits.masked_fill(logits < logits.topk(sampling.top_k).values[-1], -torch.inf)
    probs = torch.softmax(logits.float() / sampling.temperature, dim=-1)
    cumulative = probs.cumsum(0, dtype=torch.float64)
    while True:
        token = int(torch.searchsorted(cumulative, draws.random() * cumulative[-1], right=True))
        # Resampling until the token is in the top-p nucleus avoids sorting the vocabulary.
        if sampling.top_p == 1 or probs[probs > probs[token]].sum() < sampling.top_p:
            return token
