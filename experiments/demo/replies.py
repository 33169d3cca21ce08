"""The rules by which the simulated teacher responds to each of the real prompts.

A prompt is recognized by a phrase in its last line. For example, "Rewrite this task" selects the
rule that mutates a task. A prompt without a known phrase is treated as a task to solve.
"""

import random
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from core.system.hashing import rng
from experiments.demo import world
from experiments.demo.world import LONGEST, OPERATIONS, Chain
from synth.methods.aspects import ASPECTS

_TASK = re.compile(r"<task>(.*?)</task>", re.S)
# A response that no parser can use, for simulating a teacher's error.
_OFF_TOPIC = "That is an interesting exercise, and there are many ways to extend it."
# Harmless additions that make several descriptions of the same code differ.
_REMARKS = ("", "Keep the order.\n", "Return the list.\n", "Use one line to a step.\n")


class Asked(NamedTuple):
    """A prompt to the simulated teacher, with the randomness for its response."""

    body: str  # the prompt without its last line
    closing: str  # the last line, which says what is wanted
    draws: random.Random
    errs: bool  # whether this response should contain an error

    @property
    def tasks(self) -> list[Chain]:
        """The chains of the tasks that the prompt quotes in <task> tags."""
        return [_chain_of_task(task) for task in _TASK.findall(self.body)]


def reply_to(message: str, draws: random.Random, errs: bool) -> str:
    """Return the simulated teacher's response to `message`, with an error in it if `errs`."""
    body, _, closing = message.rpartition("\n")
    for phrase, rule in RULES.items():
        if phrase in closing:
            return rule(Asked(body.strip(), closing, draws, errs))
    return _solve(Asked(message, "", draws, errs))


def _chain_of_task(task: str) -> Chain:
    """Return the chain that `task` describes. Any other text maps to a fixed random chain."""
    return world.chain_in_task(task) or world.random_chain(rng(task.strip()), 2)


def _chain_in_prompt(asked: Asked) -> Chain:
    """Return the chain in the prompt's code, or else the one that its text describes."""
    return world.chain_in_code(asked.body) or _chain_of_task(asked.body)


def _tagged(asked: Asked, *chains: Chain) -> str:
    """Return the chains as tasks in <task> tags, or an off-topic response if the teacher errs."""
    tasks = (f"<task>\n{world.task_of(chain)}\n</task>" for chain in chains)
    return _OFF_TOPIC if asked.errs else "\n".join(tasks)


def _mutated(parent: Chain, draws: random.Random) -> Chain:
    """Return `parent` with one operation inserted or replaced."""
    replaces = len(parent) >= LONGEST or draws.random() < 0.25
    place = draws.randrange(len(parent) + (not replaces))
    return (*parent[:place], draws.choice(OPERATIONS), *parent[place + replaces :])


def _mixed(parents: list[Chain], draws: random.Random) -> Chain:
    """Return a chain made of a random subset of the parents' operations."""
    steps = list(dict.fromkeys(step for parent in parents for step in parent))
    return tuple(draws.sample(steps, min(len(steps), draws.randint(2, LONGEST))))


def _mutate(asked: Asked) -> str:
    return _tagged(asked, _mutated(asked.tasks[0], asked.draws))


def _cross(asked: Asked) -> str:
    wanted = int(re.findall(r"\d+", asked.closing)[0])
    return _tagged(asked, *(_mixed(asked.tasks, asked.draws) for _ in range(wanted)))


def _fuse(asked: Asked) -> str:
    """Join the start of one task to the end of the other, or refuse if they share an operation."""
    first, second = asked.tasks[0], asked.tasks[-1]
    if set(first) & set(second):
        return "NO SUCH TASK"
    return _tagged(asked, first[:3] + second[-2:])


def _question(asked: Asked) -> str:
    return "Concepts: lists.\n" + _tagged(asked, _mixed([_chain_in_prompt(asked)], asked.draws)[:3])


def _problem_and_solution(asked: Asked) -> str:
    chain = _mutated(_mixed([_chain_in_prompt(asked)], asked.draws), asked.draws)
    return f"{_tagged(asked, chain)}\n{world.fenced(world.code_of(chain))}"


def _inspired(asked: Asked) -> str:
    """Write SCoder's task and solution for a snippet. If the teacher errs, the code is wrong.

    The task usually has exactly the snippet's operations, so that a toy synthesizer can learn it.
    """
    chain, draws = _chain_in_prompt(asked), asked.draws
    chain = _mutated(chain, draws) if draws.random() < 0.1 else chain
    code = world.code_of(_mutated(chain, draws) if asked.errs else chain)
    return f"<task>\n{world.task_of(chain)}\n</task>\n{world.fenced(code)}"


def review_of(marks: Mapping[str, int]) -> str:
    """Format aspect scores as a scorer's review."""
    lines = (f"{name}: {score}" for name, score in marks.items())
    return "\n".join(["I have gone through it step by step.", *lines])


