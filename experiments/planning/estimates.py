"""Estimate each step's cost: requests, tokens, dollars, device-hours and disk space."""

from collections.abc import Collection, Iterator
from dataclasses import astuple, dataclass, replace
from math import inf
from typing import Any

from core.data.writer import DATA
from core.errors import UserError
from core.llm.api import ApiTeacher
from core.llm.teacher import LocalTeacher, Teacher
from core.schema.settings import fields_of
from core.store.steps import Output, Source, Step
from eval.steps.generation import Generate
from eval.steps.likelihood import Likelihood
from experiments.arms.scoder.candidates import Gather
from experiments.arms.scoder.snippets import TakeSnippets
from experiments.assumptions import Assumptions
from experiments.planning.sizes import Sizes, samples_for, weights_of
from influence.measuring import AtCheckpoint, Gradients, ModelPass
from synth.analysis.ambiguity import Ambiguity
from synth.runtime.component import LLMComponent
from synth.runtime.demand import Demand
from synth.runtime.roles import STUDENT
from synth.steps.cleaning import Clean
from synth.steps.synthesis import Synthesize
from train.settings import TrainConfig
from train.sft import FineTune

_ROW_OVERHEAD_BYTES = 200  # bytes of a stored row besides its text
_SECONDS_TO_START = 15  # for a process to import torch and load a model
_SECONDS_TO_FIRST_TOKEN = 1  # of a teacher behind an API
_INT8_SPEEDUP = 1.8  # of a local teacher with dtype=int8


@dataclass(frozen=True)
class Estimate:
    """The expected cost of some work. Estimates can be added."""

    requests: float = 0  # requests to a teacher
    input_tokens: float = 0  # the teacher's prompt tokens
    output_tokens: float = 0  # the tokens that the teacher generates
    usd: float = 0
    hours: float = 0  # summed over devices
    gigabytes: float = 0  # disk space
    api_hours: float = 0  # the time that one job waits for a teacher behind an API
    rate_limited_hours: float = (
        0  # the least time that the API's limits allow, for any number of jobs
    )

    @property
    def tokens(self) -> float:
        return self.input_tokens + self.output_tokens

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(*map(sum, zip(astuple(self), astuple(other), strict=True)))


class PaidRequests:
    """Remembers the requests of the steps so far, so that a later step is not charged for them.

    For example, an arm that fuses 50,000 examples sends the first half of the requests of one that
    fuses 100,000.
    """

    def __init__(self) -> None:
        self._sequences: list[Any] = []
        self._lengths: list[float] = []

    def new_among(self, demand: Demand, component: LLMComponent, step: Synthesize | Clean) -> float:
        """Return how many of these requests no earlier step has sent, and remember them."""
        sequence = (
            (demand.role, demand.prompt, demand.part),
            _without(component, demand.regardless_of),
            _context(step),
        )
        if sequence not in self._sequences:
            self._sequences.append(sequence)
            self._lengths.append(0)
        number = self._sequences.index(sequence)
        new = max(0, demand.requests - self._lengths[number])
        self._lengths[number] += new
        return new


