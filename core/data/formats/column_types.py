"""Finding the Arrow type of each column of JSON Lines, and the few rows that show those types."""

import io
import json
from bisect import bisect_left
from collections.abc import Iterable
from functools import lru_cache
from itertools import chain, groupby
from typing import Any, NamedTuple

_BATCH_BYTES = 1 << 16
_DATE_LENGTH = 40  # more characters than any date has


class Line(NamedTuple):
    """A line of a file. `number` counts from 0, and `offset` is in bytes."""

    number: int
    offset: int
    text: bytes


def infer_schema(texts: Iterable[bytes]) -> tuple[Any, list[Line]]:
    """Return the Arrow schema of these lines, and each line that first shows a column or a type.

    Dates stay strings, so that they keep their spelling.
    """
    import pyarrow as pa

    telling: set[Line] = set()
    settling: dict[str, list[Any]] = {}  # the few values that settle each column's type
    for _, batch in groupby(_located(texts), lambda line: line.offset // _BATCH_BYTES):
        lines = list(batch)
        rows = [json.loads(line.text) for line in lines]
        for name in dict.fromkeys(chain.from_iterable(rows)):
            if name not in settling:
                telling.add(next(lines[n] for n, row in enumerate(rows) if name in row))
            known, values = settling.setdefault(name, []), [row.get(name) for row in rows]
            while (place := _first_to_widen(known, values)) is not None:
                known.append(values[place])
                telling.add(lines[place])
    types = pa.struct({name: _type_of(values) for name, values in settling.items()})
    return pa.schema(with_strings_for(pa.timestamp("s"), types)), sorted(telling)


def with_strings_for(old: Any, arrow_type: Any) -> Any:
    """Return `arrow_type` with the type `old` replaced by string, at any depth."""
    import pyarrow as pa

    if pa.types.is_struct(arrow_type):
        return pa.struct({field.name: with_strings_for(old, field.type) for field in arrow_type})
    if pa.types.is_list(arrow_type):
        return pa.list_(with_strings_for(old, arrow_type.value_type))
    return pa.string() if arrow_type == old else arrow_type


def features(fields: Any) -> list[dict[str, Any]]:
    """Return a schema or a struct as the `features` of a data set card."""
    import pyarrow as pa

    def feature(of: Any) -> dict[str, Any]:
        if pa.types.is_struct(of):
            return {"struct": features(of)}
        if pa.types.is_list(of):
            return {"list": feature(of.value_type)}
        return {"dtype": {pa.json_(): "json", pa.float64(): "float64"}.get(of, str(of))}

    return [{"name": field.name, **feature(field.type)} for field in fields]


def _located(texts: Iterable[bytes]) -> Iterable[Line]:
    offset = 0
    for number, text in enumerate(texts):
        yield Line(number, offset, text)
        offset += len(text)


def _first_to_widen(known: list[Any], values: list[Any]) -> int | None:
    """Return the index of the first of `values` that the type of `known` cannot hold, if any."""
    if (before := _type_of(known)) == _type_of(known + values):
        return None
    places = range(len(values))
    return bisect_left(places, True, key=lambda n: _type_of(known + values[: n + 1]) != before)


def _type_of(values: list[Any]) -> Any:
    """Return the type that Arrow's JSON reader gives `values`, or the JSON type if it has none.

    As in `datasets`, objects that differ in their keys are JSON too. Arrow would fill them up with
    nulls, and has no way to make only a part of a nested value JSON.
    """
    import pyarrow as pa

    values = [value for value in values if value is not None]
    kinds = set(map(type, values))
    if kinds == {list}:
        return pa.list_(_type_of([*chain.from_iterable(values)]))
    if kinds == {dict} and values[0] and all(one.keys() == values[0].keys() for one in values):
        return pa.struct({name: _type_of([one[name] for one in values]) for name in values[0]})
    if kinds & {list, dict}:
        return pa.json_()
    # One value stands for all of its kind, except among the texts that may be dates.
    dates = {
        text[:_DATE_LENGTH] if text[4:5] == "-" else "" for text in values if type(text) is str
    }
    return _read_as(json.dumps({"v": [*dates, *(kind() for kind in kinds - {str})]}).encode())


@lru_cache
def _read_as(row: bytes) -> Any:
    """Return the type of the items in the one list of `row`."""
    import pyarrow as pa
    from pyarrow.json import ReadOptions, read_json

    try:
        table = read_json(io.BytesIO(row), ReadOptions(use_threads=False, block_size=len(row) + 1))
    except pa.ArrowInvalid:
        return pa.json_()
    return table.schema.types[0].value_type
