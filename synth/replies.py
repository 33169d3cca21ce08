"""Reading the three kinds of reply that methods ask for: tasks, code and a verdict."""

import ast
import re

from core.fences import code_blocks, parse_python, split_lines

_TASK_TAG = re.compile(r"<(/?)task(?:[ _]?\d+)?>", re.I)
_LIST_ITEM = re.compile(r"^(?:\*\*|#+ ?)?(?:task )?(\d{1,3})[.):](?:\*\*)?\s", re.I | re.M)
_FEWEST_WORDS = 4
_VERDICT = re.compile(r"\b(?:verdict|answer)(?: is)?[\s:*_`\"'-]{1,12}(yes|no)\b(?!/| or )", re.I)
_BARE_VERDICT = re.compile(r"[\s*_`#>\"'-]*+(yes|no)[\s*_`.!\"']*+", re.I)


def tasks_in(reply: str, *, whole: bool = True) -> list[str]:
    """The tasks between <task> tags, or else those of a numbered list.

    Unless the reply is `whole`, a task counts only if something marks its end.
    """
    tags = list(_TASK_TAG.finditer(reply))
    starts = [tag for tag in tags if not tag[1]] or _numbered(reply)
    ends = sorted({mark.start() for mark in (*tags, *starts)})
    following = dict(zip(ends, [*ends[1:], len(reply) if whole else 0], strict=False))
    tasks = [reply[start.end() : following[start.start()]].strip() for start in starts]
    if not tags and tasks and "```" not in tasks[-1]:
        tasks[-1] = tasks[-1].partition("\n\n")[0]  # What follows a list is a closing remark.
    return [task for task in tasks if len(task.split()) >= _FEWEST_WORDS]


def task_in(reply: str) -> str | None:
    """The one task between <task> tags. Numbered lines are the steps of a task, not tasks."""
    tasks = tasks_in(reply) if "<task>" in reply.lower() else []
    return tasks[-1] if tasks else None


def code_in(reply: str) -> str | None:
    """The Python of a reply, whether or not it parses. None if there is no code."""
    blocks = code_blocks(reply)
    python = [b for b in blocks if b.may_be_python and not b.code.lstrip().startswith(">>>")]
    # Beside blocks that name their language, one that names none shows output.
    chosen = [block for block in python if block.language] or python[:1]
    code = "\n\n".join(block.code for block in chosen) if blocks else reply
    tree = parse_python(code)
    if tree is None:
        return code if blocks else None
    return None if all(map(_is_idle, tree.body)) else code


def verdict_in(reply: str) -> bool | None:
    """The yes or no that a judge ends on."""
    if bare := _BARE_VERDICT.fullmatch(split_lines(reply.strip())[-1]):
        return bare[1].lower() == "yes"
    found = _VERDICT.findall(reply)
    return found[-1].lower() == "yes" if found else None


def _numbered(reply: str) -> list[re.Match[str]]:
    """The items 1, 2, 3... of the outermost list."""
    items: list[re.Match[str]] = []
    for item in _LIST_ITEM.finditer(reply):
        if int(item[1]) == len(items) + 1:
            items.append(item)
    return items


def _is_idle(statement: ast.stmt) -> bool:
    """A word or two of prose also parses."""
    if isinstance(statement, ast.Expr):
        return not isinstance(statement.value, ast.Call)
    return isinstance(statement, ast.Pass) or (
        isinstance(statement, ast.AnnAssign) and statement.value is None
    )
