"""Gusts in metres per second, whatever unit they came in."""

from __future__ import annotations

import math
from typing import Literal, TypeAlias, get_args

import xarray as xr

from fmado_dist._checks import Interval, real
from fmado_dist.data.gusts import variable_cautions
from fmado_dist.data.units import metres_per_second
from fmado_dist.errors import DataWarning, InputError, unknown, warn

SpeedUnit: TypeAlias = Literal["m/s", "0.1m/s", "km/h", "kn", "mph"]
UNITS: tuple[SpeedUnit, ...] = get_args(SpeedUnit)

# What seasonal maxima of gusts can plausibly be, in m/s.
_PLAUSIBLE_MEDIAN = Interval(10, 60)
_STRONGEST_PLAUSIBLE = 120


class _UnlessDeclared(str):
    """A default unit, which unlike one that is asked for gives way to that of the data."""


DEFAULT_UNIT = _UnlessDeclared("m/s")


def in_metres_per_second(maxima: xr.DataArray, unit: SpeedUnit | str | float) -> xr.DataArray:
    """Convert gusts from their unit, or multiply them by a number; warn if implausible."""
    factor = _factor_for(maxima.attrs.get("units"), unit)
    converted = maxima.copy(data=maxima.values * factor).assign_attrs(units="m s-1")
    median = float(converted.median())
    weakest = float(converted.min())
    strongest = float(converted.max())
    if median not in _PLAUSIBLE_MEDIAN or weakest < 0 or strongest > _STRONGEST_PLAUSIBLE:
        message = (
            f"the gusts are implausible in m/s (median {median:.3g}, from {weakest:.3g} to "
            f"{strongest:.3g}), and so are the losses: set the unit ({', '.join(UNITS)}, or a "
            "factor)"
        )
        warn(message, DataWarning)
    for caution in variable_cautions(maxima):
        warn(caution, DataWarning)
    return converted


def _factor_for(declared: str | None, unit: str | float) -> float:
    """Return the factor that gives m/s: of the `unit` asked for, or else of the `declared` one."""
    of_declared = metres_per_second(declared) if declared else None
    if declared and unit is DEFAULT_UNIT:
        if of_declared is None:
            raise InputError(
                f"the values are in {declared!r}, which is no known speed: set the unit"
            )
        if of_declared != 1:
            warn(f"the gusts are declared in {declared}, and are converted to m/s", DataWarning)
        return of_declared
    factor = _factor_of(unit)
    if of_declared is not None and not math.isclose(factor, of_declared, rel_tol=1e-3):
        warn(
            f"the gusts are declared in {declared}, but the unit {unit} is used, as asked",
            DataWarning,
        )
    return factor


def _factor_of(unit: str | float) -> float:
    """Return the factor that gives m/s. A number may come as text, as on the command line."""
    try:
        factor: float | None = float(unit)
    except ValueError:
        factor = metres_per_second(str(unit))
    if factor is None:
        raise unknown("unit", unit, UNITS)
    return real("unit", factor, Interval(0, open_low=True))
