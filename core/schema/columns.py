"""Column names that public data sets commonly use, and how name clashes are resolved."""

from collections.abc import Container, Mapping
from typing import Any

INSTRUCTION = ("instruction", "problem", "question", "prompt")
RESPONSE = ("response", "output", "solution", "answer", "completion")
SNIPPET = ("snippet", "content", "code")
CONVERSATION = ("messages", "conversations")
PROGRAM = ("completion", "solution", "program")  # in a file of generated programs to score
KNOWN = frozenset({*INSTRUCTION, *RESPONSE, *SNIPPET, *CONVERSATION, "query", "task_id"})
# Names that change what TRL, LLaMA-Factory or our own readers take for the conversation or the
# loss. An export renames any other column that has one.
TRAINERS_READ = frozenset(
    {
        *CONVERSATION,
        *("prompt", "completion", "chosen", "rejected", "chat_template_kwargs", "image", "images"),
        *("input_ids", "labels", "completion_mask", "assistant_masks", "seq_lengths"),
        *("instruction", "input", "output", "response", "system", "system_prompt", "history"),
        *("instances", "query"),
    }
)


def normalized(column: str) -> str:
    """Return a column name in lower case with `_` for spaces: " Task ID" becomes "task_id"."""
    return "_".join(column.lower().split())


def merge_columns(
    ours: Mapping[str, Any], theirs: Mapping[str, Any], reserved: Container[str] = ()
) -> dict[str, Any]:
    """Return the columns of `ours` followed by those of `theirs`, renaming any that clash.

    A column of `theirs` whose name is in `ours` or `reserved` gets the prefix `original_`, or is
    left out if its value is empty. For example, an input file's own `generation` column is written
    as `original_generation`.
    """
    merged = dict(ours)
    for name, value in theirs.items():
        if name in ours or normalized(name) in reserved:
            if value in (None, ""):
                continue
            name = f"original_{name}"
            while name in merged or name in theirs:
                name = f"original_{name}"
        merged[name] = value
    return merged
