"""Having pandas read the body of a large text, in pieces that are parsed side by side."""

from __future__ import annotations

import functools
import io
import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from fmado_dist.data.tables.cells import Column
from fmado_dist.data.tables.rows.lines import Lines

_THREADS = min(4, os.cpu_count() or 1)
_NUMBER_SHAPES = {
    mark: bytes.maketrans(b"123456789E" + mark.encode(), b"000000000e0") for mark in ".,"
}


@dataclass(frozen=True, kw_only=True)
class Format:
    """How the rows are written."""

    separator: str
    width: int  # in cells
    numeric: list[int]  # the columns of plain numbers
    mark: str
    gaps: set[str]  # how those columns spell a missing value
    longest: dict[int, int]  # bytes in a sample, for the columns of text that repeat


class _Cells(NamedTuple):
    numbers: np.ndarray  # (column, row)
    texts: dict[int, np.ndarray | pd.Categorical]


def parse(body: Lines, form: Format) -> list[Column] | None:
    """Return the columns of the rows, or None unless each is as `form` says."""
    pieces = body.split((body.end - body.start) // _THREADS)
    with ThreadPoolExecutor(len(pieces)) as pool:
        results = list(pool.map(functools.partial(_parse_piece, form=form), pieces))
    parsed = [cells for cells in results if cells is not None]
    if len(parsed) < len(pieces):
        return None
    numbers = np.concatenate([cells.numbers for cells in parsed], axis=1)
    arrays = dict(zip(form.numeric, numbers, strict=True))
    for column in parsed[0].texts:
        join = union_categoricals if column in form.longest else np.concatenate
        arrays[column] = join([cells.texts[column] for cells in parsed])
    return [Column(arrays[column]) for column in range(form.width)]


def _parse_piece(piece: Lines, form: Format) -> _Cells | None:
    try:
        frame = _read_frame(piece, form)
    except ValueError:
        return None
    if frame.shape[1] != form.width:
        return None
    if form.separator != " ":
        count = sum(_count_separators(block, form.separator) for block in piece.blocks())
        if count != (form.width - 1) * len(frame):
            return None
    numbers = frame[form.numeric].to_numpy(dtype=float).T
    if np.isinf(numbers).any():
        return None
    texts = {}
    for column in set(range(form.width)) - set(form.numeric):
        cells = frame[column].to_numpy()
        if column in form.longest:
            cells = _as_categories(np.ascontiguousarray(cells, _bytes_type(form.longest[column])))
        if cells is None:
            return None
        texts[column] = cells
    return _Cells(numbers, texts)


def _bytes_type(longest: int) -> np.dtype:
    """Return a type of whole 8-byte words, with room for cells longer than the sample's."""
    return np.dtype(f"S{8 * math.ceil((1.25 * longest + 3) / 8)}")


def _as_categories(cells: np.ndarray) -> pd.Categorical | None:
    """Number the distinct cells, or return None if one may have been cut short.

    pandas' own categories will not do: they turn the ids 007 and 7 into one number.
    """
    if cells.view(np.uint8)[cells.itemsize - 1 :: cells.itemsize].any():
        return None
    first_words, *later = cells.view(np.uint64).reshape(cells.size, -1).T
    codes, distinct = pd.factorize(first_words)
    for words in filter(np.any, later):
        keys, distinct_words = pd.factorize(words)
        keys += codes * distinct_words.size
        codes, distinct = pd.factorize(keys)
    examples = np.empty(distinct.size, dtype=cells.dtype)
    examples[codes] = cells
    names = pd.Index([example.decode() for example in examples.tolist()], dtype=object)
    return pd.Categorical.from_codes(codes, names, validate=False)


def _read_frame(piece: Lines, form: Format) -> pd.DataFrame:
    types: dict[int, np.dtype] = dict.fromkeys(range(form.width), np.dtype(object))
    types |= {column: _bytes_type(longest) for column, longest in form.longest.items()}
    types |= dict.fromkeys(form.numeric, np.dtype(float))
    precision = {}
    is_long = (_has_long_numbers(block, form.mark) for block in piece.blocks())
    if form.numeric and not _converts_exactly() and any(is_long):
        precision = {"float_precision": "round_trip"}
    return pd.read_csv(
        piece.open(),
        sep=r"\s+" if form.separator == " " else form.separator,
        header=None,
        dtype=types,
        na_values=dict.fromkeys(form.numeric, form.gaps),
        keep_default_na=False,
        skipinitialspace=" " in piece,  # it halves the speed
        decimal=form.mark,
        **precision,
    )


def _count_separators(block: bytes, separator: str) -> int:
    """Count those outside quotes. pandas refuses a long row, so too few show a short one."""
    characters = np.frombuffer(block, np.uint8)
    is_separator = characters == ord(separator)
    if b'"' in block:
        is_separator &= ~np.logical_xor.accumulate(characters == ord('"'))
    return int(np.count_nonzero(is_separator))


@functools.cache
def _converts_exactly() -> bool:
    """Newer versions of pandas always give the nearest float; older ones must be asked to."""
    numbers = [math.pi**power for power in range(-100, 100)]
    text = "\n".join(map(repr, numbers))
    return pd.read_csv(io.StringIO(text), header=None)[0].tolist() == numbers


def _has_long_numbers(block: bytes, mark: str) -> bool:
    """pandas' quick conversion is exact up to 15 digits, where there is no exponent."""
    shapes = block.translate(_NUMBER_SHAPES[mark])
    return b"0" * 17 in shapes or (b"e" in shapes and b"0e" in shapes)
