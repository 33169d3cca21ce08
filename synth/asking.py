"""Building blocks that methods share: asking for tasks and answers, and shuffling seeds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from core.data.disk import DiskList
from core.llm.code_blocks import code_blocks
from core.schema.record import Drop, Dropped, Sample
from synth.parsing.assertions import tests_in
from synth.parsing.languages import names_a_language
from synth.parsing.responses import code_in, is_refusal, leans_on, task_in, tasks_in
from synth.parsing.syntax import LANGUAGES, syntax_error
from synth.runtime.context import Outcomes, SynthContext

OPERATORS = ("constraint", "rarity", "reasoning", "faulty_code", "complexity")
MUTATIONS = tuple(f"mutation/{operator}" for operator in OPERATORS)


async def write_task(ctx: SynthContext, /, prompt: str, child: Sample, **values: Any) -> Sample:
    """Ask the instructor for one task, and return `child` with that task as its instruction.

    `prompt` is the name of a prompt, and `values` fill it in. Raises `Drop` if the response holds
    no task.
    """
    response = await ctx.ask("instructor", prompt, child, **values)
    if not (task := task_in(response)):
        raise Drop(child, "instructor: no task", response)
    return replace(child, instruction=task)


async def write_question(ctx: SynthContext, child: Sample, snippet: str) -> Sample:
    """Ask the instructor for a question inspired by `snippet`, and return `child` with it.

    Raises `Drop` if the question copies the snippet or cannot be understood without it.
    """
    child = await write_task(ctx, "question", child, snippet=snippet)
    if leans_on(child.instruction, snippet):
        raise Drop(child, "instructor: uses the snippet")
    return child


async def write_tasks(
    ctx: SynthContext,
    prompt: str,
    operation: str,
    parents: Sequence[Sample],
    wanted: int,
    *place: Any,
    generation: int,
) -> Outcomes:
    """Show the instructor `parents`, ask for `wanted` new tasks, and yield a child for each.

    Tasks beyond the first `wanted` are yielded as dropped. If the response is cut off, the tasks
    that ended before the cut are still used. `place` goes into the children's ids, as in
    `SynthContext.child`.
    """

    def child(*number: int) -> Sample:
        return ctx.child(operation, parents, *place, *number, generation=generation)

    shown = [parent.instruction for parent in parents]
    try:
        response = await ctx.ask("instructor", prompt, child(), tasks=shown, count=wanted)
        if not (tasks := tasks_in(response)):
            yield Dropped(child(), "instructor: no task", response)
    except Drop as drop:
        # The detail of the drop is the incomplete response.
        tasks = tasks_in(drop.dropped.detail, whole=False)
        yield drop.dropped
    for number, task in enumerate(tasks):
        written = replace(child(number), instruction=task)
        yield written if number < wanted else surplus(written)


async def answer(ctx: SynthContext, sample: Sample, draw: int = 0) -> Sample:
    """Ask the coder to answer `sample`, and return the sample with that response.

    Raises `Drop` if the response holds no code. Unless a language was chosen, code in any language
    counts, and its syntax is not checked.
    """
    sample = naming_language(ctx, sample)
    answered = await ctx.respond("coder", "answer", sample, draw, task=sample.instruction)
    if not (code_blocks(response := answered.response) or code_in(response, ctx.language)):
        raise Drop(sample, "coder: refused" if is_refusal(response) else "coder: no code", response)
    return in_language(ctx, answered, "coder")


async def write_tests(ctx: SynthContext, sample: Sample, code: str, draw: int = 0) -> str:
    """Ask the tester for tests of `code`, which answers `sample`. Raise `Drop` if it gives none."""
    response = await ctx.ask(
        "tester", "filters/tests", sample, draw, task=sample.instruction, code=code
    )
    if not (tests := tests_in(response, code, ctx.language)):
        raise Drop(sample, "tester: no tests", response)
    return tests


async def repair(
    ctx: SynthContext, sample: Sample, task: str, code: str, error: str, *, draw: int
) -> Sample:
    """Show the coder how `code` fails, and return `sample` with the corrected response."""
    return await ctx.respond(
        "coder", "verify/repair", sample, draw, task=task, code=code, error=error
    )


def naming_language(ctx: SynthContext, sample: Sample) -> Sample:
    """Return `sample` with a task that names the chosen language, by adding "Use Rust." if needed.

    A task that names no language asks for Python by custom. Raises `Drop` if it asks for another
    language than the chosen one.
    """
    language, task = LANGUAGES[ctx.language], sample.instruction
    if not ctx.chosen_language or language.is_named_in(task):
        return sample
    if names_a_language(task):
        raise Drop(sample, "task in another language")
    if ctx.language == "python":
        return sample
    return replace(sample, instruction=f"{task}\n\nUse {language.title}.")


def in_language(ctx: SynthContext, sample: Sample, role: str) -> Sample:
    """If a language was chosen, raise `Drop` unless the task and its code are in that language."""
    if ctx.chosen_language:
        valid_code(ctx, sample, role)
    return naming_language(ctx, sample)


def valid_code(ctx: SynthContext, sample: Sample, role: str) -> str:
    """Return the code of the response that `role` wrote. Raise `Drop` unless it parses."""
    if (code := code_in(sample.response, ctx.language)) is None:
        raise Drop(sample, f"{role}: no code")
    if error := syntax_error(code, ctx.language):
        raise Drop(sample, f"{role}: syntax error", error)
    return code


def as_parent(pair: Sample) -> Sample:
    """Keep only what a parent needs, its id and instruction, so that populations stay small."""
    return Sample(id=pair.id, instruction=pair.instruction)


def surplus(sample: Sample) -> Dropped:
    """Drop a sample because enough were made. This does not count as a failure."""
    return Dropped(sample, "beyond the target", by_choice=True)


def shuffled_epochs(
    seeds: DiskList, ctx: SynthContext, *, endless: bool
) -> Iterator[tuple[Sample, int]]:
    """Yield `(seed, epoch number)` for every seed, in a new random order for each epoch.

    There is only one epoch, number 0, unless `endless` is true.
    """
    for number in count() if endless else [0]:
        yield from ((seed, number) for seed in seeds.draw(ctx.rng("pass", number)))
