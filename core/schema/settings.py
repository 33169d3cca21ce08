"""Convert between plain config and typed settings (frozen dataclasses), and derive cache keys.

`build` validates a config tree and creates the dataclasses, and `to_config` is its inverse.
`cache_identity` returns the part of the settings that is hashed into a step's key.
"""

import dataclasses
import importlib
import inspect
import types
import typing
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from core.errors import ListError, UnknownSettingError, UserError, suggest
from core.system.import_path import PACKAGES

T = TypeVar("T")
TARGET = "_target_"  # the config key that names a class, as in Hydra
_DECORATE = "Put @dataclass(frozen=True, kw_only=True) above the class."
MISSING = "???"  # OmegaConf's marker for a required value
_IF_SET = "hashed if set"


class OutputNotReady(TypeError):
    """Raised when the path of a step's output is needed before that step has run."""


class Verbatim(int):
    """An integer that `build` leaves as it is in a field of floats, where 0.0 hashes unlike 0."""


@dataclasses.dataclass(frozen=True)
class HashedAs:
    """An annotation that hashes `function(value)` into the cache key instead of a field's value.

    For example, a path can be hashed as the file's contents. None leaves the field out of the key.
    """

    function: Callable[[Any], Any] | None


# Marks a setting that affects how a step runs but not its output, such as concurrency.
NotHashed = Annotated[T, HashedAs(None)]
# Marks a setting that enters a key only if it differs from its default. Adding such a field to a
# class changes no key, but its default must then never change.
HashedIfSet = Annotated[T, _IF_SET]
Count = Annotated[int, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Proportion = Annotated[float, Field(ge=0, le=1)]


def build(kind: type[T], node: Any, where: str = "") -> T:
    """Build and validate a `kind` from a config tree. `where` is its dotted key, for errors."""
    built: T = _build(kind, node, where)
    return built


def to_config(value: Any) -> Any:
    """Convert settings to plain data, from which `build` can recreate them."""
    return _plain(value, lambda settings: {TARGET: _name(type(settings)), **fields_of(settings)})


def cache_identity(value: Any, *, so_far: bool = False) -> Any:
    """Return the plain data that determines a step's output, to be hashed into its key.

    Fields are treated as their `HashedAs` annotations say, and a class can add data by defining
    `fingerprint()`. With `so_far`, anything that depends on a step that has not run is left out
    instead of raising `OutputNotReady`.
    """
    return _plain(value, lambda settings: _hashed_fields(settings, (OutputNotReady,) * so_far))


def shallow_identity(value: Any) -> Any:
    """Like `cache_identity`, but identify files and models by name, so that none is read."""

    def deciding(settings: Any) -> dict[str, Any]:
        kind: Any = type(settings)
        return {TARGET: kind.__qualname__} | {
            name: field_value
            for name, field_value in keyed_fields(settings).items()
            if HashedAs(None) not in _marks(kind, name)
        }

    return _plain(value, deciding)


def named_inputs(settings: Any) -> Iterator[tuple[str, Callable[[str], str]]]:
    """Yield each file, folder and model that a dataclass names, with the function that hashes it.

    A class can add those that its `fingerprint()` covers, by defining `further_inputs()`.
    """
    kind: Any = type(settings)
    for name, value in fields_of(settings).items():
        if isinstance(value, str) and (hash_of := _hash_function(_hints(kind)[name])):
            yield value, hash_of
    yield from getattr(settings, "further_inputs", tuple)()


def _hash_function(hint: Any) -> Callable[[Any], Any] | None:
    if isinstance(hint, HashedAs):
        return hint.function
    return next(filter(None, map(_hash_function, typing.get_args(hint))), None)


def fields_of(settings: Any) -> dict[str, Any]:
    """Return a dataclass's fields as a dict. Unlike `dataclasses.asdict`, this does not recurse."""
    return {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}


def keyed_fields(settings: Any) -> dict[str, Any]:
    """Return the fields, except those marked `HashedIfSet` that are at their default."""
    kind: Any = type(settings)
    defaults = unhashed_defaults(kind)
    return {
        name: value
        for name, value in fields_of(settings).items()
        if not (name in defaults and _is_default(value, defaults[name]))
    }


@cache
def unhashed_defaults(kind: type) -> dict[str, Any]:
    """Return the default of each field that is marked `HashedIfSet`."""
    return {
        field.name: field.default_factory() if callable(field.default_factory) else field.default
        for field in dataclasses.fields(kind)
        if _IF_SET in _marks(kind, field.name)
    }


def _is_default(value: Any, default: Any) -> bool:
    """Return whether `value` equals `default`, ignoring nested fields that are not hashed."""
    return value == default or (
        type(value) is type(default) and shallow_identity(value) == shallow_identity(default)
    )


def _hashed_fields(settings: Any, excused: tuple[type[Exception], ...]) -> dict[str, Any]:
    """Return the data to hash for one dataclass, skipping parts that raise an `excused` error."""
    kind: Any = type(settings)
    hashed: dict[str, Any] = {TARGET: kind.__qualname__}
    for name, value in keyed_fields(settings).items():
        with suppress(*excused):
            for part in _hashed_value(_hints(kind)[name], value):
                hashed[name] = part
    if hasattr(settings, "fingerprint"):
        with suppress(*excused):
            hashed["_fingerprint_"] = settings.fingerprint()
    return hashed


def _hashed_value(hint: Any, value: Any) -> list[Any]:
    """Apply any `HashedAs` in `hint`. Return `[what to hash]`, or `[]` to leave `value` out."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        marks = [mark for mark in arguments[1:] if isinstance(mark, HashedAs)]
        if not marks:
            return _hashed_value(arguments[0], value)
        return [marks[-1].function(value)] if marks[-1].function else []
    if origin in (typing.Union, types.UnionType) and value is not None:
        marked = [option for option in arguments if typing.get_origin(option) is Annotated]
        return _hashed_value(marked[0], value) if marked else [value]
    if origin is dict:
        return [
            {k: part for k, item in value.items() for part in _hashed_value(arguments[1], item)}
        ]
    if origin is tuple:
        return [[part for item in value for part in _hashed_value(arguments[0], item)]]
    return [value]


def _plain(value: Any, unpack: Callable[[Any], dict[str, Any]]) -> Any:
    """Convert `value` to dicts and lists recursively, calling `unpack` on each dataclass."""
    if dataclasses.is_dataclass(value):
        value = unpack(value)
    if isinstance(value, Mapping):
        return {key: _plain(item, unpack) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, unpack) for item in value]
    return value


def _name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


@cache
def _hints(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind, include_extras=True)


def _marks(kind: type, name: str) -> tuple[Any, ...]:
    """Return the annotations that wrap the type of the field `name`."""
    return getattr(_hints(kind)[name], "__metadata__", ())


def _alternatives(hint: Any) -> Iterator[Any]:
    """Yield the members of a union type, without their `Annotated` wrappers."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        yield from _alternatives(arguments[0])
    elif origin in (typing.Union, types.UnionType):
        for argument in arguments:
            yield from _alternatives(argument)
    else:
        yield hint


def _build(hint: Any, node: Any, where: str, siblings: Collection[str] = ()) -> Any:
    """Convert `node` to the type `hint`. `siblings` are the names in the dict that holds it."""
    if node == MISSING:
        raise UserError(f"{where} is not set.\nAdd {where}=... to the command.")
    options = list(_alternatives(hint))
    classes = [option for option in options if dataclasses.is_dataclass(option)]
    if isinstance(node, Mapping) and TARGET in node:
        return _instantiate(located(node[TARGET], classes, where), node, where)
    for option in options:
        origin, arguments = typing.get_origin(option), typing.get_args(option)
        if origin is dict and isinstance(node, Mapping):
            return {k: _build(arguments[1], v, f"{where}.{k}", node) for k, v in node.items()}
        if origin is tuple and isinstance(node, list | tuple):
            return tuple(_build(arguments[0], item, f"{where}.{i}") for i, item in enumerate(node))
    if classes and isinstance(node, Mapping):
        if inspect.isabstract(classes[0]):
            name = where.rpartition(".")[2]
            if near := get_close_matches(name, {*siblings} - {name}, cutoff=0.8):
                raise UserError(f"There is no {where}.\n{suggest(name, near)}")
        return _instantiate(classes[0], node, where)
    if classes and not any(option is str for option in options) and node is not None:
        keys = [field.name for field in dataclasses.fields(classes[0])]
        remedy = f"Its keys: {', '.join(keys)}."
        if "enabled" in keys:
            remedy = f"Switch it with {where}.enabled=true or {where}.enabled=false."
        raise UserError(f"{where} is a group of settings, not a value.\n{remedy}")
    try:
        value = _validator(hint).validate_python(node)
        return int(node) if isinstance(node, Verbatim) else value
    except ValidationError as error:
        if isinstance(node, list) and not any(typing.get_origin(o) is list for o in options):
            raise ListError(where, node) from None
        raise UserError(f"{where}={node!r} is not valid: {error.errors()[0]['msg']}.") from None


@cache
def _validator(hint: Any) -> TypeAdapter[Any]:
    config = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True)
    return TypeAdapter(hint, config=None if dataclasses.is_dataclass(hint) else config)


