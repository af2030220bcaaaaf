"""Seasons of the year, and which time stamps fall in each."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from fmado_dist.errors import InputError

MONTHS = "january february march april may june july august september october november december"
DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Season:
    """From one (month, day) to another, both included; day 0 ends a whole month."""

    first: tuple[int, int]
    last: tuple[int, int]

    @classmethod
    def of(cls, text: str) -> Season:
        """Read "Oct-Mar", "15 Oct-14 Mar", "10-3", "Jul" or "DJF"."""
        plain, initials = str(text).strip().casefold(), "jfmamjjasond" * 2
        ends = [_month_and_day(part) for part in re.split(r"\s*(?:-|–| to )\s*", plain)]
        if len(ends) <= 2 and ends[0] and ends[-1]:
            return cls((ends[0][0], ends[0][1] or 1), ends[-1])
        if 2 <= len(plain) <= 12 and plain in initials:
            start = initials.index(plain)
            return cls((start + 1, 1), ((start + len(plain) - 1) % 12 + 1, 0))
        raise InputError(f"{text!r} is not a season, such as Oct-Mar, DJF, Jul or 15 Oct-14 Mar")

    def spans(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first day, and the day after the last, of the seasons around `times`."""
        low, high = times[[0, -1]].astype("datetime64[Y]")
        years = np.arange(low - np.timedelta64(1, "Y"), high + np.timedelta64(1, "Y")).astype(
            "datetime64[M]"
        )

        def day(month: int, day: int) -> np.ndarray:
            return (years + np.timedelta64(month - 1, "M")).astype("datetime64[D]") + (
                day - 1
            ) * DAY

        month, last_day = self.last
        month += 12 * ((month, last_day or 31) < self.first)
        return day(*self.first), day(month, last_day + 1) if last_day else day(month + 1, 1)

    def contains(self, times: np.ndarray) -> np.ndarray:
        """Tell which of the increasing `times` are in season."""
        starts, stops = self.spans(times)
        return times < stops[np.searchsorted(starts, times, side="right") - 1]


def _month_and_day(text: str) -> tuple[int, int] | None:
    if text.isdecimal():
        return (int(text), 0) if 1 <= int(text) <= 12 else None
    match = re.fullmatch(r"(\d*) ?([a-z]{3,})\.? ?(\d*)", text)
    months = [i for i, name in enumerate(MONTHS.split(), 1) if match and name.startswith(match[2])]
    if not (match and months):
        return None
    day = int(match[1] + match[3] or 0)
    return (
        (months[0], day)
        if day <= (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)[months[0] - 1]
        else None
    )


def dates_of(times: np.ndarray) -> np.ndarray:
    """Return `times` if they are increasing dates, of which there are at least two."""
    if times.dtype.kind != "M":
        raise InputError("the times must be dates; years are for values that are maxima already")
    if times.size < 2 or not np.all(np.diff(times) > np.timedelta64(0, "s")):
        raise InputError("the times must be two or more distinct dates")
    return times


def time_step(times: np.ndarray) -> np.timedelta64:
    """Return the shortest gap between stamps that is common, and so no accident."""
    gaps, counts = np.unique(np.diff(times), return_counts=True)
    return gaps[np.argmax(counts >= min(0.05 * counts.sum(), counts.max()))]


def is_daily_or_finer(times: np.ndarray) -> bool:
    """Tell a series of days or hours from one of maxima."""
    return times.dtype.kind == "M" and times.size > 1 and bool(time_step(times) <= DAY)
