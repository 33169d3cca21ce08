"""Working out the type of each column of JSON rows, as the `datasets` library infers it."""

import math
import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

# Arrow reads a text of this form as a timestamp.
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d(:\d\d){0,2}(Z|[+-]\d\d(:?\d\d)?)?)?", re.ASCII)
_KINDS = {bool: "bool", int: "int64", float: "float64", str: "string", list: "list", dict: "struct"}
# The kinds of value that also fit a column of a wider kind.
_WIDER = {"int64": "float64", "nan": "float64", "date": "string"}
JSON = "json"  # the kind of a column whose values have no type in common


class ColumnType:
    """The narrowest type that holds all the values added so far."""

    def __init__(self) -> None:
        self._kinds: set[str] = set()
        self.fields: dict[str, ColumnType] = {}  # of a struct
        self._item: ColumnType | None = None

    @property
    def kind(self) -> str:
        """One of null, bool, int64, float64, string, list, struct and json."""
        if JSON in self._kinds:
            return JSON
        if self._kinds == {"int64"}:
            return "int64"
        kinds = self._kinds - {"nan"} or self._kinds
        return next((_WIDER.get(kind, kind) for kind in kinds), "null")

    @property
    def item(self) -> "ColumnType":
        """The type of a list's items."""
        self._item = self._item or ColumnType()
        return self._item

    def add(self, value: Any) -> bool:
        """Widen the type to hold `value`, and return whether that changed it."""
        kinds = self._kinds
        if value is None or JSON in kinds:
            return False
        kind = _kind_of(value)
        if widened := kind not in kinds and _WIDER.get(kind) not in kinds:
            kinds.add(kind)
            # NaN does not count: `datasets` turns it into null in some files.
            if len({_WIDER.get(seen, seen) for seen in kinds - {"nan"}}) > 1:
                kinds.add(JSON)
                return True
        if kind == "list":
            for item in value:
                widened |= self.item.add(item)
        elif kind == "struct":
            if not value or (self.fields and self.fields.keys() != value.keys()):
                kinds.add(JSON)
                return True
            widened |= add_row(self.fields, value)
        return widened

    def feature(self) -> dict[str, Any]:
        """Return the type as a data set card writes it."""
        if self.kind == "struct":
            return {"struct": features(self.fields)}
        return {"list": self.item.feature()} if self.kind == "list" else {"dtype": self.kind}


Columns = dict[str, ColumnType]


def add_row(columns: Columns, row: Mapping[str, Any]) -> bool:
    """Widen `columns` to hold `row`, and return whether that changed them."""
    widened = False
    for name, value in row.items():
        if name not in columns:
            columns[name], widened = ColumnType(), True
        widened |= columns[name].add(value)
    return widened


def features(columns: Columns) -> list[dict[str, Any]]:
    """Return the `features` of a data set card."""
    return [{"name": name, **column.feature()} for name, column in columns.items()]


def _kind_of(value: Any) -> str:
    kind = _KINDS[type(value)]
    if kind == "string" and _DATE.fullmatch(value):
        try:
            datetime.fromisoformat(value)
        except ValueError:
            return kind
        return "date"
    return "nan" if kind == "float64" and not math.isfinite(value) else kind
