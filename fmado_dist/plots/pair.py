"""The figure of one pair of series: A inside its triangle, and the λ-madogram."""

from __future__ import annotations

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.registry import copula
from fmado_dist.plots.figures import colours, literal, panels


def pair_figure(
    names: list[str], pickands: xr.Dataset, madogram: xr.Dataset, fitted: Copula | None
) -> Figure:
    """Draw the results of `pickands_bands` and `madogram_bands`, beside a fitted family."""
    first, second = map(literal, names)
    doubt = "" if pickands["reliable"].all() else "; the intervals may be too narrow"
    figure, (left, right) = panels(
        2, f"{first} and {second}: {int(pickands['n_pairs'])} complete pairs{doubt}"
    )
    figure.set_size_inches(11, 4.8)
    t, lam = pickands["t"].values, madogram["lam"].values
    grey: dict[str, Any] = {"color": "0.45", "linewidth": 0.9}
    (triangle,) = left.fill([0, 0.5, 1], [1, 0.5, 1], facecolor="none", edgecolor="0.45")
    for band in _draw(left, t, pickands):
        band.set_clip_path(triangle)
    _draw(right, lam, madogram)
    right.plot(lam, copula("independence").madogram(lam), label="independence", **grey)
    right.plot(
        lam, copula("husler_reiss", theta=0).madogram(lam), ":", label="complete dependence", **grey
    )
    if fitted is not None:
        style = {"color": colours(2)[1], "linestyle": "--", "label": f"best fit: {fitted.name}"}
        left.plot(t, fitted.pickands(t), **style)
        right.plot(lam, fitted.madogram(lam), **style)
    form = pickands.attrs["method"] + ", projected" * pickands.attrs["projected"]
    left.set(xlabel=f"t (weight of {second})", ylabel="A(t)", title=f"Pickands function ({form})")
    left.set_ylim(0.48, max(1.02, min(1.3, float(pickands["estimate"].max()) + 0.02)))
    right.set(xlabel="λ", ylabel="ν(λ)", title=f"λ-madogram ({madogram.attrs['estimator']})")
    right.legend(fontsize=8, frameon=False, loc="upper center")
    return figure


def _draw(panel: Axes, along: Any, bands: xr.Dataset) -> list[Any]:
    level, colour = f"{100 * bands.attrs['level']:g}%", colours(1)[0]
    panel.plot(along, bands["estimate"], color=colour, label="estimate")
    kinds = {"band_": f"{level} simultaneous band", "": f"{level} pointwise interval"}
    return [
        panel.fill_between(
            along,
            bands[f"{prefix}lower"],
            bands[f"{prefix}upper"].clip(max=2),  # far off the axes, and possibly infinite
            color=colour,
            alpha=0.14 if prefix else 0.25,
            linewidth=0,
            label=label,
        )
        for prefix, label in kinds.items()
    ]
