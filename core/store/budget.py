"""Token and dollar budgets for teachers, shared between processes through a file.

A process reserves an amount in the file before it sends requests, and later reports what they cost.
The total over all processes therefore stays within the budget, even if one is killed. A run without
a budget does the same, because a later run into its folder may have one.

Every limit is such an `Account`: a command's `budget`, a teacher's own budget in one step, and what
`match.tokens` leaves for one step.
"""

import json
import math
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from core.errors import BudgetSpent, Stopped, UserError
from core.schema.settings import Count, Positive
from core.system.files import check_format, write_json
from core.system.locks import locked

SPENDING_FORMAT = 2
_REPORT_SECONDS = 10.0  # how often a busy process writes its spending to the file
# Nobody waits for a reservation older than this to be released, because its process may be dead.
# The reservation still counts against the budget.
_SILENT_SECONDS = 30.0


@dataclass(frozen=True, kw_only=True)
class Budget:
    """A limit on what teachers may bill, such as all those of one command. None means no limit."""

    tokens: Count | None = None
    usd: Positive | None = None


class OutOfTokens(Stopped):
    """An account with an `aim` is used up. Its step ends with what it has."""


@dataclass(frozen=True)
class Account:
    """A budget, and the file in which spending against it is recorded."""

    file: str
    budget: Budget = Budget()
    key: str = "budget."  # the prefix of the budget's config keys, for error messages
    # The dollars for one prompt token and for one completion token, by model. They price the tokens
    # of earlier runs that had no prices.
    prices: dict[str, tuple[float, ...]] = field(default_factory=dict, hash=False)
    # Tokens that are meant to be used up, where a budget is only not to be passed. Until they are,
    # a single request may be sent, whatever it might cost.
    aim: int | None = None


class Amount(NamedTuple):
    """A cost or a limit, in both tokens and US dollars."""

    tokens: float = 0
    usd: float = 0
    # The tokens whose price is not known, and so is not in `usd`. One at half price counts as half.
    unpriced_prompt: float = 0
    unpriced_completion: float = 0

    @property
    def is_priced(self) -> bool:
        return not (self.unpriced_prompt or self.unpriced_completion)

    def plus(self, other: "Amount", times: float = 1) -> "Amount":
        """Return `self + times * other`."""
        return Amount(*(own + times * more for own, more in zip(self, other, strict=True)))

    def within(self, other: "Amount") -> bool:
        """Return whether no part exceeds that of `other`."""
        return all(own <= most for own, most in zip(self, other, strict=True))


