"""The checks of the wind study's fit, each as a figure of its own with its verdict."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from fmado_dist.analysis.losses.wind_checks import against_sites
from fmado_dist.analysis.losses.wind_result import WindStudy
from fmado_dist.analysis.spatial.fit_checks import FitChecks, check_fit
from fmado_dist.analysis.spatial.verdicts import Verdict
from fmado_dist.errors import MisfitWarning
from fmado_dist.models.geometry import centre, positions
from fmado_dist.plots.figures import BLUE, ORANGE
from fmado_dist.plots.fit_checks import cloud_of, draw_pairs, draw_quantiles, field_colours
from fmado_dist.plots.maps import dots
from fmado_dist.plots.wind.figures import HALF, WIDE, one_panel, sites_figure
from fmado_dist.plots.wind.words import Ruler

_BINS = 12
_ABOUT_COEFFICIENTS = (
    "The extremal coefficient is 1 for sites whose worst gusts always come together, and 2 for "
    "independent ones."
)
_ABOUT_THE_WORST = (
    "This site was picked for fitting worst, so it may leave the band. The verdict allows for that."
)
_ABOUT_QUANTILES = "Each dot is a season. Most should lie in the band, which holds 95% of records."


class Check(NamedTuple):
    """One check, ready for the page."""

    title: str
    verdict: Verdict
    explanation: str
    figure: Figure
    is_wide: bool = False


def checks_of(study: WindStudy, ruler: Ruler) -> list[Check]:
    """Check the final fit's margins at all sites, and the rest at the sites that were held out."""
    compared = against_sites(study)
    with warnings.catch_warnings():
        # Kriging to the held-out sites may warn, but no result rests on it.
        warnings.simplefilter("ignore", MisfitWarning)
        checks = check_fit(study.candidates[0], study.held_out)
    by_distance, by_pair = checks.of_coefficients
    pairs_figure, panel = one_panel(HALF)
    draw_pairs(panel, checks)
    found = [
        Check(
            "Mean loss at each site",
            compared.verdict,
            "Each dot is a site, and the band is a factor of two.",
            sites_figure(compared),
        ),
        Check(
            "Dependence by distance",
            by_distance,
            _ABOUT_COEFFICIENTS,
            _by_distance(checks, ruler),
        ),
        Check("Dependence of each pair", by_pair, "Each dot is a pair of sites.", pairs_figure),
    ]
    for title, quantiles in checks.quantiles.items():
        figure, panel = one_panel(HALF)
        draw_quantiles(panel, quantiles)
        panel.set(xlabel="model, on a standard scale", ylabel="record")
        heading = title.replace("margin of", "gusts at")
        heading = heading[0].upper() + heading[1:]
        explanation = _ABOUT_THE_WORST if "worst site" in title else _ABOUT_QUANTILES
        found.append(Check(heading, quantiles.verdict, explanation, figure))
    for title, verdict in checks.of_fields.items():
        which = title.removeprefix("observed, ").removesuffix(" year")
        explanation = "The two should be about as patchy, but need not match."
        figure = _fields(checks, title)
        found.append(Check(f"The {which} season", verdict, explanation, figure, is_wide=True))
    return found


def _by_distance(checks: FitChecks, ruler: Ruler) -> Figure:
    _, estimated, fitted = checks.pairs
    distance = pdist(positions(checks.coords, centre(checks.coords, ruler.distance)))
    known = np.flatnonzero(np.isfinite(estimated))
    groups = np.array_split(known[np.argsort(distance[known])], np.clip(known.size, 1, _BINS))
    figure, panel = one_panel(HALF)
    panel.scatter(distance, estimated, label="pairs of sites", **cloud_of(distance))
    if known.size:
        means = np.array([np.mean([distance[g], estimated[g], fitted[g]], axis=1) for g in groups])
        panel.plot(means[:, 0], means[:, 2], ".-", color=ORANGE, label="model")
        panel.plot(means[:, 0], means[:, 1], "o", color=BLUE, ms=5, label="record, averaged")
    panel.set(xlabel=f"distance, in {ruler.unit}", ylabel="extremal coefficient")
    panel.legend(frameon=False)
    return figure


def _fields(checks: FitChecks, observed: str) -> Figure:
    figure = Figure(figsize=WIDE, layout="compressed")
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    lon, lat = checks.coords.T
    titles = {"record": observed, "simulated": observed.replace("observed", "simulated")}
    for panel, (heading, title) in zip(axes, titles.items(), strict=True):
        drawn = dots(panel, lon, lat, checks.fields[title], norm=field_colours(checks))
        panel.set_title(heading)
    figure.colorbar(drawn, ax=axes, label="worst gust, on a standard scale")
    return figure
