"""Predict the LLM requests that each method and filter will make, for the plan.

docs/how-to/reproduce-a-paper.md compares these predictions with a real run.
"""

from collections.abc import Iterator
from math import ceil
from typing import Any, NamedTuple

from experiments.arms.scoder.candidates import Candidates
from experiments.assumptions import Assumptions
from synth.asking import MUTATIONS
from synth.filters.agreement import Agreement
from synth.filters.attempts import StudentAttempts
from synth.filters.execution import PassesTests
from synth.filters.reviews import Rated, WellDocumented
from synth.filters.reworded import RewordedProblems
from synth.methods.converters import Answers, Questions
from synth.methods.evol_instruct import EvolInstruct
from synth.methods.fusion import InstructionFusion
from synth.methods.genetic import GeneticInstruct
from synth.methods.inverse_instruct import InverseInstruct
from synth.methods.oss_instruct import OssInstruct
from synth.methods.scoder import RATE, WRITE, SCoder
from synth.methods.self_instruct import SelfInstruct
from synth.methods.selfcodealign import SelfCodeAlign
from synth.methods.tree_of_evolution import TreeOfEvolution
from synth.runtime.component import LLMComponent
from synth.runtime.roles import STUDENT
from synth.steps.auditing import Judge

# Similar benchmark problems per example that the `reworded` filter is assumed to ask about.
_SIMILAR_PROBLEMS_PER_EXAMPLE = 0.2
_ASPECT_SCORE_TOKENS = 40  # tokens for the ten aspect scores that end a review


class Asking(NamedTuple):
    """The expected requests that one role gets with one prompt template."""

    role: str
    prompt: str  # the template's name, or "" if it is unknown
    requests: float
    given: float  # tokens per request that are filled into the template
    reply: float  # tokens per response
    # Two steps that differ only in these settings send the same requests, as far as the one with
    # fewer of them goes.
    regardless_of: tuple[str, ...] = ("target",)
    part: Any = None  # anything else that has to be equal for that


def demand(
    component: LLMComponent, size: float, checkpoints: int, a: Assumptions
) -> Iterator[Asking]:
    """Yield the requests that a method makes to keep `size` examples, or a filter to check them.

    `checkpoints` is the number of synthesizer checkpoints that SCoder samples from.
    """
    task, answer, review, snippet = (
        a.task_tokens,
        a.answer_tokens,
        a.review_tokens,
        a.snippet_tokens,
    )
    example = task + answer
    answers = size / a.usable
    tasks = answers / a.usable / a.new
    answering = Asking("coder", "answer", answers, task, answer)
    match component:
        case GeneticInstruct():
            # The target sets the colonies' quotas, and so the pool of the second generation.
            first = 1 / component.generations
            for asking in _genetic(component, size, a):
                yield asking._replace(requests=asking.requests * first)
                yield asking._replace(requests=asking.requests * (1 - first), regardless_of=())
        case TreeOfEvolution():
            yield from _trees(component, size, answering, a)
        case InstructionFusion(python_share=share):
            for asking in (Asking("instructor", "fusion", tasks, 2 * task, task), answering):
                for part, fraction in (("python", share), ("all", 1 - share)):
                    yield asking._replace(
                        requests=fraction * asking.requests,
                        regardless_of=("target", "python_share"),
                        part=part,
                    )
        case EvolInstruct():
            yield Asking("instructor", MUTATIONS[0], tasks, task, task)
            yield answering
        case SelfInstruct(children=children):
            shown = (component.seed_shots + component.generated_shots) * task
            yield Asking("instructor", "self_instruct", tasks / children, shown, children * task)
            yield answering
        case OssInstruct():
            yield Asking("instructor", "oss_instruct", answers / a.new, snippet / 3, example)
        case InverseInstruct(candidates=candidates):
            written = answers / a.new * candidates
            yield Asking("instructor", "inverse/describe", written, answer / 2, task)
            yield Asking("judge", "inverse/check", written * a.usable * a.new, task + answer / 2, 1)
        case SCoder(samples=samples):
            written = size / a.new * samples * checkpoints
            yield Asking(
                "synthesizer", WRITE["synthesizer" in component.tuned], written, snippet, example
            )
            if "scorer" in component.roles():
                prompt = RATE["scorer" in component.tuned]
                yield Asking(
                    "scorer", prompt, written * a.usable, example, review + _ASPECT_SCORE_TOKENS
                )
        case Candidates():
            yield Asking("synthesizer", WRITE[True], size, snippet, example)
        case Questions():
            yield Asking("instructor", "question", answers / a.new, snippet, task + review)
        case Answers():
            yield answering
        case Rated(tuned=tuned):
            yield Asking("scorer", RATE[tuned], size, example, review + _ASPECT_SCORE_TOKENS)
        case RewordedProblems():
            asked = 2 * _SIMILAR_PROBLEMS_PER_EXAMPLE * size
            yield Asking("comparer", component.prompt_names[0], asked, 2 * task, review)
        case WellDocumented():
            yield Asking("reviewer", component.prompt_names[0], size, snippet, review)
        case Judge():
            yield Asking("judge", component.prompt_names[0], size, example, review)
        case PassesTests(repairs=repairs):
            yield Asking("tester", component.prompt_names[0], size, example, review, ("repairs",))
            yield from _repairs(repairs, size, a)
        case Agreement(repairs=repairs):
            same = ("repairs", "min_confidence")
            if component.coder:
                asked = size * (component.solutions - 1)
                yield Asking("coder", "answer", asked, task, answer, (*same, "by"))
            if component.tester:
                prompt = "verify/inputs" if component.by == "outputs" else "verify/assertions"
                yield Asking("tester", prompt, size * component.test_samples, task, review, same)
            yield from _repairs(repairs, size, a)
        case StudentAttempts(attempts=attempts):
            yield Asking(STUDENT, "", size * attempts, task, answer)
        case SelfCodeAlign():
            # Each answer is taken to pass with a probability of one half.
            tried = (1 - 0.5**component.answers) / 0.5
            written = size / (1 - 0.5**component.answers) / a.new
            yield Asking("instructor", "selfcodealign/concepts", written / a.usable, snippet, 20)
            yield Asking("instructor", "selfcodealign/task", written / a.usable, 30, task)
            yield answering._replace(requests=written * tried)
            yield Asking("tester", "filters/tests", written * tried, example, review)
        case _:  # For a user's own component, assume one request per role and example.
            yield from (Asking(role, "", answers, example, answer) for role in component.roles())


