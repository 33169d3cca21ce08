"""Plain data as bytes, to pass between a program's process and that of its tests.

The format is a pickle that can name only `_value`. So reading it runs none of the program's code,
and a value that has crossed compares as Python's own types do.
"""

import io
import numbers
import pickle
import sys
from collections import Counter, OrderedDict, UserList, UserString, abc, defaultdict, deque
from collections.abc import Callable
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any, NoReturn


class NotPlain(Exception):
    """A value is, or holds, an object that cannot be copied to another process."""


def refuse(_: Any) -> NoReturn:
    raise NotPlain


def _array(dtype: str, shape: tuple[int, ...], data: bytes, is_scalar: bool) -> Any:
    import numpy

    array = numpy.frombuffer(data, dtype).reshape(shape).copy()  # This refuses arrays of objects.
    return array[()] if is_scalar else array


def _fields(*names: str) -> Callable[[Any], tuple[Any, ...]]:
    return lambda value: tuple(getattr(value, name) for name in names)


def _with_offset(*names: str) -> Callable[[Any], tuple[Any, ...]]:
    """As `_fields`, followed by the value's time zone as a fixed offset."""

    def parts(value: Any) -> tuple[Any, ...]:
        offset = value.utcoffset()
        return *_fields(*names)(value), None if offset is None else timezone(offset)

    return parts


_FACTORIES = {kind.__name__: kind for kind in (int, float, str, list, set, dict, bool, Counter)}
_DAY, _CLOCK = ("year", "month", "day"), ("hour", "minute", "second", "microsecond")
# The types that pickle does not write by itself, each with the arguments that rebuild a value.
_PARTS: dict[type, Callable[[Any], tuple[Any, ...]]] = {
    complex: _fields("real", "imag"),
    range: _fields("start", "stop", "step"),
    Fraction: _fields("numerator", "denominator"),
    Decimal: lambda value: (str(value),),
    date: _fields(*_DAY),
    time: _with_offset(*_CLOCK),
    datetime: _with_offset(*_DAY, *_CLOCK),
    timedelta: _fields("days", "seconds", "microseconds"),
    timezone: lambda value: (value.utcoffset(None),),
    deque: lambda value: (list(value), value.maxlen),
    Counter: lambda value: (dict(value),),
    OrderedDict: lambda value: (list(value.items()),),
    defaultdict: lambda value: (getattr(value.default_factory, "__name__", ""), dict(value)),
    type({}.keys()): lambda value: (list(value),),
    type({}.items()): lambda value: (list(value),),
}
_BUILDERS: dict[str, Callable[..., Any]] = {
    **{kind.__name__: kind for kind in _PARTS},
    "defaultdict": lambda factory, items: defaultdict(_FACTORIES.get(factory), items),
    "dict_keys": lambda keys: dict.fromkeys(keys).keys(),
    "dict_items": lambda items: dict(items).items(),
    "array": _array,
    "same": lambda value: value,
}
# A result of another type counts as the plain value that it stands for: a named tuple as a tuple,
# or SymPy's integer as an int.
_STANDS_FOR: tuple[tuple[Any, Callable[[Any], Any]], ...] = (
    (numbers.Integral, int),
    (numbers.Rational, lambda value: Fraction(value.numerator, value.denominator)),
    (numbers.Real, float),
    (numbers.Number, lambda value: z if (z := complex(value)).imag else z.real),
    (str, str.__str__),
    (UserString, str),
    (bytes, bytes),
    (datetime, lambda value: datetime(*_PARTS[datetime](value))),
    (tuple, tuple),
    ((list, UserList), list),
    (abc.Mapping, dict),
    (abc.Set, set),
)


def _value(kind: str, *parts: Any) -> NoReturn:
    """The name that stands for a builder in a pickle. `load` supplies the function."""
    raise NotImplementedError


class Writer(pickle.Pickler):
    """Writes values to `file`. `handle_of` gives the name that stands for any other object.

    With `exact`, that includes an object that only resembles plain data.
    """

    def __init__(
        self, file: Any, handle_of: Callable[[Any], str] = refuse, *, exact: bool = False
    ) -> None:
        super().__init__(file, protocol=5)
        self._handle_of, self._stands_for = handle_of, () if exact else _STANDS_FOR

    def reducer_override(self, value: Any) -> Any:
        return NotImplemented if value is _value else (_value, self._parts(value))

    def _parts(self, value: Any) -> tuple[Any, ...]:
        if (kind := type(value)) in _PARTS:
            return kind.__name__, *_PARTS[kind](value)
        numpy = sys.modules.get("numpy")
        is_numpy = numpy and (kind is numpy.ndarray or issubclass(kind, numpy.generic))
        if is_numpy and value.dtype.kind not in "OV" and value.dtype.itemsize:
            return "array", value.dtype.str, value.shape, value.tobytes(), kind is not numpy.ndarray  # type: ignore[union-attr]
        for base, convert in self._stands_for:
            if issubclass(kind, base):
                return "same", convert(value)
        return "handle", self._handle_of(value)


def canonical_writer(file: Any) -> Writer:
    """Return a writer whose bytes do not depend on which parts of a value are the same object.

    Most right answers can then be recognized without being read. It cannot write a cycle.
    """
    writer = Writer(file)
    writer.fast = True
    return writer


def dump(value: Any, handle_of: Callable[[Any], str] = refuse, *, exact: bool = False) -> bytes:
    Writer(file := io.BytesIO(), handle_of, exact=exact).dump(value)
    return file.getvalue()


def load(data: bytes | memoryview, object_of: Callable[[str], Any] = refuse) -> Any:
    """Read a value that may come from a hostile program. `object_of` resolves a handle."""
    reader = _Reader(io.BytesIO(data))
    reader.object_of = object_of
    return reader.load()


class _Reader(pickle.Unpickler):
    object_of: Callable[[str], Any]

    def find_class(self, module: str, name: str) -> Any:
        # A pickle can set attributes of whatever it names, so it gets a new object and no class.
        return partial(_build, self.object_of)


def _build(object_of: Callable[[str], Any], kind: str, *parts: Any) -> Any:
    return object_of(*parts) if kind == "handle" else _BUILDERS[kind](*parts)
