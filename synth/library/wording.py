"""Turning a program and a phrase that describes it into a training example, in varied forms."""

import random
import re
from typing import NamedTuple

from core.llm.code_blocks import without_reasoning
from eval.benchmarks.functions import INSTRUCTION, PREFILL

_REPLY = re.compile(r"\W*([a-z][a-z0-9_]{2,39})(?:\(.*?\))?[\s`*]*: *(\w.{8,400})")
# The phrase begins with a verb, as in "split a list into chunks".
_FOR_TRAINING = (
    "Use {library} to {phrase}.",
    "Using {library}, {phrase}.",
    "With the {library} library, {phrase}.",
    "{Phrase}. Use {library}.",
    "{Phrase}, using {library}.",
    "Write a function that uses {library} to {phrase}.",
    "Write `{function}` to {phrase}. It should use the {library} package.",
    "I need to {phrase}. Can you do it with {library}?",
    "How do I {phrase} with {library}?",
    "I want a helper, built on {library}, to {phrase}.",
    "Please {phrase} with the help of {library}.",
)
_FOR_A_BENCHMARK = (
    "Our project depends on {library}. Add a function to {phrase}.",
    "Let {library} do the work: {phrase}.",
    "The task is to {phrase}. Rely on {library} for it.",
    "{Phrase} by calling into {library}.",
)
_JOINTS = (", then ", " and then ", ". Then ", ", and after that ", ", and ", ". With the result, ")


class Description(NamedTuple):
    """What a teacher made of a program."""

    function: str  # a name for it
    phrase: str


def description_in(reply: str) -> Description | None:
    """Parse a reply of the form `count_words: count the words in a text.`"""
    lines = without_reasoning(reply).strip().splitlines()
    if not (found := next(filter(None, map(_REPLY.match, lines)), None)):
        return None
    verb, _, rest = found[2].strip().rstrip(".").partition(" ")
    # "Returns" becomes "return", and "applies" becomes "apply".
    verb = re.sub(
        r"(?<=ch|sh|ss|.x|.z)es$|(?<![su])s$", "", re.sub(r"(?<=..)ies$", "y", verb.lower())
    )
    return Description(found[1], f"{verb} {rest}")


def joined(first: Description, second: Description, draws: random.Random) -> Description:
    """Describe a program that does one thing and then another."""
    words = [*first.function.split("_")[:1], "and", *second.function.split("_")[:2]]
    function = draws.choice(["_".join(words), second.function])
    return Description(function, f"{first.phrase}{draws.choice(_JOINTS)}{second.phrase}")


def task_text(
    library: str, description: Description, draws: random.Random, *, is_test: bool = False
) -> str:
    """Return the task in words. A benchmark's are worded as no training example is."""
    phrase, spelling = description.phrase, draws.choice([library, library.replace("_", "-")])
    return draws.choice(_FOR_A_BENCHMARK if is_test else _FOR_TRAINING).format(
        library=draws.choice([spelling, spelling, f"`{library}`"]),
        function=description.function,
        phrase=phrase,
        Phrase=phrase[0].upper() + phrase[1:],
    )


def exchange(text: str, assertion: str, code: str, draws: random.Random) -> tuple[str, str]:
    """Return an instruction and its response, in one of the forms in which people ask for code."""
    block = f"```python\n{code}\n```"
    signature = re.search(r"^def (.*):$", code, re.M)
    forms = [
        (f'{INSTRUCTION}\n```\n"""\n{text}\n{assertion}\n"""\n```\n', f"{PREFILL}{code}\n```"),
        (f"{text}\n{assertion}", block),
        (f"{text} For example:\n{assertion.removeprefix('assert ')}", block),
        (f"{text} The function is `{signature[1] if signature else ''}`.", block),
    ]
    return draws.choices(forms, [5, 2, 1, 2 * bool(signature)])[0]
