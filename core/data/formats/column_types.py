"""Finding the Arrow type of each column of JSON Lines, and the few rows that show those types."""

import io
import json
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby
from typing import Any, NamedTuple

_BATCH_BYTES = 1 << 20
_LONGER_THAN_A_DATE = 40  # characters; the rest of a text cannot change its type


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

    telling: dict[str, list[tuple[Line, Any]]] = {}  # the values that settle each column's type
    for _, batch in groupby(_located(texts), lambda line: line.offset // _BATCH_BYTES):
        columns = defaultdict(list)
        for line in batch:
            for name, value in json.loads(line.text).items():
                columns[name].append((line, value))
        for name, cells in columns.items():
            known = telling.setdefault(name, cells[:1])
            while cell := _first_to_widen(known, cells):
                known.append(cell)
    types = {name: _type_of([value for _, value in known]) for name, known in telling.items()}
    schema = pa.schema(with_strings_for(pa.timestamp("s"), pa.struct(types)))
    return schema, sorted({line for known in telling.values() for line, _ in known})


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


def _first_to_widen(known: list[tuple[Line, Any]], cells: list[tuple[Line, Any]]) -> Any:
    """Return the first of `cells` that the type of the `known` ones cannot hold, or None."""
    values = [value for _, value in known + cells]
    before = _type_of(values[: len(known)])
    if _type_of(values) == before:
        return None
    ends = range(len(known) + 1, len(values))
    return cells[bisect_left(ends, True, key=lambda end: _type_of(values[:end]) != before)]


def _type_of(values: list[Any]) -> Any:
    """Return the type that Arrow's JSON reader gives `values`, or the JSON type if it has none.

    As in `datasets`, objects that differ in their keys are JSON too. Arrow would fill them up with
    nulls, and has no way to make only a part of a nested value JSON.
    """
    import pyarrow as pa
    from pyarrow.json import ReadOptions, read_json

    values = [value for value in values if value is not None]
    kinds = set(map(type, values))
    if kinds == {list}:
        return pa.list_(_type_of([item for value in values for item in value]))
    if kinds == {dict} and values[0] and all(one.keys() == values[0].keys() for one in values):
        return pa.struct({name: _type_of([one[name] for one in values]) for name in values[0]})
    if kinds & {list, dict}:
        return pa.json_()
    short = [value[:_LONGER_THAN_A_DATE] if isinstance(value, str) else value for value in values]
    row = json.dumps({"values": short}).encode()
    try:
        table = read_json(io.BytesIO(row), ReadOptions(use_threads=False, block_size=len(row) + 1))
    except pa.ArrowInvalid:
        return pa.json_()
    return table.schema.types[0].value_type
