"""Numbers, distances and models as a report says them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats
from fmado_dist.analysis.losses.wind_correlation import ANY_WAY
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.data.site_arrays import site_coords
from fmado_dist.data.times.seasons import Season
from fmado_dist.errors import InputError
from fmado_dist.models.geometry import KM_IN_A_DEGREE, Distance, are_degrees

_MODELS = {
    "brown_resnick": "Brown-Resnick",
    "smith": "Smith",
    "schlather": "Schlather",
    "extremal_t": "extremal-t",
}
_PARAMETERS = {
    "range": "Range of the dependence, in {length}",
    "smooth": "Smoothness of a storm's footprint, from 0 to 2",
    "df": "Degrees of freedom",
    "cov11": "Storms' variance from west to east, in {length} squared",
    "cov12": "Storms' covariance, in {length} squared",
    "cov22": "Storms' variance from south to north, in {length} squared",
    "location": "Location of the worst gust, in m/s",
    "scale": "Scale of the worst gust, in m/s",
    "shape": "Shape of the worst gust; below 0, it has a ceiling",
}


def number(value: float, digits: int = 3) -> str:
    """Round to significant digits, and write no exponent."""
    value = float(value)
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "unlimited"
    if value == 0:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(rounded))))
    return f"{rounded:,.{decimals}f}".replace("-", "−")


def in_full(value: float) -> str:
    """Write an amount that is known exactly."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.6g}"


def percent(share: float) -> str:
    """Write a share to two significant digits."""
    return "–" if math.isnan(share) else f"{number(100 * share, 2)}%"


def hundredths(value: float) -> str:
    """Write a correlation."""
    return "–" if math.isnan(value) else f"{float(value):.2f}"


def counted(count: int, noun: str) -> str:
    """Return "1 place" or "2 places"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def model_name(name: str) -> str:
    """Return a model's name in print."""
    return _MODELS.get(name, name)


def season_names(times: np.ndarray, months: str | None) -> list[str]:
    """Call each season by its year, or by both if its months are known to span two."""
    texts = [str(time) for time in times]
    years = [text[:4] for text in texts]
    are_dates = all(len(text) >= 10 and text[4] == "-" for text in texts)
    if not are_dates or len(set(years)) < len(years):
        return [text[:10] if are_dates else text for text in texts]
    if months and _ends_next_year(months):
        return [f"{year}/{(int(year) + 1) % 100:02}" for year in years]
    return years


def _ends_next_year(months: str) -> bool:
    try:
        return Season.of(months).ends_next_year
    except InputError:  # a file's own attribute may say anything
        return False


@dataclass(frozen=True)
class Ruler:
    """Turns the fit's distances into km, if the coordinates are longitude and latitude."""

    is_on_earth: bool
    fit_is_in_degrees: bool
    latitude: float

    @classmethod
    def of(cls, fit: MaxStableFit, sites: xr.DataArray) -> Ruler:
        lon, lat = site_coords(sites).T
        is_on_earth = are_degrees(lon, lat)
        return cls(is_on_earth, is_on_earth and fit.distance != "km", float(np.mean(lat)))

    @property
    def unit(self) -> str:
        return "km" if self.is_on_earth else "units of the coordinates"

    @property
    def distance(self) -> Distance:
        return "km" if self.is_on_earth else "euclidean"

    def ways(self, direction: str) -> dict[str, float]:
        """Return the ways to show one of the fit's directions, each with its factor to `unit`."""
        if not self.fit_is_in_degrees:
            return {"in every direction" if direction == ANY_WAY else f"from {direction}": 1.0}
        factors = {
            "west to east": KM_IN_A_DEGREE * math.cos(math.radians(self.latitude)),
            "south to north": KM_IN_A_DEGREE,
        }
        return {f"from {way}": one for way, one in factors.items() if direction in (way, ANY_WAY)}

    def parameter(self, name: str) -> str:
        """Say what a parameter is."""
        length = "degrees" if self.fit_is_in_degrees else self.unit
        return _PARAMETERS[name].format(length=length) if name in _PARAMETERS else name


def scale_of(amounts: Floats) -> tuple[float, str]:
    """Return the unit in which to draw amounts, and its name."""
    largest = np.nanmax(np.abs(amounts))
    for unit, name in ((1e9, "billions"), (1e6, "millions"), (1e3, "thousands")):
        if largest >= 3 * unit:
            return unit, f", in {name}"
    if 0 < largest < 3e-3:
        return 1e-6, ", in millionths"
    return 1.0, ""
