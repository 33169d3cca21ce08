"""Having the student try verified tasks, to find how hard each is or to train on its answers.

Training on those of its own answers that pass is known as rejection sampling.
"""

import asyncio
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from core.data.evidence import Evidence
from core.llm.messages import INDENTED, TOP_LEVEL, Request, Sampling
from core.models.chat import Prompting
from core.schema.record import Drop, Message, Sample
from core.schema.settings import Count, Positive, Proportion
from core.system.streams import merge_ordered
from eval.benchmarks.evalplus import HumanEval, Mbpp
from eval.benchmarks.functions import STOPS, solution_in
from synth.filters import BatchFilter, FilterContext, SampleFilter
from synth.parsing.assertions import as_case
from synth.parsing.interfaces import names_in, with_interface
from synth.parsing.responses import code_in, fenced
from synth.runtime.context import SynthContext
from synth.runtime.demand import Demand, Workload
from synth.runtime.roles import STUDENT


@dataclass(frozen=True, kw_only=True)
class StudentAttempts(SampleFilter):
    """Scores each example by the fraction of the student's answers that pass all its tests."""

    runs_code = True
    code_version = 3

    attempts: Count
    min_pass_rate: Proportion = 0.0
    max_pass_rate: Proportion = 1.0
    own_answers: bool = False  # whether the student's answers replace the teacher's
    seconds: Positive = 0.5  # the CPU time limit for one test
    prompting: Prompting = "auto"
    student: Sampling = Sampling(temperature=0.8, top_p=0.95)

    @property
    def rewrites(self) -> bool:
        return self.own_answers

    def batch_filter(self, ctx: FilterContext) -> BatchFilter:
        chats = self.prompting == "chat" or (self.prompting == "auto" and ctx.chats(STUDENT))
        return ctx.concurrently(partial(self.try_task, ctx, chats))

    async def try_task(self, ctx: SynthContext, chats: bool, sample: Sample) -> Sample:
        """Return `sample` with its `student_pass_rate`, or raise `Drop`."""
        evidence = Evidence.of(sample)
        names = names_in(evidence.interface)
        if not (cases := [case for test in evidence.tests if (case := as_case(test, names))]):
            raise Drop(sample, "no tests")
        answer = self.chat_answer if chats else self.continuation
        answering = (answer(ctx, sample, evidence.interface, n) for n in range(self.attempts))
        responses = [response async for response in merge_ordered(answering)]

        async def score(response: str) -> float:
            if not (code := code_in(response)):
                return 0.0
            results = await ctx.runner.run_cases(code, cases, self.seconds)
            return round(results.count("") / len(results), 4)

        scores = await asyncio.gather(*map(score, responses))
        rate = scores.count(1) / self.attempts
        sample = sample.scored(student_pass_rate=round(rate, 4))
        if not self.min_pass_rate <= rate <= self.max_pass_rate or (self.own_answers and not rate):
            raise Drop(
                sample, f"too {'easy' if rate > self.max_pass_rate else 'hard'} for the student"
            )
        if not self.own_answers:
            return sample
        scored = {
            response: one for response, one in zip(responses, scores, strict=True) if response
        }
        evidence = replace(evidence, candidates=(*scored,), candidate_scores=(*scored.values(),))
        return evidence.onto(sample.with_response(responses[scores.index(1)]))

    async def chat_answer(self, ctx: SynthContext, sample: Sample, interface: str, n: int) -> str:
        """Return a chat model's response to the task, or "" if it is incomplete."""
        message = Message(role="user", content=with_interface(sample.instruction, interface))
        request = Request(messages=(message,), sampling=self.student)
        completion = await ctx.complete(STUDENT, request, sample, n)
        return completion.text.strip() if completion.finish == "stop" else ""

    async def continuation(self, ctx: SynthContext, sample: Sample, interface: str, n: int) -> str:
        """Have a base model continue the task as a docstring, and return its code as a response.

        If the interface is one function, its signature is begun for the model, as in HumanEval.
        """
        match = re.fullmatch(r"(def .*:)\n    \.\.\.", interface)
        start, task = (
            (match[1], sample.instruction)
            if match
            else ("", with_interface(sample.instruction, interface))
        )
        docstring = task.replace('"""', "'''")
        stop = (*STOPS, *Mbpp.base_stops, *(HumanEval.base_stops if match else ()))
        request = Request(
            text=f'"""\n{docstring}\n"""\n{start}',
            followed_by=f"\n{INDENTED}" if match else TOP_LEVEL,
            stop=stop,
            sampling=self.student,
        )
        completion = await ctx.complete(STUDENT, request, sample, n)
        name, *others = sorted(names_in(interface)) or [""]
        code = solution_in(start, completion.text, "base", name, others).strip()
        return fenced(code, "python") if code and completion.finish == "stop" else ""

    def demand(self, work: Workload) -> Iterator[Demand]:
        yield Demand(
            STUDENT, "", work.examples * self.attempts, work.task_tokens, work.answer_tokens
        )
