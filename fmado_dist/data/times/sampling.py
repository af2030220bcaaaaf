"""How often a site was observed, and during which part of the year.

Everything here takes the increasing moments at which one site has a value. Steps are in seconds.
"""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.data.times.clock import DAY, HOUR, MINUTE, Clock

WEEK = 7 * DAY
MONTH = 2_629_800  # a twelfth of 365.25 days
YEAR = 12 * MONTH

_COMMON_SHARE = 0.05
_STEADY_RUN = 8  # equal gaps in a row, which missing values rarely make by chance
_WORKING_WEEK_RUN = 4
_SEASON_RUN = 2
_REPEATS_OF_A_ROTA = 8
_LONGEST_HOLE_DAYS = 20  # a longer stretch that most years lack is out of season
_STEP_NAMES = {
    YEAR: "year",
    MONTH: "month",
    WEEK: "week",
    DAY: "day",
    HOUR: "hour",
    MINUTE: "minute",
    1: "second",
}


def step_name(step: int) -> str:
    """Return "day", "6 hours" and the like."""
    unit = next(unit for unit in _STEP_NAMES if step % unit == 0)
    count = step // unit
    return _STEP_NAMES[unit] if count == 1 else f"{count} {_STEP_NAMES[unit]}s"


def _gaps(seconds: Ints) -> Ints:
    """Return the gaps, with all months alike and the drift of a daily reading's hour taken out."""
    gaps = np.diff(seconds)
    if gaps.max(initial=0) < 20 * HOUR:
        return gaps
    months = np.round(gaps / MONTH)
    slack = (2.5 + 0.45 * months) * DAY  # February, and years of 360 days
    is_months = (months >= 1) & (np.abs(gaps - months * MONTH) <= slack)
    days = np.round(gaps / DAY)
    is_days = (days >= 1) & (np.abs(gaps - days * DAY) <= 4 * HOUR)
    return np.select([is_months, is_days], [months * MONTH, days * DAY], gaps).astype(np.int64)


def usual_step(seconds: Ints) -> int:
    """Return the shortest gap that is common, and so no accident. One moment counts as a year."""
    gaps, counts = np.unique(_gaps(seconds), return_counts=True)
    if not gaps.size:
        return YEAR
    is_common = counts >= min(_COMMON_SHARE * counts.sum(), counts.max())
    return int(gaps[is_common.argmax()])


def local_steps(seconds: Ints) -> Ints:
    """Return the step in force at each moment: `steady_steps`, or else the `usual_step`."""
    steps = steady_steps(seconds)
    return np.full(seconds.size, usual_step(seconds)) if steps is None else steps


def steady_steps(seconds: Ints) -> Ints | None:
    """Return, at each moment, the gap of the latest steady run of gaps; None if there is no run.

    So a gauge that is read daily and later hourly has two steps, and missing values make none.
    """
    gaps = _gaps(seconds)
    run_starts = np.flatnonzero(np.diff(gaps, prepend=-1))
    run_lengths = np.diff(run_starts, append=gaps.size)
    run_gaps = gaps[run_starts]
    needed = np.select(
        [run_gaps == DAY, run_gaps == MONTH], [_WORKING_WEEK_RUN, _SEASON_RUN], _STEADY_RUN
    )
    steady = run_starts[run_lengths >= needed]
    if not steady.size:
        return None
    latest = np.searchsorted(steady, np.arange(seconds.size), side="right") - 1
    steps = gaps[steady[np.maximum(latest, 0)]]
    # A burst of extra readings covers only the time that it lasts.
    to_next = np.append(gaps, steps[-1])
    return np.where(2 * to_next <= steps, to_next, steps)


def main_steps(steps: Ints) -> list[int]:
    """Return the steps that hold for a fair share of a record's time, shortest first."""
    distinct, counts = np.unique(steps, return_counts=True)
    durations = distinct * counts
    return distinct[durations >= _COMMON_SHARE * durations.sum()].tolist()


