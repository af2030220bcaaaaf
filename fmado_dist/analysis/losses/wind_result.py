"""What the wind study finds."""

from __future__ import annotations

from dataclasses import dataclass

import xarray as xr

from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.theory.damage import DamageFunction


@dataclass(frozen=True)
class WindStudy:
    """The result of `wind_study`.

    Attributes
    ----------
    maxima : DataArray
        The seasonal maxima, in m/s.
    candidates : list of MaxStableFit
        Each model's fit to two thirds of the sites, the chosen one first. They are in order of
        CLIC, with any that did not converge last.
    held_out : DataArray
        The maxima (time, site) of the other third.
    fit : MaxStableFit
        The chosen model, fitted to all the sites.
    power, reference : float
        The damage is (gust/reference)^power, unless `power` is a function.
    correlation : Dataset
        The fit's `correlation_interval`, along ``direction`` and ``distance``. The directions
        are "any way" if it is isotropic, and otherwise "west to east" and "south to north".
    empirical : Dataset
        The `empirical_correlation` of the maxima, of up to 3,000 sites, pooled by distance.
    correlation_map : DataArray
        The correlation with the loss at the middle of the sites, on a grid over them.
    reach : dict
        For each direction, the distance at which the correlation falls to 0.1, or None.
    exposure : DataArray or None
        As it was given. None stands for 1 at each site.
    loss : Dataset
        The result of `portfolio_loss`.
    risk : Dataset
        The result of `portfolio_risk`.
    notes : list of str
        The warnings that were raised, each once.
    margins_reason : str
        Which margins the fit has, and why.
    contributions : Dataset
        For each insured place: its ``exposure``, and its part of the ``expected_loss`` and of the
        ``expected_shortfall`` at each level.
    history : Dataset
        Each season's ``loss`` under the recorded gusts, and its ``coverage``: the share of the
        exposure that has a site with a value nearby.
    share_outside : float
        Of the exposure, the share that has no site nearby.
    layer : (attachment, limit) or None
        As it was given.
    """

    maxima: xr.DataArray
    candidates: list[MaxStableFit]
    held_out: xr.DataArray
    fit: MaxStableFit
    power: float | DamageFunction
    reference: float
    correlation: xr.Dataset
    empirical: xr.Dataset
    correlation_map: xr.DataArray
    reach: dict[str, float | None]
    exposure: xr.DataArray | None
    loss: xr.Dataset
    risk: xr.Dataset | None
    notes: list[str]
    margins_reason: str = ""
    contributions: xr.Dataset | None = None
    history: xr.Dataset | None = None
    share_outside: float = 0.0
    layer: tuple[float, float] | None = None
