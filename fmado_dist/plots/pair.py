"""The figure of one pair of series: A inside its triangle, and the λ-madogram."""

from __future__ import annotations

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure

from fmado_dist._checks import Floats
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.registry import copula
from fmado_dist.plots.figures import BLUE, ORANGE, literal, panels

_GREY = "0.45"


def pair_figure(
    names: list[str], pickands: xr.Dataset, madogram: xr.Dataset, fitted: Copula | None
) -> Figure:
    """Draw the results of `pickands_bands` and `madogram_bands`, beside a fitted family."""
    first, second = names
    title = f"{literal(first)} and {literal(second)}: {int(pickands['n_pairs'])} complete pairs"
    if not pickands["reliable"].all():
        title += "; the intervals may be too narrow"
    figure, (left, right) = panels(2, title)
    figure.set_size_inches(11, 4.8)
    _draw_pickands(left, pickands, fitted, second)
    _draw_madogram(right, madogram, fitted)
    return figure


def _draw_pickands(panel: Axes, pickands: xr.Dataset, fitted: Copula | None, second: str) -> None:
    """Draw A, with its bands cut to the triangle in which every valid A lies."""
    t = pickands["t"].values
    (triangle,) = panel.fill([0, 0.5, 1], [1, 0.5, 1], facecolor="none", edgecolor=_GREY)
    for band in _draw_estimate(panel, t, pickands):
        band.set_clip_path(triangle)
    if fitted is not None:
        panel.plot(t, fitted.pickands(t), **_fit_style(fitted))

    form = pickands.attrs["method"]
    if pickands.attrs["projected"]:
        form += ", projected"
    xlabel = f"t (weight of {literal(second)})"
    panel.set(xlabel=xlabel, ylabel="A(t)", title=f"Pickands function ({form})")
    above_estimate = float(pickands["estimate"].max()) + 0.02
    panel.set_ylim(0.48, max(1.02, min(1.3, above_estimate)))


def _draw_madogram(panel: Axes, madogram: xr.Dataset, fitted: Copula | None) -> None:
    """Draw ν, beside its values under independence and under complete dependence."""
    lam = madogram["lam"].values
    _draw_estimate(panel, lam, madogram)
    independent = copula("independence").madogram(lam)
    dependent = copula("husler_reiss", theta=0).madogram(lam)
    panel.plot(lam, independent, label="independence", color=_GREY, linewidth=0.9)
    panel.plot(lam, dependent, ":", label="complete dependence", color=_GREY, linewidth=0.9)
    if fitted is not None:
        panel.plot(lam, fitted.madogram(lam), **_fit_style(fitted))
    panel.set(xlabel="λ", ylabel="ν(λ)", title=f"λ-madogram ({madogram.attrs['estimator']})")
    panel.legend(fontsize=8, frameon=False, loc="upper center")


def _fit_style(fitted: Copula) -> dict[str, Any]:
    return {"color": ORANGE, "linestyle": "--", "label": f"best fit: {fitted.name}"}


def _draw_estimate(panel: Axes, along: Floats, bands: xr.Dataset) -> list[Collection]:
    """Draw an estimate inside its band and its interval, and return those two."""
    level = f"{100 * bands.attrs['level']:g}%"

    def shade(lower: xr.DataArray, upper: xr.DataArray, alpha: float, label: str) -> Collection:
        upper = upper.clip(max=2)  # far off the axes, and possibly infinite
        return panel.fill_between(along, lower, upper, color=BLUE, alpha=alpha, lw=0, label=label)

    panel.plot(along, bands["estimate"], color=BLUE, label="estimate")
    return [
        shade(bands["band_lower"], bands["band_upper"], 0.14, f"{level} simultaneous band"),
        shade(bands["lower"], bands["upper"], 0.25, f"{level} pointwise interval"),
    ]
