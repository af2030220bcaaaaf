"""A fitted max-stable model."""

from __future__ import annotations

import dataclasses
import html
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats
from fmado_dist._files import FilePath, replacing
from fmado_dist.data.site_arrays import with_units
from fmado_dist.data.targets import Targets, as_targets
from fmado_dist.data.times.blocks import UNNAMED_BLOCK, counted
from fmado_dist.errors import InputError
from fmado_dist.fitting.gev import level_with_slopes
from fmado_dist.fitting.surfaces import coefficient_names, design
from fmado_dist.models.fields.registry import FIELDS, pairwise_field
from fmado_dist.models.fields.stationary import StationaryField
from fmado_dist.models.geometry import Distance, positions, site_array
from fmado_dist.models.gev import GEV, return_gumbel

_FORMAT_KEY = "fmado_fit_version"
_FORMAT_VERSION = 2
_READABLE_VERSIONS = (1, 2)  # the first has no block and no units


def trends_of(margins: str | dict[str, list[str]]) -> dict[str, list[str]] | None:
    """Return the covariates of each GEV parameter, or None if these margins have no GEV."""
    if isinstance(margins, dict):
        return margins
    return {} if margins == "constant" else None


class _MarginsAtSites(NamedTuple):
    template: xr.DataArray  # shaped like the sites
    values: Floats  # (μ, σ, ξ) by site
    slopes: Floats  # of those, in the fit's parameters