def _time_covered(seconds: Ints, steps: Ints) -> Floats:
    """Return the time for which each value stands, which on a rota takes in the time off.

    A rota is the same hours of each day, such as 7, 14 and 21, or the same days of each week.
    """
    covered = steps.astype(float)
    is_within_day = steps < DAY
    times_on = _slots_in_use(seconds[is_within_day], DAY)
    if times_on:
        covered[is_within_day] = np.maximum(covered[is_within_day], DAY / times_on)
    is_within_week = steps < WEEK
    days_on = _slots_in_use(seconds[is_within_week] // DAY, 7)
    if 0 < days_on < 7:
        covered[is_within_week] = np.minimum(covered[is_within_week], DAY) * 7 / days_on
    return covered


def _slots_in_use(moments: Ints, cycle: int) -> int:
    """Count the places in a cycle that are used time and again; 0 if there are too few cycles."""
    _, counts = np.unique(moments % cycle, return_counts=True)
    cycles = np.unique(moments // cycle).size
    if cycles < _REPEATS_OF_A_ROTA or counts.max() < cycles / 2:
        return 0
    return int(np.count_nonzero(counts > 0.1 * counts.max()))


def expected_count(seconds: Ints, steps: Ints, length: int) -> float:
    """Return how many values a season of this `length` would have if none were missing."""
    if not seconds.size:
        return 1.0
    is_steady = steps.min() == steps.max()
    if is_steady and length // steps[0] <= seconds.size and steps[0] % MONTH:
        return float(max(length // steps[0], 1))  # the usual case: nothing is missing
    fitting = length / _time_covered(seconds, steps)
    # Months differ in length, so they are counted by their mean.
    whole = np.where(steps % MONTH == 0, np.round(fitting), np.floor(fitting))
    share = np.sum(1 / np.maximum(whole, 1))
    return round(seconds.size / share, 6)


def days_in_season(clock: Clock) -> Bools:
    """Mark the days of the year that are observed in most of the site's years."""
    steps = local_steps(clock.seconds)
    whole_days = np.clip(np.round(steps / DAY), 1, 366).astype(int)
    first_days, where = np.unique(clock.seconds // DAY, return_index=True)
    lengths = whole_days[where]
    into_span = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    covered = np.unique(np.repeat(first_days, lengths) + into_span)

    year_length = min(int(clock.year_days), 365)
    days_of_year = Clock(covered * DAY, clock.calendar).days_of_year()
    years_seen = np.bincount(days_of_year, minlength=year_length)
    usual = np.quantile(years_seen[years_seen > 0], 0.9)
    return _with_holes_closed(years_seen >= usual / 2)


def _with_holes_closed(days: Bools) -> Bools:
    """Fill short runs of False, which weekends and missing values leave. The year wraps around."""
    marked = np.flatnonzero(days)
    closed = days.copy()
    following = np.append(marked[1:], marked[0] + days.size)
    is_short_hole = (following - marked > 1) & (following - marked <= _LONGEST_HOLE_DAYS + 1)
    for before, after in zip(marked[is_short_hole], following[is_short_hole], strict=True):
        closed[np.arange(before, after) % days.size] = True
    return closed


def values_per_year(clock: Clock) -> float:
    """Return how many values a year has if none is missing, such as 92 for summer days."""
    in_season = days_in_season(clock)
    days = float(in_season.sum())
    end_of_february = 58
    if in_season[end_of_february]:
        days += clock.year_days - in_season.size  # the leap day
    steps = local_steps(clock.seconds)
    is_main = np.isin(steps, main_steps(steps))
    covered = _time_covered(clock.seconds, steps)[is_main].mean()
    if np.all(steps[is_main] % MONTH == 0):
        return float(max(round(days / clock.year_days * YEAR / covered), 1))
    return days * DAY / covered
