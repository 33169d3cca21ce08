"""The prompt of a model that is shown a library's docs before each task."""

from collections.abc import Sequence
from dataclasses import replace

from core.llm.messages import Request

_HEADING = "# Documentation"
# Each has docs, the nearest first, and a solved task. After the usual worked examples, which call
# no library, a base model ignores the docs.
_WORKED_EXAMPLES = (
    (
        (
            "from texts import squeeze\nsqueeze(text, character=' ')\n"
            "Collapse runs of a character.\n>>> squeeze('a  b')\n'a b'",
            "from texts import pad\npad(text, width)\nFill a text up with spaces.",
        ),
        "Use texts to tidy an address that has several spaces in a row.\n"
        "assert tidy('Elm   Road') == 'Elm Road'",
        "def tidy(address):\n    return squeeze(address)",
    ),
    (
        (
            "from ranks import argtop\nargtop(k, seq)\n"
            "Return the indices of the k greatest elements.\n>>> argtop(1, [4, 8])\n[1]",
            "from ranks import bottom\nbottom(seq)\nReturn the least element.",
        ),
        "Tell which k days had the most sales, with ranks.\n"
        "assert best_days([5, 9, 2, 7], 2) == [1, 3]",
        "def best_days(sales, k):\n    return argtop(k, sales)",
    ),
)


def with_docs(request: Request, docs: Sequence[str], usual_examples: str) -> Request:
    """Return the request with `docs` before its task, and with other examples if it had any."""
    if request.messages:
        *earlier, last = request.messages
        last = last | {"content": "\n\n".join(["Documentation:", *docs, last["content"]])}
        return replace(request, messages=(*earlier, last))
    task = request.text.removeprefix(usual_examples)
    examples = "".join(
        f'{_commented(shown)}"""\n{text}\n"""\n{solution}\n\n'
        for shown, text, solution in _WORKED_EXAMPLES
        if task != request.text
    )
    text = f"{examples}{_commented(docs)}{task}"
    return replace(request, text=text, stop=(*request.stop, f"\n{_HEADING}"))


def imports_in(docs: Sequence[str]) -> list[str]:
    """Return the import with which each of `docs` begins."""
    return [*dict.fromkeys(doc.partition("\n")[0] for doc in docs)]


def _commented(docs: Sequence[str]) -> str:
    """Put each doc as a comment under its import, and the nearest next to the task."""
    entries = (doc.replace("\n", "\n# ") for doc in reversed(docs))
    return f"{_HEADING}\n" + "".join(f"{entry}\n\n" for entry in entries)
