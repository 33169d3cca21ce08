"""Holding a step to its teacher's budget, with many requests under way at once."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from core.errors import Stopped
from core.llm.messages import Reply, Request
from core.llm.teacher import Teacher

# Text and code have about 4 bytes to a token, so this errs on the safe side.
_BYTES_PER_TOKEN = 3
_TEMPLATE_TOKENS = 48


class Budget:
    """A request goes out only if the budget covers the longest reply it could get."""

    def __init__(self, teacher: Teacher, prompt_tokens: int, completion_tokens: int) -> None:
        self._teacher = teacher
        self._prompt, self._completion = prompt_tokens, completion_tokens
        self._held_prompt = self._held_completion = 0
        self._released = asyncio.Event()

    @asynccontextmanager
    async def holding(self, request: Request) -> AsyncIterator[None]:
        prompt = request.size // _BYTES_PER_TOKEN + _TEMPLATE_TOKENS
        completion = request.sampling.max_tokens
        while limit := self._broken(self._held_prompt + prompt, self._held_completion + completion):
            if not self._held_completion:
                raise Stopped(
                    f"The budget is spent: {self._spent()}, and one more request might pass "
                    f"{limit}.\nRaise it and run the same command to go on; no reply is paid twice."
                )
            self._released.clear()
            await self._released.wait()
        self._held_prompt += prompt
        self._held_completion += completion
        try:
            yield
        finally:
            self._held_prompt -= prompt
            self._held_completion -= completion
            self._released.set()

    def charge(self, reply: Reply) -> None:
        self._prompt += reply.prompt_tokens
        self._completion += reply.completion_tokens

    def _broken(self, more_prompt: int, more_completion: int) -> str | None:
        prompt, completion = self._prompt + more_prompt, self._completion + more_completion
        tokens, dollars = self._teacher.budget_tokens, self._teacher.dollar_budget()
        if tokens is not None and prompt + completion > tokens:
            return f"budget_tokens={tokens}"
        if dollars is not None and self._teacher.cost(prompt, completion) > dollars:
            return f"budget_usd={dollars:g}"
        return None

    def _spent(self) -> str:
        dollars = self._teacher.cost(self._prompt, self._completion)
        tokens = f"{self._prompt + self._completion:,} tokens"
        return f"{tokens} (${dollars:.4f})" if dollars else tokens
