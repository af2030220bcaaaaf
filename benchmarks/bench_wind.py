"""Seasonal maxima, the correlation of powers, and the variance of a portfolio."""

from __future__ import annotations

import math
import tempfile
import warnings

from timing import describe_machine, peak_memory, report, side_by_side  # isort: skip

import numpy as np
import xarray as xr
from scipy import integrate
from scipy.special import gamma, ndtr

import fmado_dist as fm

RANGE = 3.39
SMOOTH = 0.81
FIELD = fm.field("brown_resnick", range=RANGE, smooth=SMOOTH)
GEV = fm.GEV(25.71, 3.03, -0.12)
TRUE_CORRELATION = 0.6532348447071  # of tenth powers, at the distance 5
MAXIMA = "import fmado_dist as fm; fm.block_maxima(fm.open_gridded({!r}), 'Oct-Sep', 0.1).compute()"


def by_expansion(distance: float, power: int = 10) -> float:
    """Expand both powers binomially, and integrate each Fréchet covariance with quad."""
    theta = math.sqrt((distance / RANGE) ** SMOOTH / 2)
    ratio = GEV.scale / GEV.shape

    def integrand(s: float, a: float, b: float) -> float:
        shift = math.log(s / (1 - s)) / (2 * theta)
        pickands = (1 - s) * ndtr(theta - shift) + s * ndtr(theta + shift)
        return (pickands ** (a + b) - 1) * (1 - s) ** (-a - 1) * s ** (-b - 1)

    # Each exponent of the unit Fréchet variable, with its coefficient.
    terms = {
        k * GEV.shape: math.comb(power, k) * (GEV.location - ratio) ** (power - k) * ratio**k
        for k in range(1, power + 1)
    }
    covariance = variance = 0.0
    for a, first in terms.items():
        for b, second in terms.items():
            integral = integrate.quad(integrand, 0, 1, (a, b), epsabs=1e-14, epsrel=1e-13)[0]
            covariance += first * second * a * b * gamma(-a - b) * integral
            variance += first * second * (gamma(1 - a - b) - gamma(1 - a) * gamma(1 - b))
    return covariance / variance


def seasonal_maxima(folder: str) -> None:
    fm.simulate_era5(f"{folder}/small")

    def by_xarray() -> None:
        with xr.open_mfdataset(f"{folder}/small/*.nc") as dataset:
            dataset["fg10"].resample(valid_time="YS-OCT").max().compute()

    def ours() -> None:
        fm.block_maxima(fm.open_gridded(f"{folder}/small"), "Oct-Sep", 0.1).compute()

    seconds = side_by_side({"ours": ours, "xarray": by_xarray}, rounds=9)
    label = f"maxima of 359,400 × 338, {seconds['ours']:.2f} s against resample"
    report(label, seconds["xarray"] / seconds["ours"], "×", at_least=1)


def memory_of_maxima(folder: str) -> None:
    """Compare the files that `seasonal_maxima` left with copies ten times as wide."""
    for year in range(1979, 1991):
        small = xr.load_dataset(f"{folder}/small/simulated_gusts_{year}.nc")
        wide = small.isel(longitude=np.tile(np.arange(26), 10))
        wide = wide.assign_coords(longitude=np.arange(260) / 4)
        wide.drop_encoding().to_netcdf(f"{folder}/wide_{year}.nc")
    _, small_peak = peak_memory(MAXIMA.format(f"{folder}/small"))
    _, wide_peak = peak_memory(MAXIMA.format(f"{folder}/wide_*"))
    label = f"  memory at ten times the area, {wide_peak:.0f} MB against {small_peak:.0f} MB"
    report(label, wide_peak / small_peak, "×", at_most=1.5)


def one_correlation() -> None:
    calls = {
        "ours": lambda: fm.power_correlation(FIELD, GEV, 10, 5),
        "quad": lambda: by_expansion(5),
    }
    seconds = side_by_side(calls, rounds=9)
    label = f"one correlation, {1e3 * seconds['ours']:.1f} ms against the expansion by quad"
    report(label, seconds["quad"] / seconds["ours"], "×", at_least=50)
    report("  the expansion's error", abs(by_expansion(5) - TRUE_CORRELATION), "")


def many_correlations() -> None:
    distances = np.random.default_rng(0).uniform(0, 50, 10**6)
    grid = xr.DataArray(np.ones((160, 200)), {"lat": np.arange(160) / 4, "lon": np.arange(200) / 4})
    calls = {
        "distances": lambda: fm.power_correlation(FIELD, GEV, 10, distances),
        "grid": lambda: fm.portfolio_loss(FIELD, grid, GEV),
    }
    seconds = side_by_side(calls, rounds=3)
    report("10^6 distances", seconds["distances"], "s", at_most=1.5)
    report("loss variance of a 200 × 160 grid", seconds["grid"], "s", at_most=5)


def main() -> None:
    describe_machine()
    warnings.simplefilter("ignore", integrate.IntegrationWarning)
    with tempfile.TemporaryDirectory() as folder:
        seasonal_maxima(folder)
        memory_of_maxima(folder)
    one_correlation()
    many_correlations()


if __name__ == "__main__":
    main()
