"""Converting between JSON rows and Parquet, where values without a common type are JSON text."""

import io
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from core.data.formats.column_types import JSON, Columns, ColumnType, add_row
from core.data.formats.limits import MOST_EXPANSION, check_expansion, too_long
from core.data.formats.text import is_packed
from core.errors import UserError
from core.system.files import replacing

_GROUP_BYTES = 16 << 20  # of JSON in one row group, which is held in memory
_ROWS_AT_ONCE = 16  # few, since a row's size is known only once it is in memory
_LEAST_ROW_BYTES = 16  # what a row counts for, even if it is empty
# Parquet stores a repeated value, such as a system prompt, only once.
_MOST_EXPANSION_OF_REPEATS = 10 * MOST_EXPANSION


def write_parquet(source: Path, target: Path) -> Columns:
    """Convert the JSON Lines file `source` to Parquet, and return its columns."""
    import pyarrow as pa
    from pyarrow import parquet

    columns: Columns = {}
    with source.open("rb") as lines:
        for line in lines:
            add_row(columns, json.loads(line))
    # Arrow cannot build its JSON type inside a list or struct, so such values start as strings.
    schema, as_text = (
        pa.schema({name: _arrow_type(column, json_type) for name, column in columns.items()})
        for json_type in (pa.json_(), pa.string())
    )
    with (
        source.open("rb") as lines,
        replacing(target) as file,
        parquet.ParquetWriter(file, schema, write_page_index=True) as writer,
    ):
        while group := lines.readlines(_GROUP_BYTES):
            rows = [_encoded_fields(json.loads(line), columns) for line in group]
            writer.write_table(pa.Table.from_pylist(rows, as_text).cast(schema))
    return columns


def parquet_rows(path: Path, stream: io.BufferedReader, longest: int) -> Iterator[dict[str, Any]]:
    """Yield the rows of the file `path`, open as `stream`, with Arrow's JSON type parsed."""
    from pyarrow import ArrowException, parquet

    try:
        # Parquet keeps its index at the end, so a gzip or zstd copy is decompressed into memory.
        file = parquet.ParquetFile(io.BytesIO(stream.read()) if is_packed(stream) else path)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        stated = sum(group.total_byte_size + _LEAST_ROW_BYTES * group.num_rows for group in groups)
        check_expansion(path, stated, longest)
        decode, size = _struct_decoder(file.schema_arrow), 0
        for number, batch in enumerate(file.iter_batches(_ROWS_AT_ONCE, use_threads=False)):
            size += (batch_size := batch.get_total_buffer_size())
            check_expansion(path, size, longest, _MOST_EXPANSION_OF_REPEATS)
            for row in range(len(batch)) if batch_size >= longest else ():
                if batch.slice(row, 1).nbytes >= longest:
                    raise too_long(f"{path}, row {number * _ROWS_AT_ONCE + row + 1}", longest)
            yield from map(decode, batch.to_pylist()) if decode else batch.to_pylist()
    except (ArrowException, OSError, ValueError) as error:
        raise UserError(f"{path} is not a whole Parquet file: {error}") from None


def _arrow_type(column: ColumnType, json_type: Any) -> Any:
    import pyarrow as pa

    if column.kind == "struct":
        return pa.struct({name: _arrow_type(of, json_type) for name, of in column.fields.items()})
    if column.kind == "list":
        return pa.list_(_arrow_type(column.item, json_type))
    return json_type if column.kind == JSON else pa.type_for_alias(column.kind)


def _encoded_fields(values: dict[str, Any], columns: Columns) -> dict[str, Any]:
    return {name: _encoded(value, columns[name]) for name, value in values.items()}


def _encoded(value: Any, column: ColumnType) -> Any:
    if value is None:
        return None
    if (kind := column.kind) == "struct":
        return _encoded_fields(value, column.fields)
    if kind == "list":
        return [_encoded(item, column.item) for item in value]
    if kind == JSON:
        return json.dumps(value, ensure_ascii=False)
    return float(value) if kind == "float64" else value


def _decoder(arrow_type: Any) -> Callable[[Any], Any] | None:
    """Return a function that parses the JSON in a value of this type, or None if it has none."""
    import pyarrow as pa

    if isinstance(arrow_type, pa.JsonType):
        return json.loads
    if pa.types.is_struct(arrow_type):
        return _struct_decoder(arrow_type)
    is_list = pa.types.is_list(arrow_type) or pa.types.is_large_list(arrow_type)
    if is_list and (decode := _decoder(arrow_type.value_type)):
        return lambda items: [None if item is None else decode(item) for item in items]
    return None


def _struct_decoder(fields: Any) -> Callable[[Any], Any] | None:
    decoders = {field.name: decode for field in fields if (decode := _decoder(field.type))}

    def decoded(values: dict[str, Any]) -> dict[str, Any]:
        present = (name for name in decoders if values[name] is not None)
        return values | {name: decoders[name](values[name]) for name in present}

    return decoded if decoders else None
