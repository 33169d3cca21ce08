"""Values and errors as short texts, which are the same on every run, to say why a test failed."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

FIELDS = ("test", "input", "expected", "actual", "error")
LONGEST = 1000  # characters in a field
PROGRAM, TESTS, GIVEN = "<program>", "<tests>", "<given code>"
# For each file name under which code was compiled, the label and the text of each of its parts.
Sources = Mapping[str, Sequence[tuple[str, str]]]

_CUT = " [...] "
_DEEPEST, _MOST_FRAMES, _LONGEST_LINE = 40, 6, 120
_LARGEST_BITS = 10_000  # Python refuses to print much larger integers.
_BRACKETS = {list: "[]", tuple: "()", dict: "{}", set: "{}", frozenset: "{}", deque: "[]"}
_CHANGING = [
    (re.compile(pattern), steady)
    for pattern, steady in (
        (r" at 0x[0-9a-fA-F]{6,}| id='\d{9,}'", ""),  # an object's address, or a mock's
        (r"(?<![\w./-])(/[\w.-]+)*/tmp[a-z0-9_]{8}\b", "<tmp>"),  # as `tempfile` names paths
    )
]


def tidy(text: str) -> str:
    """Return `text` as valid Unicode, without addresses, temporary paths or a long middle."""
    text = _cut(text, 8 * LONGEST).encode(errors="backslashreplace").decode()
    for pattern, steady in _CHANGING:
        text = pattern.sub(steady, text)
    return _cut(text, LONGEST)


def shown(*values: Any) -> str:
    """Return the start of the values' `repr`, with commas between. Their size costs no time.

    An object without a `__repr__` of its own is shown with its attributes: `Node(value=1)`.
    """
    text = ""
    for piece in _joined(_pieces(value, 0) for value in values):
        if len(text := text + piece) > LONGEST:
            return text[: LONGEST - len(_CUT)] + _CUT.rstrip()
    return text


def mismatch(actual: Any, expected: Any) -> dict[str, str]:
    """Return the fields that describe a wrong answer, which is plain data."""
    found = {"actual": shown(actual), "expected": shown(expected)}
    return found | {"error": error} if (error := first_difference(actual, expected)) else found


def first_difference(actual: Any, expected: Any) -> str:
    """Say where two long sequences part, if `shown` cuts them both before that. Else return ""."""
    if type(actual) is not type(expected) or type(actual) not in (list, tuple, str):
        return ""
    if len(text := shown(actual)) < LONGEST // 2 or text != shown(expected):
        return ""
    at = next((n for n, (a, b) in enumerate(zip(actual, expected, strict=False)) if a != b), None)
    if at is None:
        return f"The length is {len(actual)}, and should be {len(expected)}."
    return f"Item {at} is {shown(actual[at])}, and should be {shown(expected[at])}."


def frames_of(error: BaseException, sources: Sources) -> list[tuple[str, int, str, str]]:
    """Return the label, line number, function and code of each frame that is in `sources`.

    An error that comes from the program's own process brings its frames there as `program_frames`.
    """
    frames, trace = [], error.__traceback__
    lines = {
        file: [
            (label, number, line)
            for label, text in parts
            for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1)
        ]
        for file, parts in sources.items()
    }
    while trace:
        code, index = trace.tb_frame.f_code, (trace.tb_lineno or 0) - 1
        if 0 <= index < len(lines.get(code.co_filename, ())):
            label, number, line = lines[code.co_filename][index]
            frames.append((label, number, code.co_name, line))
        trace = trace.tb_next
    return [*frames, *getattr(type(error), "program_frames", ())]


def traceback_of(error: BaseException, sources: Sources) -> str:
    """Return a traceback without the frames of libraries, whose paths differ between machines."""
    frames = frames_of(error, sources)
    lines = [
        f'  File "{label}", line {number}, in {function}\n    {_cut(line.strip(), _LONGEST_LINE)}'
        for label, number, function, line in (*frames[:2], *frames[2:][2 - _MOST_FRAMES :])
    ]
    if len(frames) > _MOST_FRAMES:
        lines.insert(2, f"  [{len(frames) - _MOST_FRAMES} more frames]")
    name, message = type(error).__name__, str(error)
    last = f"{name}: {_cut(message, LONGEST // 2)}" if message else name
    return "\n".join([*["Traceback (most recent call last):"] * bool(lines), *lines, last])


def _cut(text: str, longest: int) -> str:
    half = (longest - len(_CUT)) // 2
    return text if len(text) <= longest else text[:half] + _CUT + text[-half:]


def _joined(items: Iterable[Iterable[str]]) -> Iterator[str]:
    for number, item in enumerate(items):
        yield ", " * bool(number)
        yield from item


def _pieces(value: Any, depth: int) -> Iterator[str]:
    kind: Any = type(value)
    if kind in (str, bytes, bytearray):
        yield repr(value[:LONGEST])
    elif kind is int and value.bit_length() > _LARGEST_BITS:
        yield f"<an int of {value.bit_length()} bits>"
    elif kind in (int, float, bool):
        yield repr(value)
    elif depth > _DEEPEST:
        yield "..."
    elif base := next((one for one in _BRACKETS if issubclass(kind, one)), None):
        named = kind not in (list, tuple, dict, set) or (kind is set and not value)
        yield f"{kind.__name__}(" * named
        if value or base not in (set, frozenset):
            yield _BRACKETS[base][0]
            yield from _joined(_items(value, base, depth + 1))
            yield "," * (base is tuple and len(value) == 1) + _BRACKETS[base][1]
        yield ")" * named
    elif kind.__repr__ is object.__repr__ and hasattr(value, "__dict__"):
        yield f"{kind.__name__}("
        yield from _joined(_pair(f"{k}=", v, depth + 1) for k, v in vars(value).items())
        yield ")"
    else:
        yield tidy(repr(value))


def _items(value: Any, base: type, depth: int) -> Iterable[Iterable[str]]:
    if base is dict:
        return (_pair(f"{shown(key)}: ", item, depth) for key, item in value.items())
    if base in (set, frozenset):  # Their order can depend on addresses.
        texts = map(shown, islice(value, 2 * LONGEST))
        return ([text] for text in sorted(texts, key=lambda text: (len(text), text)))
    return (_pieces(item, depth) for item in value)


def _pair(label: str, value: Any, depth: int) -> Iterator[str]:
    yield label
    yield from _pieces(value, depth)
