"""Fix broken Markdown fences in a response, and separate unfenced code from prose.

Only scoring uses these fixes. If synthesis parsed a cached response differently than before, a
resumed run would send different requests, and pay for them.
"""

import re

from core.llm.code_blocks import located_blocks, parse_python, split_lines, top_level_pieces

# A closing fence on the same line as code, such as "return x```".
_GLUED_FENCE = re.compile(r"([^`]*[^`\s])[ \t]*(`{3,})\s*")
_LIKE_PYTHON = re.compile(
    r"[\s@]|(def|class|import|from|for|while|if|elif|else|try|except|with|return|assert|async)\b"
    r"|[\w.\[\]]++(\(|(, *+\w++)*+ *+[-+*/]?=)"
)
_END_OF_CODE = re.compile(r"\s.*|.*[)\]};]|\S+ = .*|.*\breturn\b.*[^.:]")
_MAX_FIXES = 8


def with_whole_fences(reply: str) -> str:
    """Put each closing fence of `reply` on its own line, and add a missing opening fence."""
    if "```" not in reply:
        return reply
    lines = split_lines(reply)
    if _begins_inside_a_block(lines):
        lines.insert(0, "```")
    for _ in range(_MAX_FIXES):
        if (number := _glued_fence(lines)) is None:
            break
        code = lines[number].rstrip().rstrip("`")
        lines[number : number + 1] = [code.rstrip(), lines[number][len(code) :].strip()]
    return "\n".join(lines)


def without_prose(text: str) -> str | None:
    """Return the Python code in an unfenced text, without the prose around it.

    Return None if there is no code, or if a piece that looks like Python does not parse.
    """
    code = []
    for piece in top_level_pieces(text):
        if parse_python(piece):
            # Prose such as "Sure" or "Sure, here" parses as Python, and is dropped.
            code += [piece] * (not re.fullmatch(r"[A-Z]\w*(, \w+)?\s*", piece))
        elif _LIKE_PYTHON.match(piece):
            return None
    return "\n".join(code) if "".join(code).strip() else None


def _begins_inside_a_block(lines: list[str]) -> bool:
    """Return whether the first fence closes a block, as when the prompt ended by opening one."""
    fenced = [number for number, line in enumerate(lines) if "```" in line]
    before, _, after = lines[fenced[0]].partition("```")
    earlier = [line for line in (*lines[: fenced[0]], before) if line.strip()]
    if len(fenced) % 2 == 0 or after.strip("` \t") or not earlier:
        return False
    return bool(_END_OF_CODE.fullmatch(earlier[-1].rstrip()[:400]))


def _glued_fence(lines: list[str]) -> int | None:
    """Return the index of the first line that has code followed by a fence, or None."""
    for block, span in located_blocks(lines):
        # In a closed block that parses, such a line is inside a string or a comment.
        if not (block.closed and block.may_be_python and parse_python(block.code)):
            glued = (number for number in span if _GLUED_FENCE.fullmatch(lines[number]))
            if (number := next(glued, None)) is not None:
                return number
    return None
