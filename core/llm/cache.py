"""One teacher's cache of responses, which is a journal in the store and the record of its bills.

Each entry has the tokens that were billed. Optional fields give the `role` that asked, whether it
was `batched`, and the `usd` at the prices of that moment. A bill that gave no usable response has
an entry too, without a text.
"""

import uuid
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import compress
from typing import Any, Protocol

from core.llm.messages import Completion, Receipt, Request, parse_count
from core.store.budget import Amount
from core.store.journal import Entry, Journal
from core.store.steps import RequestTarget, Workspace
from core.system.hashing import digest

_TOKENS = ("prompt_tokens", "completion_tokens")


class Charge(Protocol):
    """The type of `Teacher.charge`."""

    def __call__(self, prompt: int, completion: int, batched: bool | None = None) -> Amount: ...


class ResponseCache:
    """The responses that `teacher` has given to any step of a store, by the request's key.

    `charge` prices new entries, and those that were recorded without a price.
    """

    def __init__(self, teacher: RequestTarget, workspace: Workspace, charge: Charge) -> None:
        self.folder = workspace.journals / teacher.cache_name()
        self._journal = Journal(self.folder, workspace.key, _amounts)
        self._is_local, self._charge = teacher.holds_model, charge
        self._payer = workspace.key

    def paid(self) -> dict[str, Counter[str]]:
        """Return the tokens and dollars that this step was billed in all its attempts, by role."""
        sums, by_role = self._journal.paid, defaultdict[str, Counter[str]](Counter)
        for group in {name.rpartition("/")[0] for name in sums}:
            kind, _, role = group.partition("/")
            prefix = f"{group}/" if group else ""
            prompt, completion = (sums[prefix + name] for name in _TOKENS)
            usd = sums[f"{prefix}usd"] if kind == "priced" else None
            batched = {"single": False, "batch": True}.get(kind)
            by_role[role].update(self._costs(prompt, completion, batched, usd))
        return by_role

    def get(self, key: str) -> Completion | None:
        """Return the cached response, or None if there is none."""
        return self._journal.get_with_payer(key, self._parse)

    def served_as(self) -> str:
        """Return the model name that the server gave with the cached responses, if any."""
        return self._journal.recent(_served_as) or ""

    def add(self, request: Request, completion: Completion, *, batched: bool = False) -> Completion:
        """Validate and cache a response, unless `request` has one. Return the one that counts."""
        if cached := self.get(request.key):
            return cached
        completion = Completion.from_journal(vars(completion))
        if not self._is_cacheable(completion):
            return completion
        bill = self._bill(request, completion.prompt_tokens, completion.completion_tokens, batched)
        reply = {name: value for name, value in vars(completion).items() if name != "receipt"}
        self._journal.add(request.key, reply | bill)
        return self._parse(reply | bill, self._payer)

    def add_loss(self, request: Request, tokens: tuple[int, int] | None, batch: str = "") -> None:
        """Record the bill of an attempt that gave no usable response. `batch` names its batch."""
        # A batch is read again if the run that collected it was killed, and must count once.
        key = digest(request.key, batch or uuid.uuid4().hex)
        if tokens and any(tokens) and not self._journal.get(key, dict):
            self._journal.add(key, self._bill(request, *tokens, bool(batch)))

    def sync(self) -> None:
        """Make every cached response survive a power failure."""
        self._journal.sync()

    def close(self) -> None:
        self._journal.close()

    def _bill(self, request: Request, prompt: int, completion: int, batched: bool) -> Entry:
        tokens = dict(zip(_TOKENS, (prompt, completion), strict=True))
        amount = self._charge(prompt, completion, batched)
        usd = amount.usd if amount.is_priced else None
        return tokens | {"role": request.role, "batched": batched, "usd": usd}

    def _costs(
        self, prompt: int, completion: int, batched: bool | None, usd: float | None
    ) -> dict[str, Any]:
        """Return a bill under the names in results.json. Without `usd`, today's prices apply."""
        costs = {"prompt_tokens": prompt, "completion_tokens": completion, "usd": usd}
        if usd is None:
            _, costs["usd"], *lacking = self._charge(prompt, completion, batched)
            if unpriced := sum(compress((prompt, completion), lacking)):
                costs["unpriced_tokens"] = unpriced
        return costs

    def _is_cacheable(self, completion: Completion) -> bool:
        """Return False for a server's "too_long": its context may grow."""
        return completion.finish != "too_long" or self._is_local

    def _parse(self, entry: Entry, payer: str) -> Completion:
        if not self._is_cacheable(reply := Completion.from_journal(entry)):
            raise ValueError("to be asked again")
        usd = None if entry.get("usd") is None else float(entry["usd"])
        costs = self._costs(reply.prompt_tokens, reply.completion_tokens, entry.get("batched"), usd)
        return replace(reply, receipt=Receipt(payer, entry.get("role", ""), costs))


def _amounts(entry: Entry) -> dict[str, float]:
    """Return an entry's tokens and dollars, named so that the sums can be priced and told apart."""
    amounts: dict[str, float] = {name: parse_count(entry.get(name)) for name in _TOKENS}
    if "role" not in entry:
        return amounts
    kind = "batch" if entry.get("batched") else "single"
    if entry.get("usd") is not None:
        kind, amounts["usd"] = "priced", float(entry["usd"])
    return {f"{kind}/{entry['role']}/{name}": amount for name, amount in amounts.items()}


def _served_as(entry: Entry) -> str:
    if not (reply := Completion.from_journal(entry)).text:
        raise ValueError("a refusal, which names no model")
    return reply.served_as
