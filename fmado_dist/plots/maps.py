"""Maps, and the checks of a max-stable fit."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fmado_dist.analysis.spatial.fit_checks import check_fit
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.data.site_arrays import site_coords
from fmado_dist.plots.figures import colours, literal, panels, save

Out = str | os.PathLike[str] | None


def map_axes(panel: Axes, lon: Any, lat: Any) -> None:
    """Label a map, and keep its proportions."""
    in_degrees = np.abs(lat).max() < 85 and np.abs(lon).max() <= 360 and np.abs(lat).min() > 15
    panel.set_aspect(
        1 / np.cos(np.radians(np.mean(lat))) if in_degrees else 1, adjustable="datalim"
    )
    panel.set(xlabel="lon", ylabel="lat")


def dots(panel: Axes, lon: Any, lat: Any, values: Any, **style: Any) -> Any:
    """Draw values at sites, in dots that shrink as the sites multiply."""
    map_axes(panel, lon, lat)
    return panel.scatter(lon, lat, c=values, s=np.clip(9000 / np.size(lon), 3, 55), **style)


def plot_fit_checks(
    fit: MaxStableFit, maxima: Any, *, coords: Any = None, out: Out = None, note: str = ""
) -> Figure:
    """Draw the checks of a fit, best on sites that it has not seen.

    They are extremal coefficients against distance; quantile plots of the maximum, mean and
    minimum over nearby sites, and of two margins, with 95% envelopes by simulation; and
    observed fields beside simulated ones. Past 400 sites, all but the binned coefficients
    use 400 taken at random.

    Parameters
    ----------
    fit : MaxStableFit
    maxima, coords
        As in `fit_max_stable`.
    out : path, optional
        Also save the figure here.
    note : str
        Added to the title.
    """
    checks, (blue, orange) = check_fit(fit, maxima, coords), colours(2)
    facts = [f"Checks of the {fit.model} fit", literal(note), fit.problem]
    facts += [f"{len(checks.coords)} sites taken at random"] * bool(checks.sites_left_out)
    figure, axes = panels(11, "; ".join(filter(None, facts)), columns=4)
    distance, estimated, fitted = checks.pairs[:, np.argsort(checks.pairs[0])]
    cloud: dict[str, Any] = {"s": 3, "color": "0.7", "rasterized": True, "linewidths": 0}
    axes[0].scatter(distance, estimated, label="pairs", **cloud)
    line = "-" if fit.field.is_isotropic else ","
    axes[0].plot(distance, fitted, line, color=orange, label="model")
    axes[0].plot(
        checks.binned["mean_distance"],
        checks.binned["extremal_coefficient"],
        "o",
        color=blue,
        ms=4,
        label="binned",
    )
    axes[0].set(xlabel="distance" + " (km)" * (fit.distance == "km"), ylabel="extremal coefficient")
    axes[0].legend(fontsize=8, frameon=False, loc="lower right")
    axes[1].scatter(fitted, estimated, **cloud)
    axes[1].axline((1, 1), slope=1, color=orange)
    axes[1].set(xlabel="model's coefficient", ylabel="estimated coefficient")
    for panel, (title, quantiles) in zip(axes[2:], checks.quantiles.items(), strict=False):
        low, middle, high = quantiles.envelope
        panel.fill_between(middle, low, high, color=orange, alpha=0.2, linewidth=0)
        panel.plot(middle, middle, color=orange, linewidth=1)
        panel.plot(middle, quantiles.observed, "o", color=blue, markersize=3)
        outside = np.count_nonzero(np.isinf(quantiles.observed))
        panel.set_title(
            literal(title) + f" ({outside} past the support)" * bool(outside), fontsize=9
        )
        panel.set(xlabel="model, Gumbel scale", ylabel="observed")
    values = np.array(list(checks.fields.values()))
    norm = Normalize(*np.quantile(values[np.isfinite(values)], [0.01, 0.99]))
    for panel, (title, field) in zip(axes[7:], checks.fields.items(), strict=True):
        figure.colorbar(
            dots(panel, checks.coords[:, 0], checks.coords[:, 1], field, norm=norm), ax=panel
        )
        panel.set_title(title, fontsize=9)
    if out is not None:
        save(figure, out)
    return figure


def map_figure(
    title: str, layers: dict[str, xr.DataArray], marks: xr.DataArray | None = None
) -> Figure:
    """Draw each layer, on a grid or at sites. `marks` are dots on the first, on its scale."""
    figure, axes = panels(len(layers), title)
    figure.set_size_inches(5.6 * len(layers) + 1, 4.8)
    for index, (panel, (name, layer)) in enumerate(zip(axes, layers.items(), strict=True)):
        shown = [layer.values.ravel(), *([marks.values] if marks is not None and not index else [])]
        low, high = np.nanmin(np.concatenate(shown)), np.nanmax(np.concatenate(shown))
        norm = (
            Normalize(low, high)
            if high > low * (1 + 1e-9)
            else Normalize(0.9 * low, 1.1 * high + 1e-12)
        )
        if layer.ndim == 2:
            grid = layer.transpose("lat", "lon")
            drawn = panel.pcolormesh(grid["lon"], grid["lat"], grid, norm=norm, rasterized=True)
            map_axes(panel, grid["lon"].values, grid["lat"].values)
        else:
            drawn = dots(panel, layer["lon"].values, layer["lat"].values, layer.values, norm=norm)
        if len(shown) > 1 and marks is not None:
            dots(
                panel,
                marks["lon"].values,
                marks["lat"].values,
                marks.values,
                norm=norm,
                edgecolors="w",
            )
        figure.colorbar(drawn, ax=panel)
        panel.set_title(name, fontsize=10)
    return figure


def plot_clusters(clusters: xr.Dataset, *, out: Out = None) -> Figure:
    """Map the result of `cluster_sites`, beside its silhouettes. Pale sites fit poorly."""
    coords, silhouette = site_coords(clusters["cluster"]), clusters["silhouette"].values
    count = int(clusters["cluster"].max())
    figure, (left, right) = panels(
        2, f"{count} clusters by F-madogram; mean silhouette {silhouette.mean():.2f}"
    )
    figure.set_size_inches(11, 4.8)
    map_axes(left, *coords.T)
    drawn = 0
    for number, colour in enumerate(colours(count), 1):
        inside = clusters["cluster"].values == number
        strength = np.clip(0.25 + 0.75 * silhouette[inside] / max(silhouette.max(), 1e-9), 0.25, 1)
        left.scatter(coords[inside, 0], coords[inside, 1], color=colour, alpha=strength, s=40)
        right.barh(drawn + np.arange(inside.sum()), np.sort(silhouette[inside]), 1, color=colour)
        drawn += int(inside.sum()) + 1
    lon, lat = coords[clusters["is_medoid"].values].T
    left.scatter(
        lon,
        lat,
        marker="D",
        s=70,
        facecolors="none",
        edgecolors="k",
        label="medoid",
    )
    left.legend(frameon=False)
    right.set(xlabel="silhouette", yticks=[])
    if out is not None:
        save(figure, out)
    return figure