def located(name: str, bases: list[Any], where: str) -> Any:
    """Import the class that a `_target_` names, and check that it subclasses one of `bases`.

    It may name a function instead, if a base has a method `from_function` that makes a class of it.
    """
    module, _, attribute = name.rpartition(".")
    try:
        kind = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        remedy = "Check its spelling, and that its file is in the working folder or on PYTHONPATH."
        if module in PACKAGES:
            remedy = f"`{module}` is a package of CodeBreeder, so give your module another name."
        raise UserError(f"{where}.{TARGET}={name} cannot be imported: {error}.\n{remedy}") from None
    except TypeError as error:
        if "frozen" not in str(error):
            raise
        raise UserError(f"{module} cannot be imported: {error}.\n{_DECORATE}") from None
    for base in bases:
        if inspect.isfunction(kind) and hasattr(base, "from_function"):
            return base.from_function(kind)
    if not (isinstance(kind, type) and issubclass(kind, tuple(bases))):
        wanted = " or ".join(map(_name, bases)) or "plain value"
        raise UserError(f"{where}.{TARGET}={name} is not a {wanted}.")
    return kind


def _instantiate(kind: Any, node: Mapping[str, Any], where: str) -> Any:
    if inspect.isabstract(kind):
        raise UserError(
            f"There is no {where or kind.__name__}, or it lacks its {TARGET}.\n"
            f"Check the name. One of your own needs {where}.{TARGET}=MODULE.CLASS."
        )
    prefix = f"{where}." if where else ""
    fields = {field.name: field for field in dataclasses.fields(kind)}
    given = {key: value for key, value in node.items() if key != TARGET}
    for key in given:
        if key not in fields and key in _hints(kind) and "__dataclass_fields__" not in vars(kind):
            raise UserError(
                f"{prefix}{key} cannot be set, as its class lacks a decorator.\n{_DECORATE}"
            )
        if key not in fields:
            raise UnknownSettingError(f"{prefix}{key}", suggest(str(key), fields))
    for name, field in fields.items():
        if field.default is field.default_factory is dataclasses.MISSING:
            given.setdefault(name, MISSING)
    return kind(**{key: _build(_hints(kind)[key], given[key], prefix + key) for key in given})
