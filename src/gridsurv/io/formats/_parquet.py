"""Reading a Parquet file into columns of text, by the logical type of each."""

import json
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridsurv.io.formats._bytes import reporting_damage
from gridsurv.io.parsing import PADDING, TEXT, FileTable, TextColumn, distinct_names, show_columns

_TICKS_PER_DAY = {"s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}
_PERIOD_FORMS = {"Y-DEC": "%Y", "A-DEC": "%Y", "M": "%b %Y"}


def read_parquet(path: Path, table: FileTable) -> None:
    """Fill `table` with the file's columns."""
    import pyarrow.parquet as pq

    with reporting_damage(table, UnicodeError), path.open("rb") as file:
        meta = pq.read_metadata(file)
        table.check_size(meta.num_columns, "columns", "Export fewer columns.")
        table.check_size(meta.num_rows * meta.num_columns, "cells")
        size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        table.check_size(size, "bytes when unpacked")
        # Without dictionary encoding, one long text repeated in every row would fill the memory.
        fields = meta.schema.to_arrow_schema()
        flat = [f.name for f in fields if not pa.types.is_nested(_stored(f.type))]
        content = pq.ParquetFile(file, read_dictionary=flat).read(flat, use_threads=False)
    table.lines = np.arange(1, content.num_rows + 1)
    unread = [name for name in fields.names if name not in flat]
    for j, name in enumerate(distinct_names(content.column_names)):
        try:
            table.columns[name] = _text_column(_logical_values(content, j, name, table))
        except pa.ArrowException:
            unread.append(name)
    if unread:
        table.note(f"The columns {show_columns(unread)} hold no text, numbers or dates.")


def _stored(kind: pa.DataType) -> pa.DataType:
    return getattr(kind, "storage_type", kind)


def _logical_values(content: pa.Table, j: int, name: str, table: FileTable) -> pa.ChunkedArray:
    """Column `j`, converted if its stored numbers or bytes stand for something else."""
    column, notes = content.column(j), content.field(j).metadata or {}
    kind = column.type
    # An extension type is known to Arrow only once the library that wrote it has registered it.
    extension = getattr(kind, "extension_name", notes.get(b"ARROW:extension:name", b"").decode())
    if isinstance(kind, pa.BaseExtensionType):
        column = pa.chunked_array([chunk.storage for chunk in column.chunks], _stored(kind))
    if extension == "pandas.period":
        freq = getattr(kind, "freq", None) or json.loads(notes[b"ARROW:extension:metadata"])["freq"]
        periods = pd.PeriodIndex.from_ordinals(column.fill_null(pd.NaT.value).to_numpy(), freq=freq)
        if freq not in _PERIOD_FORMS and freq[0] in "YAQW":
            table.note(f"Each period in column {name!r} was taken as its first day.")
        starts = periods.to_timestamp().strftime(_PERIOD_FORMS.get(freq, "%Y-%m-%d %H:%M:%S"))
        return pa.chunked_array([pa.array(starts, TEXT, from_pandas=True)])
    if extension == "arrow.uuid":
        texts = [value and str(uuid.UUID(bytes=value)) for value in column.to_pylist()]
        return pa.chunked_array([pa.array(texts, TEXT)])
    if pa.types.is_duration(kind):
        table.units[name] = "days"
        ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False)
        return pc.divide(ticks, float(_TICKS_PER_DAY[kind.unit]))
    return column


def _text_column(column: pa.ChunkedArray) -> TextColumn:
    """Convert a typed column to text, one distinct value at a time."""
    encoded = column.dictionary_encode().unify_dictionaries().combine_chunks()
    kind = encoded.type.value_type
    codes = encoded.indices.cast(pa.int32()).fill_null(len(encoded.dictionary)).to_numpy()
    codes, used = pd.factorize(codes)
    text = pa.concat_arrays([encoded.dictionary.cast(TEXT), pa.array([""], TEXT)]).take(used)
    typed = pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_integer(kind)
    cells = TextColumn.of(pc.utf8_trim(text, PADDING), typed)
    return TextColumn(cells.codes[codes], cells.text, cells.typed)
