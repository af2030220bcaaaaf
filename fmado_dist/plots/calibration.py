"""The figure of the calibration study."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fmado_dist.plots.figures import BLUE, ORANGE, panels

_GOOD = (0.9, 0.98)


def calibration_figure(summary: xr.Dataset) -> Figure:
    """Draw each interval's coverage ± 2 standard errors, a row for each."""
    table = summary[["mean_covered", "mean_se"]].to_dataframe().dropna(subset="mean_covered")
    table = table.reset_index().sort_values(["case", "quantity"], ascending=False)
    figure, (panel,) = panels(1, "Coverage of 95% intervals on simulated data, ± 2 standard errors")
    figure.set_size_inches(8, 1.2 + 0.17 * len(table))
    rows = np.arange(len(table))
    coverage = table["mean_covered"].to_numpy()
    is_good = (coverage >= _GOOD[0]) & (coverage <= _GOOD[1])
    for chosen, colour in ((is_good, BLUE), (~is_good, ORANGE)):
        reach = 2 * table["mean_se"].to_numpy()[chosen]
        panel.errorbar(coverage[chosen], rows[chosen], xerr=reach, fmt="o", ms=3, color=colour)
    panel.axvspan(*_GOOD, color="0.92", zorder=0)
    panel.axvline(0.95, color="k", linestyle="--", linewidth=0.8)
    panel.set_yticks(rows, table["case"] + ": " + table["quantity"], fontsize=7)
    panel.set(xlabel="coverage", ylim=(-1, len(table)))
    return figure
