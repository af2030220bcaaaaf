"""The figures of ``fmado gev``: return levels and quantiles at a site, and an event's map."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from fmado_dist._checks import Floats
from fmado_dist.analysis.spatial.verdicts import of_record
from fmado_dist.plots.figures import BLUE, ORANGE, literal, panels
from fmado_dist.plots.maps import map_figure

_SIMULATIONS = 1000


def site_figure(
    title: str, levels: xr.Dataset, yearly: Floats, residuals: Floats, are_minima: bool
) -> Figure:
    """Draw one site's `levels` by period with its `yearly` extremes, and its Gumbel `residuals`."""
    figure, (by_period, quantiles) = panels(2, literal(title))
    figure.set_size_inches(11, 4.6)
    _draw_levels(by_period, levels, yearly[np.isfinite(yearly)], are_minima)
    _draw_quantiles(quantiles, np.sort(residuals[~np.isnan(residuals)]))
    return figure


def _draw_levels(panel: Axes, levels: xr.Dataset, yearly: Floats, are_minima: bool) -> None:
    period = levels["period"]
    level = levels["return_level"].values
    ordered = np.sort(yearly)[:: -1 if are_minima else 1]
    # Gringorten's positions are nearly unbiased under a Gumbel law.
    chances = (np.arange(ordered.size, 0, -1) - 0.44) / (ordered.size + 0.12)
    shown = np.append(level, ordered)
    room = np.ptp(shown)
    bottom, top = (
        shown.min() - (room if are_minima else 0),
        shown.max() + (0 if are_minima else room),
    )
    margin = 0.04 * (top - bottom)
    bottom, top = bottom - margin, top + margin
    panel.set_ylim(bottom, top)  # so a band that is cut runs off the panel
    lower, upper = (levels[name].clip(bottom, top) for name in ("lower", "upper"))
    panel.fill_between(period, lower, upper, color=ORANGE, alpha=0.2, lw=0, label="its limits")
    panel.semilogx(period, level, color=ORANGE, label="fit")
    panel.plot(1 / chances, ordered, "o", color=BLUE, ms=3.5, label="record")
    units = levels["return_level"].attrs.get("units")
    panel.set(
        xlabel="return period, in years", ylabel=f"level, in {literal(units)}" if units else "level"
    )
    panel.xaxis.set_major_formatter(ScalarFormatter())
    panel.set_title("Return levels", fontsize=10)
    panel.legend(frameon=False)


def _draw_quantiles(panel: Axes, residuals: Floats) -> None:
    simulated = np.sort(np.random.default_rng(0).gumbel(size=(_SIMULATIONS, residuals.size)))
    low, middle, high = np.quantile(simulated, [0.025, 0.5, 0.975], axis=0)
    panel.fill_between(middle, low, high, color=ORANGE, alpha=0.2, lw=0)
    panel.plot(middle, middle, color=ORANGE)
    panel.plot(middle, residuals, "o", color=BLUE, ms=3.5)
    panel.set(xlabel="fit, on the Gumbel scale", ylabel="record")
    outside = np.count_nonzero((residuals < low) | (residuals > high))
    verdict = of_record(residuals, simulated)
    text = f"{outside} of {residuals.size} are outside the 95% band"
    panel.set_title(f"Quantiles: {text if verdict.passed else verdict.text}", fontsize=10)


def ratio_figure(title: str, found: xr.Dataset) -> Figure:
    """Map an event's probability ratio on a log scale, with its change in intensity."""
    ratio = found["probability_ratio"]
    finite = ratio.where(np.isfinite(ratio) & (ratio > 0))
    label = "log₁₀ of the probability ratio"
    if infinite := int(np.isinf(ratio).sum()):
        label += f"; infinite at {infinite:,} places, drawn as the largest"
    if zero := int((ratio == 0).sum()):
        label += f"; 0 at {zero:,}, drawn as the least"
    ends = finite.min().fillna(1e-6), finite.max().fillna(1e6)
    change = found["intensity_change"]
    units = f", in {literal(change.attrs['units'])}" if "units" in change.attrs else ""
    layers = {label: np.log10(ratio.clip(*ends)), f"change in intensity{units}": change}
    return map_figure(title, layers)  # type: ignore[arg-type]