def _review(asked: Asked) -> str:
    """Rate an example on SCoder's ten aspects.

    Three scores depend on whether the code is correct, and one on the task's length. The other six
    are random.
    """
    scores = {name: asked.draws.randint(5, 7) for name in ASPECTS}
    correct = _code_solves_task(asked) != asked.errs
    scores |= dict.fromkeys(("consistency", "correctness", "overall"), 8 if correct else 2)
    return review_of(scores | {"difficulty": min(len(_task_before_code(asked)), 9)})


def _describe(asked: Asked) -> str:
    """Write the task for a piece of code, for Inverse-Instruct.

    The task sometimes has a wrong operation, so that the method's check has something to reject.
    """
    chain = _chain_in_prompt(asked)
    described = _mutated(chain, asked.draws) if asked.draws.random() < 0.3 else chain
    return _tagged(asked, described).replace("</task>", asked.draws.choice(_REMARKS) + "</task>")


def _solve(asked: Asked) -> str:
    """Write the code for a task. An error is either a syntax error or a wrong operation."""
    chain, draws = _chain_of_task(asked.body), asked.draws
    if asked.errs and draws.random() < 0.3:
        return world.fenced(world.code_of(chain).replace("):", ")", 1))
    return world.fenced(world.code_of(_mutated(chain, draws) if asked.errs else chain))


def _task_before_code(asked: Asked) -> Chain:
    return _chain_of_task(asked.body.partition("```python")[0].removeprefix("Task:"))


def _code_solves_task(asked: Asked) -> bool:
    """Return whether the code in the prompt solves the task in the prompt."""
    return _task_before_code(asked) == world.chain_in_code(asked.body)


def _verdict(true: bool, asked: Asked) -> str:
    """Return a judge's yes or no, which is reversed if the teacher errs."""
    return f"I have gone through it step by step.\nVerdict: {'yes' if true != asked.errs else 'no'}"


def _challenge(asked: Asked) -> str:
    score = 2 * len(_chain_of_task(asked.body)) - asked.draws.randrange(2)
    return _OFF_TOPIC if asked.errs else f"It has several steps.\nScore: {min(score, 10)}"


def _same(asked: Asked) -> str:
    first, _, second = asked.body.removeprefix("A:").partition("\n\nB:")
    return _verdict(_chain_of_task(first) == _chain_of_task(second), asked)


def _tests(asked: Asked) -> str:
    chain = _task_before_code(asked)
    inputs = [asked.draws.choices(range(-12, 20), k=12) for _ in range(3)]
    tests = (f"assert {world.ENTRY_POINT}({xs}) == {world.result(chain, xs)}" for xs in inputs)
    return _OFF_TOPIC if asked.errs else world.fenced("\n".join(tests))


def _calls(asked: Asked) -> str:
    calls = (f"{world.ENTRY_POINT}({asked.draws.choices(range(-12, 20), k=12)})" for _ in range(3))
    return _OFF_TOPIC if asked.errs else world.fenced("\n".join(calls))


def _concepts(asked: Asked) -> str:
    return "Concepts: " + ", ".join(step.words for step in _chain_in_prompt(asked))


def _from_concepts(asked: Asked) -> str:
    listed = asked.body.partition("\n")[0].removeprefix("Concepts: ").replace(", ", "\n- ")
    return _tagged(
        asked, _mutated(_mixed([_chain_of_task(f"- {listed}")], asked.draws), asked.draws)
    )


def _name_and_phrase(asked: Asked) -> str:
    """Describe a program on a library by the words in the names that it calls."""
    words = re.findall(r"[a-z0-9]+", " ".join(re.findall(r"([\w.]+)\(", asked.body)[1:-1]).lower())
    verbs = asked.draws.sample(("apply", "run", "work out", "give", "find", "compute"), 4)
    lines = (f"do_{'_'.join(words)[:30]}: {verb} the {' '.join(words)}." for verb in verbs)
    return _OFF_TOPIC if asked.errs else "\n".join(lines)


# Maps a phrase in a prompt's last line to the rule that responds. The first match wins.
RULES: dict[str, Callable[[Asked], str]] = {
    "Rewrite this task": _mutate,
    "beats both scores": _mutate,
    " new tasks": _cross,
    "Merge these": _fuse,
    "List its concepts": _question,
    "and its solution": _problem_and_solution,
    "solve and explain it": _inspired,
    "the ten marks": _review,
    "that this code answers": _describe,
    "Reply with the code": _solve,
    "meet the task": lambda asked: _verdict(_code_solves_task(asked), asked),
    "Yes or No": lambda asked: "Yes" if _code_solves_task(asked) != asked.errs else "No",
    "How challenging": _challenge,
    "the same problem": _same,
    "assert statements": _tests,
    "well documented": lambda asked: _verdict(True, asked),
    "calls to try": _calls,
    "Name the concepts": _concepts,
    "from these concepts": _from_concepts,
    "Name f and say": _name_and_phrase,
    "Show a use of": lambda _: _OFF_TOPIC,  # It knows no library.
}
