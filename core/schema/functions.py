"""Making a settings class from a user's function, so that `_target_` can name the function."""

import dataclasses
import inspect
import typing
from collections.abc import Callable, Container
from copy import deepcopy
from functools import partial
from typing import Any, TypeVar

from core.errors import UserError

T = TypeVar("T")


def as_settings(function: Callable[..., Any], base: type[T], given: Container[str]) -> type[T]:
    """Return a subclass of `base` that has the function's name, and holds it as `function`.

    Each argument after the first becomes a field, except those in `given`. The fields are then
    validated, saved and hashed like any other settings.
    """
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters or any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in parameters):
        raise UserError(
            f"{function.__name__} cannot be called with a sample and its settings.\n"
            "Make the sample its first argument, and name each of the others."
        )
    try:
        hints = typing.get_type_hints(function, include_extras=True)
    except NameError:  # a name that is imported only for a type checker
        hints = {}
    fields = [
        (p.name, hints.get(p.name, Any), _field_for(p.default))
        for p in parameters[1:]
        if p.name not in given
    ]
    kind = dataclasses.make_dataclass(
        function.__name__,
        fields,
        bases=(base,),
        namespace={"function": staticmethod(function)},
        frozen=True,
        kw_only=True,
    )
    kind.__module__ = function.__module__
    return kind


def _field_for(default: Any) -> Any:
    if default is inspect.Parameter.empty:
        return dataclasses.field()
    return dataclasses.field(default_factory=partial(deepcopy, default))
