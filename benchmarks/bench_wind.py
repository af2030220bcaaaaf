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

FIELD, GEV = fm.field("brown_resnick", range=3.39, smooth=0.81), fm.GEV(25.71, 3.03, -0.12)
MAXIMA = "import fmado_dist as fm; fm.block_maxima(fm.open_gridded({!r}), 'Oct-Sep', 0.1).compute()"


def by_expansion(distance: float, power: int = 10) -> float:
    """Expand both powers binomially, and integrate each Fréchet covariance with quad."""
    theta, ratio = math.sqrt((distance / 3.39) ** 0.81 / 2), GEV.scale / GEV.shape

    def integrand(s: float, a: float, b: float) -> float:
        shift = math.log(s / (1 - s)) / (2 * theta)
        pickands = (1 - s) * ndtr(theta - shift) + s * ndtr(theta + shift)
        return (pickands ** (a + b) - 1) * (1 - s) ** (-a - 1) * s ** (-b - 1)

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

    t = side_by_side({"ours": ours, "xarray": by_xarray}, 9)
    report(
        f"maxima of 359,400 × 338, {t['ours']:.2f} s against resample",
        t["xarray"] / t["ours"],
        "×",
        1,
    )
    for year in range(1979, 1991):
        small = xr.load_dataset(f"{folder}/small/simulated_gusts_{year}.nc")
        wide = small.isel(longitude=np.tile(np.arange(26), 10)).assign_coords(
            longitude=np.arange(260) / 4
        )
        wide.drop_encoding().to_netcdf(f"{folder}/wide_{year}.nc")
    small, wide = (
        peak_memory(MAXIMA.format(f"{folder}/{name}"))[1] for name in ("small", "wide_*")
    )
    report(
        f"  memory at ten times the area, {wide:.0f} MB against {small:.0f} MB",
        wide / small,
        "×",
        at_most=1.5,
    )


def main() -> None:
    describe_machine()
    warnings.simplefilter("ignore", integrate.IntegrationWarning)
    with tempfile.TemporaryDirectory() as folder:
        seasonal_maxima(folder)
    t = side_by_side(
        {"ours": lambda: fm.power_correlation(FIELD, GEV, 10, 5), "quad": lambda: by_expansion(5)},
        9,
    )
    report(
        f"one correlation, {1e3 * t['ours']:.1f} ms against the expansion by quad",
        t["quad"] / t["ours"],
        "×",
        50,
    )
    report("  the expansion's error", abs(by_expansion(5) - 0.6532348447071), "")
    distances = np.random.default_rng(0).uniform(0, 50, 10**6)
    grid = xr.DataArray(np.ones((160, 200)), {"lat": np.arange(160) / 4, "lon": np.arange(200) / 4})
    t = side_by_side(
        {
            "many": lambda: fm.power_correlation(FIELD, GEV, 10, distances),
            "grid": lambda: fm.portfolio_loss(FIELD, grid, GEV),
        },
        3,
    )
    report("10^6 distances", t["many"], "s", at_most=1.5)
    report("loss variance of a 200 × 160 grid", t["grid"], "s", at_most=5)


if __name__ == "__main__":
    main()
