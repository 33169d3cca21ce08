"""Enforcing token and dollar budgets while many requests to a teacher are in flight."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import reduce

from core.errors import Stopped
from core.llm.cache import Charge
from core.llm.messages import Completion, Request
from core.store.budget import Amount, Spender

_POLL_SECONDS = 0.5


@dataclass
class Bill:
    """The prompt and completion tokens of one attempt at a request, which the sender fills in.

    If `tokens` stays None, the attempt is charged its maximum possible cost, because a server may
    bill a request whose response never arrives.
    """

    tokens: tuple[int, int] | None = None

    def lost_beside(self, completion: Completion | None) -> tuple[int, int] | None:
        """Return the billed tokens, unless the attempt's `completion` accounts for them."""
        is_counted = completion and (completion.prompt_tokens or completion.completion_tokens)
        return None if is_counted else self.tokens


class Meter:
    """Lets a request be sent only if every budget covers its maximum possible cost.

    The meters of one step share `refusals`. After the first, not even a cheaper request is sent, so
    that its message states all that was billed.
    """

    def __init__(
        self, charge: Charge, spenders: Sequence[Spender], refusals: list[Stopped] | None = None
    ) -> None:
        self._charge, self._spenders = charge, spenders
        self._refusals = [] if refusals is None else refusals
        self._is_limited = any(spender.is_limited for spender in spenders)
        self._reserved, self._in_flight, self._bills_seen = Amount(), 0, 0
        self._lock, self._ended = asyncio.Lock(), asyncio.Event()

    @asynccontextmanager
    async def reserving(self, request: Request, *, trusted: bool = False) -> AsyncIterator[Bill]:
        """Reserve a request's maximum cost while the block runs, then charge the yielded bill.

        This waits while other requests hold the rest of a budget, and raises Stopped if the budget
        is spent. `trusted` means that the engine is known to respect `max_tokens`.
        """
        max_cost = await self._wait_for_room(request, trusted or not self._is_limited)
        self._reserved, self._in_flight, bill = (
            self._reserved.plus(max_cost),
            self._in_flight + 1,
            Bill(),
        )
        try:
            yield bill
            self._bills_seen += bill.tokens != (0, 0)
        finally:
            self._in_flight -= 1
            self._reserved = self._reserved.plus(max_cost, -1) if self._in_flight else Amount()
            self._ended.set()
            billed = self._billed(request, bill, max_cost, batched=False)
            for spender in self._spenders:
                spender.charge(billed, self._reserved)

    def hold(self, name: str, requests: Sequence[Request], fewest: int, can_wait: bool) -> int:
        """Reserve the maximum cost of a batch, and return how many of `requests` it may have.

        If the budget does not cover `fewest`, return 0 if `can_wait` or another job holds a part of
        it, and otherwise raise Stopped.
        """
        self._raise_refusal()
        costs = [self._max_cost(request, batched=True) for request in requests]
        for spender in self._spenders:
            if (count := spender.hold(name, costs, fewest)) < fewest:
                self.settle(name, [])
                if can_wait or spender.others_are_busy:
                    return 0
                self._refusals.append(spender.refusal(_total(costs[:fewest]), "batch"))
                self._raise_refusal()
            del costs[count:]
        return len(costs)

    def renew(self, name: str, requests: Sequence[Request]) -> None:
        """Keep up the reservation for a batch that is running, even if the budget is spent."""
        held = _total(self._max_cost(request, batched=True) for request in requests)
        for spender in self._spenders:
            spender.settle(name, still_held=held)

    def settle(self, name: str, bills: Sequence[tuple[Request, Bill]]) -> None:
        """Replace a batch's reservation with what its requests were billed."""
        billed = _total(
            self._billed(one, bill, self._max_cost(one, batched=True), batched=True)
            for one, bill in bills
        )
        for spender in self._spenders:
            spender.settle(name, billed)

    def close(self) -> None:
        """Record the remaining charges, and release the reservations."""
        for spender in self._spenders:
            spender.report()

    async def _wait_for_room(self, request: Request, trusted: bool) -> Amount:
        """Wait until every budget covers the request's maximum cost, and return that cost."""
        async with self._lock:
            while True:
                self._raise_refusal()
                # A server may bill more than `max_tokens`, for example for reasoning. So only one
                # request is in flight at first, and each bill allows one more.
                if trusted or self._in_flight <= self._bills_seen:
                    max_cost = self._max_cost(request)
                    exhausted = [
                        spender
                        for spender in self._spenders
                        if not spender.covers(self._reserved, max_cost)
                    ]
                    # `covers` may have read a larger excess from an account's file.
                    if max_cost != self._max_cost(request):
                        continue
                    if not exhausted:
                        return max_cost
                    if not self._in_flight and not exhausted[0].others_are_busy:
                        self._refusals.append(exhausted[0].refusal(max_cost))
                        continue
                self._ended.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._ended.wait(), _POLL_SECONDS)

    def _raise_refusal(self) -> None:
        for first in self._refusals:
            raise type(first)(*first.args)

    def _max_cost(self, request: Request, *, batched: bool = False) -> Amount:
        """Return a request's maximum cost, plus twice the largest excess billed so far.

        The excess is the number of tokens by which a bill went over its request's own limits.
        """
        excess = max((spender.excess for spender in self._spenders), default=0)
        completion = request.sampling.max_tokens + 2 * excess
        return self._charge(request.most_prompt_tokens, completion, batched)

    def _billed(self, request: Request, bill: Bill, most: Amount, *, batched: bool) -> Amount:
        """Return what to charge for a request, and note any excess over its limits."""
        prompt, completion = bill.tokens or (0, 0)
        excess = max(0, prompt - request.most_prompt_tokens)
        excess += max(0, completion - request.sampling.max_tokens)
        for spender in self._spenders:
            spender.excess = max(spender.excess, excess)
        return self._charge(prompt, completion, batched) if bill.tokens else most


def _total(amounts: Iterable[Amount]) -> Amount:
    return reduce(Amount.plus, amounts, Amount())
