"""Converting between JSON rows and Parquet, where values without a common type are JSON text."""

import io
import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from core.data.formats.column_types import infer_schema, with_strings_for
from core.data.formats.limits import MOST_EXPANSION, check_expansion, too_long
from core.data.formats.text import compression_of
from core.errors import UserError
from core.system.files import replacing

Convert = Callable[[Any], Any]
_GROUP_BYTES = 16 << 20  # of JSON in one row group, which is held in memory
_ROWS_AT_ONCE = 16  # few, since a row's size is known only once it is in memory
_LEAST_ROW_BYTES = 16  # what a row counts for, even if it is empty
# Parquet stores a repeated value, such as a system prompt, only once.
_MOST_EXPANSION_OF_REPEATS = 10 * MOST_EXPANSION


def write_parquet(source: Path, target: Path) -> Any:
    """Convert the JSON Lines file `source` to Parquet, and return its Arrow schema."""
    import pyarrow as pa
    from pyarrow import parquet

    with source.open("rb") as lines:
        schema, _ = infer_schema(lines)
    # Arrow cannot build its JSON type inside a list or struct, so such values start as strings.
    as_text = pa.schema(with_strings_for(pa.json_(), pa.struct(schema)))
    dump = partial(json.dumps, ensure_ascii=False)
    # Arrow refuses to round a large integer in a column of floats.
    encode = _converter(pa.struct(schema), {pa.json_(): dump, pa.float64(): float}) or dict
    with (
        source.open("rb") as lines,
        replacing(target) as file,
        parquet.ParquetWriter(file, schema, write_page_index=True) as writer,
    ):
        while group := lines.readlines(_GROUP_BYTES):
            rows = [encode(json.loads(line)) for line in group]
            writer.write_table(pa.Table.from_pylist(rows, as_text).cast(schema))
    return schema


def parquet_rows(path: Path, stream: io.BufferedReader, longest: int) -> Iterator[dict[str, Any]]:
    """Yield the rows of the file `path`, open as `stream`, with Arrow's JSON type parsed."""
    import pyarrow as pa
    from pyarrow import parquet

    decoders = {
        pa.json_(text): json.loads for text in (pa.string(), pa.large_string(), pa.string_view())
    }
    try:
        # Parquet keeps its index at the end, so a gzip or zstd copy is decompressed into memory.
        file = parquet.ParquetFile(io.BytesIO(stream.read()) if compression_of(path) else path)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        stated = sum(group.total_byte_size + _LEAST_ROW_BYTES * group.num_rows for group in groups)
        check_expansion(path, stated, longest)
        decode, size = _converter(pa.struct(file.schema_arrow), decoders), 0
        for number, batch in enumerate(file.iter_batches(_ROWS_AT_ONCE, use_threads=False)):
            size += (batch_size := batch.get_total_buffer_size())
            check_expansion(path, size, longest, _MOST_EXPANSION_OF_REPEATS)
            for row in range(len(batch)) if batch_size >= longest else ():
                if batch.slice(row, 1).nbytes >= longest:
                    raise too_long(f"{path}, row {number * _ROWS_AT_ONCE + row + 1}", longest)
            yield from map(decode, batch.to_pylist()) if decode else batch.to_pylist()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise UserError(f"{path} is not a whole Parquet file: {error}") from None


def _converter(arrow_type: Any, by_type: Mapping[Any, Convert]) -> Convert | None:
    """Return a function that converts a value's parts of the types in `by_type`, if it has any."""
    import pyarrow as pa

    if pa.types.is_struct(arrow_type):
        parts = {of.name: convert for of in arrow_type if (convert := _converter(of.type, by_type))}

        def converted(values: dict[str, Any]) -> dict[str, Any]:
            present = (name for name in parts if values.get(name) is not None)
            return values | {name: parts[name](values[name]) for name in present}

        return converted if parts else None
    is_list = pa.types.is_list(arrow_type) or pa.types.is_large_list(arrow_type)
    if is_list and (each := _converter(arrow_type.value_type, by_type)):
        return lambda items: [None if item is None else each(item) for item in items]
    return next((convert for of, convert in by_type.items() if of == arrow_type), None)
