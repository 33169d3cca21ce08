"""Extracting tasks, code, yes/no verdicts and scores from a teacher's responses."""

import ast
import re
from collections.abc import Mapping

from core.llm.code_blocks import code_blocks, parse_python, split_lines
from synth.parsing.scripts import new_declarations
from synth.parsing.syntax import LANGUAGES, syntax_error, usual_name

_TASK_TAG = re.compile(r"<(/?)task(?:[ _]?\d+)?>", re.I)
_LIST_ITEM = re.compile(r"^(?:\*\*|#+ ?)?(?:task )?(\d{1,3})[.):](?:\*\*)?\s", re.I | re.M)
_MIN_TASK_WORDS = 4
_VERDICT = re.compile(r"\b(?:verdict|answer)(?: is)?[\s:*_`\"'-]{1,12}(yes|no)\b(?!/| or )", re.I)
_BARE_VERDICT = re.compile(r"[\s*_`#>\"'-]*+(yes|no)[\s*_`.!\"']*+", re.I)
_SCORE = re.compile(r"\bscore(?: is| of)?[\s:*_`=-]{1,12}(\d{1,2}(?:\.\d+)?)(?![\d-]| to )", re.I)
_REFUSAL = re.compile(
    r"\W*(sorry|as an ai|unfortunately|I(['\u2019]m| am) (sorry|afraid|unable|not able)"
    r"|I (apologi[sz]e|cannot|can['\u2019]t|won['\u2019]t))",
    re.I,
)
_POINTS_AT_CODE = re.compile(
    r"\b(the|this) ((given|provided|above|original) (code|snippet)|(code )?snippet|code above)\b",
    re.I,
)
# In characters, without whitespace. A shorter line, such as `else:`, is no sign of copying.
_MIN_DISTINCTIVE_LINE = 12


def tasks_in(reply: str, *, whole: bool = True) -> list[str]:
    """Return the tasks between <task> tags or, if there are none, the items of a numbered list.

    Pass `whole=False` for a response that was cut off. A task then counts only if a tag or the next
    item marks its end. Tasks of fewer than four words are left out.
    """
    tags = list(_TASK_TAG.finditer(reply))
    starts = [tag for tag in tags if not tag[1]] or _numbered_items(reply)
    ends = sorted({mark.start() for mark in (*tags, *starts)})
    following = dict(zip(ends, [*ends[1:], len(reply) if whole else 0], strict=False))
    tasks = [reply[start.end() : following[start.start()]].strip() for start in starts]
    if not tags and tasks and "```" not in tasks[-1]:
        tasks[-1] = tasks[-1].partition("\n\n")[0]  # What follows a list is a closing remark.
    return [task for task in tasks if len(task.split()) >= _MIN_TASK_WORDS]


def task_in(reply: str) -> str | None:
    """Return the last task between <task> tags, or None if there is none.

    There is no fallback to a numbered list: when one task is asked for, numbered lines are its
    steps.
    """
    tasks = tasks_in(reply) if "<task>" in reply.lower() else []
    return tasks[-1] if tasks else None


def after_task(reply: str) -> str:
    """Return the text after the last </task> tag, or "" if the last task is not closed."""
    tags = list(_TASK_TAG.finditer(reply))
    return reply[tags[-1].end() :].strip() if tags and tags[-1][1] else ""


def fenced(code: str, language: str = "") -> str:
    """Wrap `code` in a Markdown code block, with a fence longer than any backticks inside it."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", code))])
    return f"{fence}{language}\n{code.strip(chr(10))}\n{fence}"


def code_in(reply: str, language: str = "python") -> str | None:
    """Return a response's code in `language`, or None if it has none.

    Code in a code block is returned even if it has a syntax error. A response without code blocks
    counts as code only if it parses.
    """
    if (language := usual_name(language)) != "python":
        return _other_code_in(reply, language)
    blocks = code_blocks(reply)
    python = [b for b in blocks if b.may_be_python and not b.code.lstrip().startswith(">>>")]
    # Where some blocks are tagged as Python, an untagged block usually shows output.
    chosen = [block for block in python if block.language] or python[:1]
    code = "\n\n".join(block.code for block in chosen) if blocks else reply
    tree = parse_python(code)
    if tree is None:
        return code if blocks else None
    return None if all(map(_does_nothing, tree.body)) else code


def verdict_in(reply: str) -> bool | None:
    """Return a judge's final verdict: True for yes, False for no, and None if it gave neither.

    The verdict is a last line of just "yes" or "no", or else the last phrase like "Verdict: yes".
    """
    if bare := _BARE_VERDICT.fullmatch(split_lines(reply.strip())[-1]):
        return bare[1].lower() == "yes"
    verdicts = _VERDICT.findall(reply)
    return verdicts[-1].lower() == "yes" if verdicts else None


def score_in(reply: str, lowest: float, highest: float) -> float | None:
    """Return a judge's last score, as in "Score: 7", or None if it is missing or out of range."""
    scores = _SCORE.findall(reply)
    return float(scores[-1]) if scores and lowest <= float(scores[-1]) <= highest else None


def chance_of_yes(chances: Mapping[str, float]) -> float | None:
    """Return P(yes) / (P(yes) + P(no)) from token probabilities, or None if both are 0.

    Tokens that differ only in case or surrounding spaces, such as "Yes" and " yes", are added up.
    """
    yes, no = (
        sum(chance for token, chance in chances.items() if token.strip().lower() == word)
        for word in ("yes", "no")
    )
    return yes / (yes + no) if yes + no else None


def is_refusal(reply: str) -> bool:
    """Return whether a response opens with an apology or a refusal, and has no code block."""
    return bool(_REFUSAL.match(reply)) and not code_blocks(reply)


def leans_on(task: str, snippet: str) -> bool:
    """Return whether a task depends on the snippet that inspired it.

    It does if it repeats more than half of the snippet's longer lines, or if it refers to code
    ("the given snippet") and shows none.
    """
    squeezed = "".join(task.split())
    lines = ("".join(line.split()) for line in split_lines(snippet))
    repeated = [line in squeezed for line in lines if len(line) >= _MIN_DISTINCTIVE_LINE]
    if sum(repeated) > len(repeated) / 2:
        return True
    return bool(_POINTS_AT_CODE.search(task)) and not code_blocks(task)


def _other_code_in(reply: str, language: str) -> str | None:
    if not (blocks := code_blocks(reply)):
        return reply if "{" in reply and not syntax_error(reply, language) else None
    tagged = [block for block in blocks if LANGUAGES[language].is_tag_of(block)]
    chosen = tagged or [block for block in blocks if not block.language][:1]
    first, *later = [block.code for block in chosen] or [""]
    if not first.strip():
        return None
    # Later blocks often show usage or another version, which cannot stand in the same file.
    return "\n\n".join([first, *new_declarations(first, later, language)])


def _numbered_items(reply: str) -> list[re.Match[str]]:
    """Return the items 1, 2, 3... of the outermost list, skipping numbers that are out of turn."""
    items: list[re.Match[str]] = []
    for item in _LIST_ITEM.finditer(reply):
        if int(item[1]) == len(items) + 1:
            items.append(item)
    return items


def _does_nothing(statement: ast.stmt) -> bool:
    """Return whether a statement does nothing. Prose such as "Done" or "Answer: no" parses so."""
    if isinstance(statement, ast.Expr):
        return not isinstance(statement.value, ast.Call)
    return isinstance(statement, ast.Pass) or (
        isinstance(statement, ast.AnnAssign) and statement.value is None
    )