def _repairs(most: int, size: float, a: Assumptions) -> Iterator[Asking]:
    """Yield the requests for repairs. Half of the repaired solutions are taken to fail again."""
    if most:
        requests = size * (1 - a.accepted) * (1 - 0.5**most) / 0.5
        given = a.task_tokens + a.answer_tokens + a.review_tokens
        yield Asking("coder", "verify/repair", requests, given, a.answer_tokens, ("repairs",))


def _genetic(method: GeneticInstruct, size: float, a: Assumptions) -> Iterator[Asking]:
    """Yield the requests that Genetic-Instruct makes to keep `size` examples."""
    task, answer = a.task_tokens, a.answer_tokens
    judged = size / a.accepted if method.judge else size
    written = judged / a.usable / a.usable / a.new
    # A colony's quota in one generation. A step breeds no more children than its colony still
    # needs.
    quota = size / method.generations / method.colonies
    crossings = min(method.crossover_batch, ceil(quota / method.children))
    by_mutation = method.mutation_probability * min(method.mutation_batch, quota)
    by_crossover = (1 - method.mutation_probability) * crossings * method.children
    used = by_mutation + by_crossover * min(1, quota / (crossings * method.children))
    steps = written / used
    yield Asking("instructor", MUTATIONS[0], steps * by_mutation, task, task)
    requests, response = steps * by_crossover / method.children, method.children * task
    yield Asking("instructor", "genetic/crossover", requests, method.shots * task, response)
    yield Asking("coder", "genetic/coder", judged / a.usable, task, answer)
    if method.judge:
        yield Asking("judge", "genetic/judge", judged, task + answer, a.review_tokens)


def nodes_by_round(method: TreeOfEvolution, trees: float, a: Assumptions) -> list[float]:
    """Return the number of questions that Tree-of-Evolution asks for in each round."""
    growth = method.children * method.beam * a.usable
    return [trees * method.children * growth**round_ for round_ in range(method.rounds)]


def _trees(
    method: TreeOfEvolution, size: float, answering: Asking, a: Assumptions
) -> Iterator[Asking]:
    """Yield the requests with which Tree-of-Evolution writes, scores and answers its tasks."""
    task, review = a.task_tokens, a.review_tokens
    trees = method.trees or round(size / method.pairs_to_a_tree)
    if method.trees and method.grow_from:
        trees = 0  # They grew in the first run.
    first_round, *later = nodes_by_round(method, trees, a)
    later_rounds = sum(later)
    for asking in (
        Asking("instructor", "question", first_round, a.snippet_tokens, task + review),
        Asking("instructor", "tree/evolve", later_rounds, task, task + review),
        Asking("judge", "tree/challenge", (first_round + later_rounds) * a.usable, task, review),
        answering,
    ):
        # The same forest grows whatever part of it is collected.
        yield asking._replace(
            regardless_of=("target", "threshold", "trees", "distance"),
            part=(trees, method.chosen_distance),
        )