class Estimator:
    """Estimates the cost of steps from the `assume` settings, without running any of them."""

    def __init__(self, assume: Assumptions) -> None:
        self._assume, self.sizes = assume, Sizes(assume, self._tokens_per_example)
        self._paid = PaidRequests()

    def of(self, step: Step) -> Estimate:
        """Return the expected cost of `step`, without the steps that it depends on.

        Requests that it shares with a step that was estimated before are left out.
        """
        return sum(self._parts(step), Estimate(hours=_SECONDS_TO_START / 3600 * step.holds_model))

    def _parts(self, step: Step) -> Iterator[Estimate]:
        """Yield the costs that make up a step's estimate.

        Per token, a parameter takes 2 FLOPs in the forward pass. The backward pass takes 4 more, or
        2 more if the parameter is frozen, as with LoRA.
        """
        rows = self.sizes.of(step)
        match step:
            case FineTune(recipe=recipe):
                weights = weights_of(step.student.model)
                trained, validated = self._examples_seen(recipe, rows)
                passes = (4 if recipe.lora else 6) * trained + 2 * validated
                flops = passes * weights.active * self._assume.example_tokens
                models = 1 if recipe.lora else max(1, step.checkpoints)
                yield Estimate(hours=self._hours(flops), gigabytes=2e-9 * weights.stored * models)
                return
            case ModelPass():
                flops_per_token = (4 if isinstance(step, AtCheckpoint) else 2) * weights_of(
                    step.forward.model
                ).active
                width = step.projection.dimensions if isinstance(step, Gradients) else 1
                yield Estimate(
                    hours=self._hours(flops_per_token * rows * self._assume.example_tokens),
                    gigabytes=4e-9 * width * rows,
                )
                return
            case Generate():
                for benchmark in step.benchmarks:
                    response = min(self._assume.answer_tokens, benchmark.max_tokens)
                    estimate = self._cost_of_requests(
                        step.engine, samples_for(benchmark), self._assume.task_tokens, response
                    )
                    yield _of_the_student(estimate)
            case Likelihood():
                tasks = sum(samples_for(benchmark) / benchmark.n for benchmark in step.benchmarks)
                # Each task is measured with a correct solution and a wrong one.
                tokens = tasks * (self._assume.example_tokens + self._assume.answer_tokens)
                yield Estimate(hours=self._hours(2 * weights_of(step.model).active * tokens))
            case Ambiguity(probe=probe):
                passes = min(rows, probe.samples or rows) * (1 + probe.repeats)
                tokens = passes * self._assume.example_tokens
                yield Estimate(hours=self._hours(2 * weights_of(step.model).active * tokens))
            case Synthesize():
                # The rounds of a token budget count as one sequence, whose start is paid for.
                smaller = None if step.sized_by else step.grown_from
                new = max(1, rows - self.sizes.of(smaller)) if smaller else rows
                yield from self._component_costs(step.method, step, new, self._paid)
            case Clean():
                for llm_filter in (
                    llm_filter for llm_filter in step.filters.values() if llm_filter.roles()
                ):
                    yield from self._component_costs(llm_filter, step, rows, self._paid)
        row_bytes = self._assume.example_tokens * self._assume.bytes_per_token + _ROW_OVERHEAD_BYTES
        yield Estimate(gigabytes=rows * row_bytes / 1e9)

    def _examples_seen(self, recipe: TrainConfig, rows: float) -> tuple[float, float]:
        """Return how many examples go through the model in training, and in validation."""
        held_out = rows * recipe.validation if isinstance(recipe.validation, float) else 0
        validated = self.sizes.rows(file) if (file := recipe.validation_data) else held_out
        rows -= held_out
        trained = recipe.max_steps * min(rows, recipe.batch_size) or rows * recipe.epochs
        return trained, validated * (1 + min(recipe.validation_points, recipe.updates(rows)))

    def _component_costs(
        self, component: LLMComponent, step: Synthesize | Clean, size: float, paid: PaidRequests
    ) -> Iterator[Estimate]:
        teachers, prompts = step.role_models.teachers, component.load_prompts()
        checkpoints = max(teacher.checkpoints() for teacher in teachers.values())
        for demand in component.demand(self._assume.workload(size, checkpoints)):
            if demand.role not in component.roles() or demand.prompt not in ("", *prompts):
                raise UserError(
                    f"{type(component).__name__}.demand names the role '{demand.role}' and the "
                    f"prompt '{demand.prompt}', and the class does not have both.\n"
                    "Name one of its Sampling fields, and one of its prompt_names."
                )
            fixed = prompts[demand.prompt].size if demand.prompt else 0
            cost = self._cost_of_requests(
                teachers[demand.role],
                paid.new_among(demand, component, step),
                demand.given,
                min(demand.reply, component.roles()[demand.role].max_tokens),
                fixed / self._assume.bytes_per_token,
                component.roles()[demand.role].max_tokens,
            )
            yield _of_the_student(cost) if demand.role == STUDENT else cost

    def _cost_of_requests(
        self,
        teacher: Teacher,
        requests: float,
        given: float,
        reply: float,
        fixed: float = 0,
        max_tokens: float = 0,
    ) -> Estimate:
        """Return the cost of `requests` requests, each with a response of `reply` tokens.

        A prompt has `fixed` tokens of template and `given` tokens that vary. A local teacher caches
        the fixed prefix, so that part adds no compute time.
        """
        hours, assume, prompt = 0.0, self._assume, fixed + given
        if isinstance(teacher, LocalTeacher):
            effective_tokens = given + reply * assume.teraflops / assume.decoding_teraflops
            hours = self._hours(2 * weights_of(teacher.model).active * requests * effective_tokens)
            hours /= _INT8_SPEEDUP if getattr(teacher, "dtype", None) == "int8" else 1
        usd = teacher.cost(round(requests * prompt), round(requests * reply))
        cache_gigabytes = requests * (reply * assume.bytes_per_token + _ROW_OVERHEAD_BYTES) / 1e9
        waiting = (
            requests * s / 3600 for s in self._api_seconds(teacher, reply, prompt + max_tokens)
        )
        return Estimate(
            requests, requests * prompt, requests * reply, usd, hours, cache_gigabytes, *waiting
        )

    def _api_seconds(self, teacher: Teacher, reply: float, reserved: float) -> tuple[float, float]:
        """Return the time between two responses of an API that its speed and its limits allow.

        A request counts as `reserved` tokens against the limit of tokens per minute.
        """
        if not isinstance(teacher, ApiTeacher):
            return 0, 0
        latency = _SECONDS_TO_FIRST_TOKEN + reply / self._assume.api_tokens_per_second
        minutes = max(
            1 / (teacher.requests_per_minute or inf), reserved / (teacher.tokens_per_minute or inf)
        )
        return latency / teacher.concurrency, 60 * minutes

    def _hours(self, operations: float) -> float:
        return operations / (self._assume.teraflops * 1e12) / 3600

    def _tokens_per_example(self, step: Synthesize) -> float:
        """Return the tokens that one example costs, with its cleaning if the budget counts that."""
        examples, paid = step.method.target or 1, PaidRequests()
        costs = [*self._component_costs(step.method, step, examples, paid)]
        spent = step.sized_by and step.sized_by.cleaning
        if isinstance(spent, Output) and isinstance(cleaning := spent.step, Clean):
            for one in (one for one in cleaning.filters.values() if one.roles()):
                costs += self._component_costs(one, cleaning, examples, paid)
        return sum(cost.tokens for cost in costs) / examples


def _of_the_student(estimate: Estimate) -> Estimate:
    """Keep the time of the student's requests, but do not count them as a teacher's."""
    return replace(estimate, requests=0, input_tokens=0, output_tokens=0)


def _without(component: LLMComponent, names: Collection[str]) -> Any:
    return type(component), {k: v for k, v in fields_of(component).items() if k not in names}


def _context(step: Synthesize | Clean) -> Any:
    """Return what decides a step's requests besides its method or filter."""
    if isinstance(step, Clean):
        return step.role_models, _origin(step.data)
    return step.role_models, step.seed, _origin(step.seeds)


def _origin(source: Source) -> Any:
    """Return a value that is equal for two files of which one holds the first rows of the other."""
    match source.step if isinstance(source, Output) else None:
        case TakeSnippets(data=data, start=start) if start is not None:
            return data, start
        case Gather(parts=parts):
            return [_origin(part) for part in parts]
        case Synthesize(topped_up=Synthesize() as first):
            return _origin(first.output(DATA))
        case Synthesize(method=method) as step if method.name == "scoder":
            return _without(method, ()), _context(step)
    return source
