"""Turning a program and a phrase that describes it into a training example, in varied forms."""

import random
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from core.llm.code_blocks import without_reasoning
from eval.benchmarks.functions import INSTRUCTION, PREFILL

_REPLY = re.compile(r"[\W\d]*([a-z][a-z0-9_]{2,39})(?:\(.*?\))?[\s`*]*: *(\w.{8,400})")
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
    "{Phrase} with {library}.",
    "With {library}, {phrase}.",
)
_FOR_A_BENCHMARK = (
    "Our project depends on {library}. Add a function to {phrase}.",
    "Let {library} do the work: {phrase}.",
    "The task is to {phrase}. Rely on {library} for it.",
    "{Phrase} by calling into {library}.",
)
_CONSTANTS = (", with {name} {value}", ", using {value}", ", for {value}", " ({name}={value})")
_JOINTS = (", then ", " and then ", ". Then ", ", and after that ", ", and ", ". With the result, ")


class Description(NamedTuple):
    """What a teacher made of a program."""

    function: str  # a name for it
    phrase: str


def descriptions_in(reply: str) -> list[Description]:
    """Parse the lines of the form `count_words: count the words in a text.`, without repeats."""
    found = dict[str, Description]()
    for line in filter(None, map(_REPLY.match, without_reasoning(reply).splitlines())):
        verb, _, rest = line[2].strip().rstrip(".").partition(" ")
        # "Returns" becomes "return", and "applies" becomes "apply".
        verb = re.sub(r"(?<=..)ies$", "y", verb.lower())
        verb = re.sub(r"(?<=ch|sh|ss|.x|.z)es$|(?<![su])s$", "", verb)
        found.setdefault(phrase := f"{verb} {rest}", Description(line[1], phrase))
    return [*found.values()]


def stating(
    description: Description, constants: Mapping[str, Any], draws: random.Random
) -> Description:
    """Add the constants that the teacher has left out, without which a task cannot be solved."""
    phrase = description.phrase
    for name, value in constants.items():
        if not re.search(rf"(?<!\w){re.escape(repr(value))}(?!\w)", phrase.replace('"', "'")):
            phrase += draws.choice(_CONSTANTS).format(name=name, value=repr(value))
    return description._replace(phrase=phrase)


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
        (text, block),
    ]
    return draws.choices(forms, [4, 7, 2, 3 * bool(signature), 4])[0]