@dataclass(frozen=True, repr=False)
class MaxStableFit:
    """The result of `fit_max_stable`.

    Attributes
    ----------
    model : str
    params, stderr : dict
        By name. A fixed parameter has the error 0, and one on a bound NaN.
    covariance : list of lists
        The sandwich covariance, in the order of `params`.
    loglik, clic : float
    converged : bool
    on_bound, fixed : list of str
    margins : str or dict
    correlation : str
    distance : str
        "euclidean" or "km"; kilometres are laid out about `origin`.
    n_sites, n_pairs, n_years : int
        `n_years` counts blocks, whatever their length.
    block : str
        What each maximum is of, such as "year" or "month"; "block" if the data did not tell.
    units : str or None
        Those of the margins, if the data stated them.
    """

    model: str
    params: dict[str, float]
    covariance: list[list[float]]
    loglik: float
    clic: float
    converged: bool
    on_bound: list[str]
    fixed: list[str]
    margins: str | dict[str, list[str]]
    correlation: str
    distance: Distance
    origin: list[float] | None
    n_sites: int
    n_pairs: int
    n_years: int
    block: str = UNNAMED_BLOCK
    units: str | None = None

    @property
    def stderr(self) -> dict[str, float]:
        """The parameters' standard errors."""
        errors = {}
        for index, name in enumerate(self.params):
            variance = max(self.covariance[index][index], 0)
            errors[name] = math.nan if name in self.on_bound else math.sqrt(variance)
        return errors

    @property
    def field(self) -> StationaryField:
        """The fitted field, which takes `positions` as its coordinates."""
        kind = pairwise_field(self.model)
        own = {name: value for name, value in self.params.items() if name in kind.domain}
        return kind(**own, **kind._with_correlation(self.correlation))

    @property
    def trends(self) -> dict[str, list[str]] | None:
        """The covariates of each GEV parameter, or None if no margins were fitted."""
        return trends_of(self.margins)

    @property
    def problem(self) -> str:
        """Why the fit should not be taken at face value; empty if it can."""
        problems = []
        if not self.converged:
            problems.append("DID NOT CONVERGE")
        if self.on_bound:
            problems.append(f"ends on a bound of {', '.join(self.on_bound)}")
        return "; ".join(problems)

    def positions(self, coords: ArrayLike) -> Floats:
        """Return (lon, lat) in the coordinates of `field`."""
        return positions(site_array(coords), self.origin)

    def _margins_at(self, sites: Targets | None) -> _MarginsAtSites:
        if self.trends is None:
            raise InputError(f"a fit with margins={self.margins!r} has no GEV: use fit_gev")
        covariates = {name for names in self.trends.values() for name in names}
        template, columns = as_targets(sites, sorted(covariates))
        slopes = np.zeros((3, template.size, len(self.params)))
        own = [list(self.params).index(name) for name in coefficient_names(self.trends)]
        slopes[..., own] = design(self.trends, columns, template.size)
        values = slopes @ np.array(list(self.params.values()))
        if values[1].min() <= 0:
            raise InputError("the trend makes the scale negative at some of these sites")
        return _MarginsAtSites(template, values, slopes)

    def gev(self, sites: Targets | None = None) -> GEV:
        """Return the fitted margins, at `sites` (as in `return_level`) if they have a trend."""
        template, values, _ = self._margins_at(sites)
        layers = values.reshape(3, *template.shape)
        if not template.ndim:
            return GEV(*layers)
        return GEV(*(template.copy(data=layer) for layer in layers))  # to match values by label

    def return_level(self, period: ArrayLike, sites: Targets | None = None) -> xr.Dataset:
        """Return the level passed once in `period` blocks, with its delta-method error.

        Parameters
        ----------
        period : float or list
        sites : dict, DataFrame, Dataset or DataArray, optional
            New or old sites, or a grid, with the covariates of the trends.

        Returns
        -------
        xarray.Dataset
            ``return_level`` and ``return_level_se``; ``attrs["block"]`` names the block.
        """
        template, values, slopes = self._margins_at(sites)
        level, in_gev = level_with_slopes(values, np.atleast_1d(return_gumbel(period)))
        gradient = np.einsum("spk,ksc->spc", in_gev, slopes)
        error = np.sqrt(np.einsum("spc,cd,spd->sp", gradient, self.covariance, gradient))
        dims = (*template.dims, "period")
        columns = {"return_level": level, "return_level_se": error}
        result = xr.Dataset(
            {name: (dims, column.reshape(*template.shape, -1)) for name, column in columns.items()},
            {**template.coords, "period": np.atleast_1d(period)},
        )
        result = with_units(result, columns, self.units).assign_attrs(block=self.block)
        return result if np.ndim(period) else result.squeeze("period")

    def save(self, path: FilePath) -> None:
        """Write the fit as JSON, for `load_fit`."""
        fields = {_FORMAT_KEY: _FORMAT_VERSION, **dataclasses.asdict(self)}
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(fields, indent=1), "utf-8")

    def __repr__(self) -> str:
        width = max(map(len, self.params))
        lines = [
            f"{self.model}, margins {self.margins}, {self.distance} distances",
            f"{self.n_sites} sites, {self.n_pairs:,} pairs, {counted(self.n_years, self.block)}",
            f"loglik {self.loglik:.2f}, CLIC {self.clic:.2f}; {self.problem or 'converged'}",
        ]
        for name, value in self.params.items():
            lines.append(f"  {name:<{width}} {value:>11.5g}  {self._error_text(name)}")
        return "\n".join(lines)

    def _error_text(self, name: str) -> str:
        if name in self.fixed:
            return "fixed"
        if name in self.on_bound:
            return "on a bound"
        return f"± {self.stderr[name]:.3g}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def read_json_fit(path: FilePath) -> MaxStableFit:
    """Read a fit that `MaxStableFit.save` wrote."""
    try:
        fields = json.loads(Path(path).read_bytes())
        version = fields.pop(_FORMAT_KEY)
        if version not in _READABLE_VERSIONS:
            raise ValueError(f"its format version {version} needs a newer fmado_dist")
        fit = MaxStableFit(**fields)
        if fit.model in FIELDS:
            _check_parameters(fit)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a saved fit: {type(error).__name__}: {error}") from None
    if fit.model not in FIELDS:
        raise InputError(
            f"{path} is a fit of the field {fit.model!r}, which is not built in: define it with "
            "register_field before loading"
        )
    return fit


def _check_parameters(fit: MaxStableFit) -> None:
    """Raise unless the parameters make a field, and the covariance has their size."""
    size = len(fit.params)
    np.array(fit.covariance, dtype=float).reshape(size, size)
    _ = fit.field
