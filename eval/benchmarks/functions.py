"""Prompts and response parsing for Python function tasks, which several benchmarks share."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from core.llm.code_blocks import code_blocks, parse_python
from core.llm.messages import Request, Sampling
from core.schema.record import Message
from eval.benchmarks import Style
from eval.extraction.python import extract_program, without_usage
from eval.extraction.replies import without_prose

# These must match EvalPlus's exactly, or scores would not be comparable with published ones. A test
# checks that they do.
INSTRUCTION = (
    "Please provide a self-contained Python script that solves the following problem "
    "in a markdown code block:"
)
PREFILL = (
    "Below is a Python script with a self-contained function that solves the problem "
    "and passes corresponding tests:\n```python\n"
)
STOPS = ("\nif __name__", "\ndef main(", "\nprint(", "<|endoftext|>", "<|endofmask|>", "</s>")
# Each has a task's text, its function, a test and the solution.
_WORKED_EXAMPLES = (
    (
        "Write a function that returns three times the smaller of two numbers.",
        "triple_smaller",
        "assert triple_smaller(4, 9) == 12",
        "def triple_smaller(a, b):\n    return 3 * min(a, b)\n",
    ),
    (
        "Given a list of words, return the last character of each.",
        "last_chars",
        'assert last_chars(["cat", "dog"]) == ["t", "g"]',
        "def last_chars(words):\n    return [word[-1] for word in words]\n",
    ),
)
_DOCSTRING = re.compile(r"(\"{3}|'{3})(.*?)\1", re.S)
_EXAMPLES = re.compile(r"\n\s*(?:>>>|assert |(?:for )?examples?\b)", re.I)


def statement_of(problem: str) -> str:
    """Return the prose of the last docstring in `problem`, up to its first example."""
    docstrings = _DOCSTRING.findall(problem)
    return " ".join(_EXAMPLES.split(docstrings[-1][1] if docstrings else problem)[0].split())


def worked_examples(hint: str = "{test}") -> str:
    """Return the solved tasks that a base model sees before a task in words.

    They show it that a docstring is followed by its function, and where a solution ends. `hint` is
    the format of a docstring's last line, and may use `{test}` or `{name}`.
    """
    return "".join(
        f'"""\n{text}\n{hint.format(name=name, test=test)}\n"""\n{solution}\n'
        for text, name, test, solution in _WORKED_EXAMPLES
    )


def chat_request(
    problem: str, style: Style, sampling: Sampling, *, is_code: bool = True
) -> Request:
    """Return EvalPlus's request for a chat model. With `is_code`, the problem is put in a fence."""
    if style == "chat":
        shown = f"```python\n{problem}\n```" if is_code else problem
        return Request(
            messages=(Message(role="user", content=f"{INSTRUCTION}\n{shown}"),), sampling=sampling
        )
    shown = f"```\n{problem}\n```" if is_code else problem
    message = Message(role="user", content=f"{INSTRUCTION}\n{shown}\n")
    return Request(messages=(message,), text=PREFILL, stop=("\n```\n", *STOPS), sampling=sampling)


def solution_in(
    start: str, reply: str, style: Style, entry_point: str, also: Sequence[str] = ()
) -> str:
    """Extract the program from a response. `start` is the text that the model continued, if any."""
    if style != "chat":
        reply = reply.replace("\t", "    ")
    return (without_usage if style == "base" else extract_program)(start + reply, entry_point, also)


def program_in(
    sample: Mapping[str, Any], prompt: str, entry_point: str, also: Sequence[str] = ()
) -> str | None:
    """Return the program in a row of a sample file, or None if no field holds one.

    As in EvalPlus, `solution` is a complete program and `completion` continues `prompt`. Code that
    parses is returned unchanged. Unlike in EvalPlus, other text may be a chat response, from which
    the code is then extracted.
    """
    use_solution = isinstance(sample.get("solution"), str)
    # An empty `solution`, such as an empty cell of a table, gives way to a `completion`.
    use_solution = use_solution and bool(sample["solution"] or not sample.get("completion"))
    start, text = ("", sample["solution"]) if use_solution else (prompt, sample.get("completion"))
    if not isinstance(text, str):
        return None
    # This import must come first, so the prompt cannot be put before it.
    if text.lstrip().startswith("from __future__"):
        start = ""
    if parse_python(start + text):
        return start + text
    if "</think>" not in text:
        # A function body may end with a closing fence, and unfenced code may be mixed with prose.
        head, *blocks = re.split("`{3,}", text)
        is_body = head.lstrip("\r\n")[:1] in (" ", "\t") and bool(head.strip()) and bool(start)
        if (is_body or not blocks) and (code := without_prose(start + head)):
            return without_usage(code, entry_point, also)
        if not (blocks or code_blocks(text)):
            return start + text
    return f"{start}\n{extract_program(text, entry_point, also)}"
