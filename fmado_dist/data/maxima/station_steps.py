"""How many values each station should have in each season, from its own step in that season.

A season is judged on its own, so that a lazy record is still read one season at a time.
"""

from __future__ import annotations

from typing import TypeAlias

import dask.array
import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.data.times.sampling import expected_count, main_steps, steady_steps, step_name
from fmado_dist.errors import DataWarning, warn

_Array: TypeAlias = np.ndarray | dask.array.Array

RARER_READINGS = (
    "All count as observed, but rarer readings give lower maxima, unless each is a maximum itself"
)
_NEARLY_ALL = 0.95  # a station with this share of the table's rows has the table's step


def expected_at_stations(
    data: _Array, seconds: Ints, spans: Ints, lengths: Ints, of_table: Floats
) -> _Array:
    """Return the expected counts (season, station) of `data`, which is (time, station)."""
    rows = []
    for (start, stop), length, expected in zip(spans, lengths, of_table, strict=True):
        seen = ~np.isnan(data[start:stop])
        season = (seconds[start:stop], length, expected)
        if isinstance(seen, dask.array.Array):
            seen = seen.rechunk({0: -1, 1: "auto"})
            row = seen.map_blocks(
                _in_one_season, *season, chunks=((1,), seen.chunks[1]), meta=np.empty((0, 0))
            )
        else:
            row = _in_one_season(seen, *season)
        rows.append(row)
    return np.concatenate(rows)


def _in_one_season(seen: Bools, seconds: Ints, length: int, of_table: float) -> Floats:
    expected = np.full((1, seen.shape[1]), of_table)
    counts = seen.sum(axis=0)
    longest_step = 0
    for station in np.flatnonzero((counts > 1) & (counts < _NEARLY_ALL * len(seen))):
        own = seconds[seen[:, station]]
        steps = steady_steps(own)
        if steps is None:  # scattered values, which are the table's with gaps
            continue
        expected[0, station] = min(expected_count(own, steps, length), of_table)
        if expected[0, station] < of_table / 2:
            longest_step = max(longest_step, main_steps(steps)[-1])
    if longest_step:
        warn(
            f"some stations have a value for each {step_name(longest_step)}, and others more "
            f"often. {RARER_READINGS}",
            DataWarning,
        )
    return expected
