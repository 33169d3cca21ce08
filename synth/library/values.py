"""Plain values for a library's functions: new ones like those of its examples, and guesses."""

import random
import re
import string
from collections.abc import Sequence
from typing import Any

from synth.library.api import Parameter

_WORDS = [
    *("apple", "river", "green", "table", "cloud", "stone", "music", "paper", "tiger", "lemon"),
    *("house", "quick", "report", "garden", "north", "winter", "cat", "dog", "sun", "box", "tree"),
    *("blue", "road", "milk", "city", "user", "name", "team", "book", "star", "salt", "red"),
]
# A word or a number that is no part of a tag, an entity, an escape code or a unit.
_FREE_WORD = re.compile(
    r"(?:(?<![^\s_,>-])|(?<=\s#)|(?<=^#)|(?<=[a-z])(?=[A-Z]))"
    r"(?:[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+)(?![a-z0-9=:;])"
)
_NAMES = {
    list: ("items", "values", "xs", "data", "seq", "elements"),
    str: ("text", "s", "string", "word"),
    dict: ("d", "mapping", "table", "record"),
    int: ("n", "k", "number", "count"),
    float: ("x", "value", "amount"),
}
_GUESSES: dict[str, list[Any]] = {
    r"dict|mapping": [{"apple": 3, "pear": 1}, {"name": "Ada", "city": "Rome"}],
    r"(list|sequence|iterable|set)\[str|words|names|lines": [["pear", "apple", "fig"]],
    r"(list|sequence|iterable)\[(list|tuple|sequence|iterable)": [
        [[1, 2], [3, 4]],
        [("a", 1), ("b", 2)],
    ],
    r"list|seq|iter|set|items|values|numbers|\bxs\b": [[4, 1, 7, 3], ["pear", "apple", "fig"]],
    r"\bstr\b|text|string|name|word": ["Green apple pie", "2024-03-15", "12.50", "user_name"],
    r"\bbool\b": [True],
    r"\bfloat\b": [2.5, 0.2],
    r"\bint\b|\b[ijkn]\b|size|count|index|num": [3, 1250, 1],
}
USUAL_VALUES = ([4, 1, 7, 3], {"apple": 3, "pear": 1}, "Green apple pie", 3)


def guessed(parameter: Parameter, otherwise: Sequence[Any], draws: random.Random) -> Any:
    """Return a value that may suit `parameter`, going by its annotation, or else by its name."""
    hints = (parameter.annotation.lower(), parameter.name.lower().replace("_", " "))
    fitting = (_GUESSES[kind] for hint in hints for kind in _GUESSES if re.search(kind, hint))
    return draws.choice(next(fitting, otherwise))


def varied(arguments: tuple[Any, ...], draws: random.Random) -> tuple[Any, ...]:
    """Return arguments of the same form with other contents.

    Equal numbers and equal words stay equal, so a key that was in a dict still is, and different
    ones mostly stay different. A sorted list of numbers stays sorted.
    """
    replaced: dict[Any, Any] = {}
    keeps_words = draws.random() < 0.3  # A word may be an option, such as a unit.

    def instead_of(old: Any, choices: Sequence[Any]) -> Any:
        if old not in replaced:
            taken = {*replaced.values()}
            options = draws.sample(choices, min(len(choices), 10))
            replaced[old] = next((one for one in options if one not in taken), options[0])
        return replaced[old]

    def word(match: re.Match[str]) -> str:
        old = match[0]
        if old.isdigit():
            return str(instead_of(old, [old[:-1] + digit for digit in "123456789"]))
        new: str = instead_of(old.lower(), string.ascii_lowercase if len(old) == 1 else _WORDS)
        if keeps_words:
            return old
        return new.upper() if old.isupper() else new.title() if old[0].isupper() else new

    def change(value: Any, is_inner: bool) -> Any:
        match value:
            case bool() | None:
                return value
            case int() if value > 0:
                spread = min(max(2, value // 2), 10**9)
                is_item = is_inner and value < 100  # Each digit costs the student a token.
                near = range(max(min(2, value), value - spread), value + spread + 1)
                return instead_of(value, range(1, 10) if is_item else near)
            case float():
                return round(value * draws.uniform(0.5, 1.5), 2)
            case str():
                return _FREE_WORD.sub(word, value)
            case dict():
                return {change(key, True): change(item, True) for key, item in value.items()}
            case list():
                items = [change(item, True) for item in value]
                if {*map(type, value)} <= {int, float} and value == sorted(value):
                    items.sort()
                return items[: draws.randint(4, 6)] if len(items) > 4 else items
            case tuple() | set():
                return type(value)(change(item, True) for item in sorted_if_set(value))
        return value

    for size in (value for value in arguments if type(value) is int):
        change(size, False)  # first, since an item that equals it would take it further away
    return tuple(change(value, False) for value in arguments)


def of_another_kind(arguments: tuple[Any, ...], draws: random.Random) -> tuple[Any, ...]:
    """Return the arguments with lists for tuples, and at times with words and numbers swapped."""
    replaced: dict[Any, Any] = {}
    swaps = draws.random() < 0.4

    def swapped(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(swapped, value))
        if swaps and type(value) in (int, str) and value != "":
            other = draws.choice(_WORDS) if type(value) is int else draws.randint(1, 9)
            return replaced.setdefault(value, other)
        return value

    return tuple([*swapped(one)] if type(one) in (list, tuple) else one for one in arguments)


def sorted_if_set(value: Any) -> Any:
    """Return a set's items in an order that is the same in every process."""
    return sorted(value, key=repr) if isinstance(value, set) else value


def literal(value: Any) -> str:
    """Return `value` as Python code, the same in every process."""
    match value:
        case set() if value:
            return f"{{{', '.join(map(literal, sorted_if_set(value)))}}}"
        case list():
            return f"[{', '.join(map(literal, value))}]"
        case tuple():
            return f"({', '.join(map(literal, value))}{',' * (len(value) == 1)})"
        case dict():
            return f"{{{', '.join(f'{literal(k)}: {literal(v)}' for k, v in value.items())}}}"
    return repr(value)


def shape_of(value: Any) -> str:
    """Return a coarse type, such as `list[int]`, by which a result is matched with a parameter."""
    if isinstance(value, list | tuple):
        inner = {
            "list" if isinstance(item, list | tuple) else type(item).__name__ for item in value
        }
        return f"list[{inner.pop() if len(inner) == 1 else ''}]"
    return type(value).__name__


def usual_name(value: Any, draws: random.Random) -> str:
    """Return a name that a user might give to a parameter with this value."""
    return draws.choice(
        _NAMES.get(list if isinstance(value, tuple | set) else type(value), ("value",))
    )
