"""The columns of a Parquet file."""

from __future__ import annotations

import io

import numpy as np
import pandas as pd

from fmado_dist.data.tables.cells import Column, Reading, Table, as_name, check_size
from fmado_dist.data.tables.rows.body import table_of_columns
from fmado_dist.data.tables.rows.header import Parts
from fmado_dist.data.tables.rows.levels import join_levels
from fmado_dist.errors import InputError, missing_extra


def parquet_table(name: str, content: bytes, reading: Reading, max_bytes: int) -> Table:
    """Read a Parquet file. An index that pandas stored in it gives the first columns."""
    if reading.skip_rows or reading.skip_after_header or reading.skip_footer:
        raise InputError(f"{name} is a Parquet file, which has no rows to skip")
    frame = _read_frame(name, content, max_bytes)
    if frame.empty:
        raise InputError(f"{name} has no rows of data")

    levels = [
        [as_name(str(label)) for label in frame.columns.get_level_values(level)]
        for level in reversed(range(frame.columns.nlevels))
    ]
    has_levels = len(levels) > 1
    header: list[str | None] = [*levels[0]]
    if has_levels:
        header = join_levels(name, levels, reading.value)
    columns = [_column(series) for _, series in frame.items()]
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        index = frame.index.to_frame(index=False)
        header = [*(str(label or "") for label in frame.index.names), *header]
        columns = [_column(series) for _, series in index.items()] + columns
    parts = Parts(title="", header=header, header_row=0, units=[], body=[], has_levels=has_levels)
    return table_of_columns(name, parts, columns, np.arange(1, len(frame) + 1), separator="")


def _read_frame(name: str, content: bytes, max_bytes: int) -> pd.DataFrame:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise missing_extra(f"Reading {name}", "parquet") from None
    try:
        about = pyarrow.parquet.read_metadata(io.BytesIO(content))
        check_size(name, about.num_rows * about.num_columns)
        groups = [about.row_group(group) for group in range(about.num_row_groups)]
        if sum(group.total_byte_size for group in groups) > max_bytes:
            raise InputError(f"{name} unpacks to more than the limit of {max_bytes // 2**20} MiB")
        # Repeated texts stay packed, or a small file could fill the memory.
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content), read_dictionary=about.schema.names)
        return file.read(use_threads=False).to_pandas(use_threads=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{name} is not a readable Parquet file: {error}") from None


def _column(series: pd.Series) -> Column:
    if series.dtype.kind in "iuf":
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
        if not (np.abs(numbers) >= 1e15).any():  # a longer id would lose digits
            return Column(numbers)
    codes, distinct = pd.factorize(series)
    texts = np.array([*map(str, distinct), ""], dtype=object)  # a gap has the code -1
    return Column(texts[codes])
