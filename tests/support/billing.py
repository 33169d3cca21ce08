"""The simulated teacher behind a loopback server that keeps its own bill."""

import asyncio
import threading

from experiments.demo.serve import request_in
from experiments.demo.teacher import SimulatedTeacher
from tests.support.batch_server import Batches
from tests.support.servers import completion

INPUT, OUTPUT = 2.5, 10.0  # US dollars for a million tokens
PRICES = f"teacher.usd_per_million_input={INPUT}", f"teacher.usd_per_million_output={OUTPUT}"


class Provider:
    """Answers single requests and batches on `server`. A line of a batch costs half."""

    def __init__(self, server):
        self.server, self.batches, self.bills = server, Batches(server), []
        self.spoil = lambda body, answer: answer  # may change an answer before it is billed
        self._lock, server.on_post = threading.Lock(), self._answer

    @property
    def words(self):
        """The overrides that choose this teacher, without its prices."""
        where = f"teacher.base_url={self.server.url}/v1"
        waits = "teacher.poll_seconds=0.02", "teacher.backoff_seconds=0"
        return "teacher=api", "teacher.model=m", where, *waits

    @property
    def tokens(self):
        return sum(tokens for tokens, _ in self.bills)

    @property
    def usd(self):
        return sum(usd for _, usd in self.bills)

    def _answer(self, body):
        reply = asyncio.run(SimulatedTeacher().reply(request_in(body)))
        answer = completion(
            reply.text, reply.finish, (reply.prompt_tokens, reply.completion_tokens)
        )
        if top := [{"token": t, "logprob": p - 1} for t, p in reply.chances.items()]:
            answer[1]["choices"][0]["logprobs"] = {"content": [{"top_logprobs": top}]}
        answer = self.spoil(body, answer)
        if usage := answer[1].get("usage"):
            prompt, output = usage["prompt_tokens"], usage["completion_tokens"]
            is_single = any(body is post for post in reversed(self.server.posts))
            usd = (INPUT * prompt + OUTPUT * output) / 1e6 * (1 if is_single else 0.5)
            with self._lock:
                self.bills.append((prompt + output, usd))
        return answer