class Spender:
    """Reserves and reports one process's spending on an account.

    `jobs` is the number of processes that may use the account at once. `spent_at_least` is spending
    that is known from elsewhere, such as the response cache, in case the file records less.
    `unpriced` names the model if its prices are not known. In the methods, `under_way` is the most
    that this process's requests in flight can cost.
    """

    def __init__(
        self, account: Account, jobs: int = 1, spent_at_least: Amount = Amount(), unpriced: str = ""
    ) -> None:
        self._account, self._jobs, self._id = account, jobs, uuid.uuid4().hex
        budget = account.budget
        self.is_limited = budget != Budget()
        self._limit = Amount(budget.tokens or math.inf, budget.usd or math.inf, math.inf, math.inf)
        self._at_least, self._unpriced = spent_at_least, unpriced
        self._reserved = self._unreported = self._total = Amount()
        self._reported_at = time.monotonic()
        # Whether another process had a recent reservation when the file was last read.
        self.others_are_busy = False
        self.excess = 0  # the most tokens that a request has been billed beyond its own limits

    def covers(self, under_way: Amount, more: Amount) -> bool:
        """Return whether a request that costs up to `more` may be sent, reserving it if needed."""
        wanted = under_way.plus(more)
        if self._unreported.plus(wanted).within(self._reserved):
            return True
        with self._opened() as (free, state):
            # Each process takes at most its part of half the free budget, to leave room for the
            # others. A process with nothing in flight may use all of it for one request.
            part = Amount().plus(free, 0.5 / self._jobs)
            fits = wanted.within(part) if under_way.tokens else self._fits_alone(wanted, free)
            needed = wanted if fits else under_way
            self._reserve(
                state, Amount(*(max(n, min(2 * n, p)) for n, p in zip(needed, part, strict=True)))
            )
        return fits

    def charge(self, billed: Amount, under_way: Amount) -> None:
        """Record a request's cost. It is written to the file periodically, or once idle."""
        self._unreported = self._unreported.plus(billed)
        is_idle = self.is_limited and not under_way.tokens
        if is_idle or time.monotonic() - self._reported_at > _REPORT_SECONDS:
            self.report(under_way)

    def report(self, under_way: Amount = Amount()) -> None:
        """Write the new spending to the file, and release what is reserved beyond `under_way`."""
        if self._unreported.tokens or self._reserved.tokens:
            with self._opened() as (_, state):
                self._reserve(state, under_way)

    def hold(self, name: str, costs: Sequence[Amount], fewest: int) -> int:
        """Reserve the first of `costs` that fit in the budget, and return how many those are.

        The reservation lasts until some process settles `name`, so it suits a batch of requests
        that outlives this process. Nothing is reserved unless `fewest` fit, and beyond
        those it leaves room for the other array tasks.
        """
        with self._opened() as (free, state):
            part, total, count = Amount().plus(free, 1 / self._jobs), Amount(), 0
            for cost in costs:
                if not total.plus(cost).within(free if count < fewest else part):
                    break
                total, count = total.plus(cost), count + 1
            if not count and self._fits_alone(costs[0], free):
                total, count = costs[0], 1
            self._reserve(state, self._reserved)
            if count >= fewest:
                state["reserved"][name] = self._reservation(total)
        return count

    def settle(self, name: str, billed: Amount = Amount(), still_held: Amount = Amount()) -> None:
        """Record a bill, and replace the reservation `name` with `still_held`."""
        self._unreported = self._unreported.plus(billed)
        with self._opened() as (_, state):
            self._reserve(state, self._reserved)
            state["reserved"].pop(name, None)
            if still_held.tokens:
                state["reserved"][name] = self._reservation(still_held)

    def refusal(self, more: Amount, what: str = "request") -> Stopped:
        """Return the error for a request of `more` that the budget does not cover."""
        if self._account.aim is not None:
            return OutOfTokens(f"{self._account.key}tokens is spent.")
        budget, total = self._account.budget, self._total
        in_tokens = total.tokens + more.tokens > self._limit.tokens
        limit = f"tokens={budget.tokens}" if in_tokens else f"usd={budget.usd:g}"
        dollars = f" (${total.usd:.4f})" if total.usd else ""
        return BudgetSpent(
            f"The budget is spent: {total.tokens:,.0f} tokens{dollars} may have been billed, and "
            f"one more {what} might pass {self._account.key}{limit}.\n"
            "Raise it and run the same command to go on; no reply is paid twice."
        )

    def _fits_alone(self, cost: Amount, free: Amount) -> bool:
        """Return whether a request may be sent while this process has no other in flight."""
        return cost.within(free) or self._total.tokens < (self._account.aim or 0)

    def _reserve(self, state: dict[str, Any], amount: Amount) -> None:
        self._reserved = amount
        if amount.tokens:
            state["reserved"][self._id] = self._reservation(amount)

    def _reservation(self, amount: Amount) -> list[Any]:
        unpriced = [self._unpriced, amount.unpriced_prompt, amount.unpriced_completion]
        return [amount.tokens, amount.usd, time.time(), *(unpriced if self._unpriced else ())]

    @contextmanager
    def _opened(self) -> Iterator[tuple[Amount, dict[str, Any]]]:
        """Lock the file, add this process's spending, and save the state after the block.

        Yields the state and the free amount: the limit less all spending and others' reservations.
        """
        path, new = Path(self._account.file), self._unreported
        with locked(path.with_suffix(".lock")):
            state = _read(path)
            spent, others, unpriced = Amount(**state["spent"]), state["reserved"], state["unpriced"]
            if not others:
                spent = Amount(*map(max, spent, self._at_least))
            others.pop(self._id, None)
            self._total = spent = spent.plus(new)
            if self._unpriced and not new.is_priced:
                before = Amount(0, 0, *unpriced.get(self._unpriced, ()))
                unpriced[self._unpriced] = before.plus(new)[2:]
            for model, tokens in unpriced.items():
                self._total = self._total.plus(Amount(0, self._price(model, *tokens)))
            for tokens, usd, _, *held in others.values():
                self._total = self._total.plus(
                    Amount(tokens, usd + self._price(*held) if held else usd)
                )
            self._total = self._total.plus(Amount(0, self._lacking_in(*state["undivided"])))
            ages = (abs(time.time() - held[2]) for held in others.values())
            self.others_are_busy = any(age < _SILENT_SECONDS for age in ages)
            self.excess = max(self.excess, state["excess"])
            state |= {"spent": {"tokens": spent.tokens, "usd": spent.usd}, "excess": self.excess}
            yield self._limit.plus(self._total, -1), state
            write_json(path, state | {"format": SPENDING_FORMAT})
        self._unreported, self._reported_at = Amount(), time.monotonic()

    def _price(self, model: str, prompt: float, completion: float) -> float:
        """Return today's price of tokens that a run without prices was billed."""
        if prices := self._account.prices.get(model):
            return prompt * prices[0] + completion * prices[1]
        if self._account.budget.usd:
            raise UserError(
                f"budget.usd counts the earlier runs into this folder, and one of them asked "
                f"{model} without prices.\nChoose another out=, or remove {self._account.file} to "
                "count from zero."
            )
        return 0

    def _lacking_in(self, tokens: float, usd: float) -> float:
        """Return the dollars that may be missing from totals which do not say what had no price.

        Totals below the lowest price must have a gap, and then count at the highest price.
        """
        prices = [price for pair in self._account.prices.values() for price in pair if price] or [0]
        return tokens * max(prices) - usd if usd < 0.999 * tokens * min(prices) else 0


def _read(path: Path) -> dict[str, Any]:
    """Read an account's file.

    `spent` has the totals, and `reserved` the reservations by their owners. `unpriced` has, by
    model, the prompt and completion tokens that are not in the dollars. `undivided` is the part of
    the totals, in tokens and dollars, of which that is not known.
    """
    optional: dict[str, Any] = {"unpriced": {}, "undivided": [0, 0]}
    if not path.exists():
        return optional | {"spent": {}, "reserved": {}, "excess": 0}
    try:
        state: dict[str, Any] = optional | json.loads(path.read_bytes())
        check_format(state["format"], SPENDING_FORMAT, path)
        if Amount().within(Amount(**state["spent"])) and state["excess"] >= 0:
            return state | {name: dict(state[name]) for name in ("reserved", "unpriced")}
    except (LookupError, TypeError, ValueError):
        pass
    raise UserError(f"{path} is damaged.\nRemove it, and the budget counts from zero again.")
