"""Continuous batching for a transformers model: requests join and leave the batch between tokens.

`generate` waits for the longest response in a batch, and transformers' own continuous batching has
one seed for all requests. Here each request samples with its own seed.
"""

import inspect
import random
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import torch
from transformers import DynamicCache

from core.llm.local.kv_cache import BatchCache
from core.llm.messages import TOP_TOKENS, Completion, Finish, Request, Sampling, chances_of
from core.llm.teacher import encode
from core.models.chat import ChatFormat, shared_start

PREFIX_CACHE_SIZE = 8  # recent prompts whose KV caches are kept for reuse


@dataclass
class Continuation:
    """The state of one request while its response is being generated."""

    request: Request
    chat: ChatFormat
    prompt: list[int]
    room: int  # the maximum number of new tokens, given `max_tokens` and the context length
    draws: random.Random
    tokens: list[int] = field(default_factory=list)
    chances: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, request: Request, chat: ChatFormat, context: int) -> "Continuation":
        """Tokenize `request` and set up its state. `context` is the context length in tokens."""
        prompt = encode(chat, request)
        room = min(request.sampling.max_tokens, context - len(prompt))
        return cls(request, chat, prompt, room, random.Random(request.seed))

    def extend(self, logits: Any) -> Completion | None:
        """Sample the next token from `logits`. Return the completion if that token ends it."""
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
            return None
        text = self.chat.decode(tokens[:-1] if at_end else tokens, after=self.prompt)
        return Completion(request.cut(text), finish, len(self.prompt), len(tokens), self.chances)

    def _has_stop_string(self) -> bool:
        if not (stops := self.request.stop):
            return False
        tail_tokens = max(len(stop.encode()) for stop in stops) + 1  # A token is at least a byte.
        tail = self.chat.decode(self.tokens[-tail_tokens:])
        return any(stop in tail for stop in stops)


class Decoder:
    """Generates responses for a changing batch of requests, one token per step."""

    def __init__(self, model: Any, chat: ChatFormat, batch_size: int, context: int) -> None:
        self._model, self._chat = model.eval(), chat
        self._context = context
        self._adapters = list(getattr(model, "peft_config", ()))
        forward = (model.get_base_model() if self._adapters else model).forward
        renamed = "cache" in inspect.signature(forward).parameters  # in newer transformers
        self._cache_argument = "cache" if renamed else "past_key_values"
        self._cache = BatchCache(batch_size)
        self._batch: list[Continuation] = []
        # A prefix cache. Prompts of one kind share a prefix, often with long few-shot examples.
        self._recent: deque[tuple[Continuation, Any]] = deque(maxlen=PREFIX_CACHE_SIZE)

    @property
    def busy(self) -> bool:
        return bool(self._batch)

    def step(self, arrivals: list[Request]) -> list[tuple[Request, Completion]]:
        """Generate one token for each running or new request, and return those that finished."""
        with torch.inference_mode():
            ended = self._advance() if self._batch else []
            return ended + [
                (request, completion)
                for request in arrivals
                if (completion := self._admit(request))
            ]

    def _admit(self, request: Request) -> Completion | None:
        """Prefill a request and add it to the batch, or return its completion if it has ended."""
        if (sequence := Continuation.of(request, self._chat, self._context)).room <= 0:
            return Completion("", "too_long")
        logits, cache = self._prefill(sequence)
        if completion := sequence.extend(logits):
            return completion
        self._batch.append(sequence)
        self._cache.join(cache)
        return None

    def _prefill(self, sequence: Continuation) -> tuple[Any, Any]:
        """Return a prompt's last logits and its KV cache, reusing the longest cached prefix."""
        prompt = sequence.prompt
        shared = [_shared_length(sequence, earlier) for earlier, _ in self._recent]
        reused = max(shared, default=0)
        cache = DynamicCache()
        if reused:
            best = shared.index(reused)
            for index, layer in enumerate(self._recent[best][1].layers):
                cache.update(layer.keys[:, :, :reused], layer.values[:, :, :reused], index)
            if reused > len(prompt) // 4:  # The new prompt replaces the similar one in the cache.
                del self._recent[best]
        ids = torch.tensor([prompt[reused:]], device=self._model.device)
        output = self._forward([sequence], ids, cache, logits_to_keep=1)
        self._recent.append((sequence, cache))
        return output.logits[0, -1], cache

    def _advance(self) -> list[tuple[Request, Completion]]:
        """Generate one token for each row of the batch, and remove the rows that finish."""
        device = self._model.device
        positions, mask = self._cache.next_column(device)
        ids = torch.tensor([[sequence.tokens[-1]] for sequence in self._batch], device=device)
        logits = self._forward(
            self._batch, ids, self._cache.cache, position_ids=positions, attention_mask=mask
        ).logits[:, -1]
        ended = []
        for row in reversed(range(len(self._batch))):
            sequence = self._batch[row]
            if completion := sequence.extend(logits[row]):
                ended.append((sequence.request, completion))
                self._batch[row] = self._batch[-1]
                self._batch.pop()
                self._cache.leave(row)
        return ended

    def _forward(self, batch: list[Continuation], ids: Any, cache: Any, **arguments: Any) -> Any:
        if len(self._adapters) > 1:
            arguments["adapter_names"] = [
                self._adapters[sequence.request.checkpoint] for sequence in batch
            ]
        return self._model(ids, **{self._cache_argument: cache}, use_cache=True, **arguments)


def _shared_length(new: Continuation, earlier: Continuation) -> int:
    """Return how many tokens of `earlier`'s KV cache `new` can reuse.

    The last token of the prompt is always computed, because its logits are needed.
    """
    if new.request.checkpoint != earlier.request.checkpoint:
        return 0
    return shared_start(new.prompt[:-1], earlier.prompt)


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
