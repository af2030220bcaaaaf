"""A fitted max-stable model."""

from __future__ import annotations

import dataclasses
import html
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats
from fmado_dist._files import replacing
from fmado_dist.data.site_arrays import as_targets
from fmado_dist.errors import InputError
from fmado_dist.fitting.gev import level_with_slopes
from fmado_dist.fitting.surfaces import coefficient_names, design
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.models.fields.registry import FIELDS
from fmado_dist.models.geometry import positions, site_array
from fmado_dist.models.gev import GEV, return_gumbel

_FORMAT_KEY, _FORMAT_VERSION = "fmado_fit_version", 1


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
    distance: str
    origin: list[float] | None
    n_sites: int
    n_pairs: int
    n_years: int

    @property
    def stderr(self) -> dict[str, float]:
        return {
            name: math.nan if name in self.on_bound else math.sqrt(max(self.covariance[i][i], 0))
            for i, name in enumerate(self.params)
        }

    @property
    def field(self) -> GaussianField:
        """The fitted field, which takes `positions` as its coordinates."""
        kind = FIELDS[self.model]
        options = {"correlation": self.correlation} if "nugget" in kind.domain else {}
        return kind(**{k: v for k, v in self.params.items() if k in kind.domain}, **options)

    @property
    def trends(self) -> dict[str, list[str]] | None:
        """The covariates of each GEV parameter, or None if no margins were fitted."""
        if isinstance(self.margins, dict):
            return self.margins
        return {} if self.margins == "constant" else None

    @property
    def problem(self) -> str:
        """Why the fit should not be taken at face value; empty if it can."""
        bound = [f"ends on a bound of {', '.join(self.on_bound)}"] if self.on_bound else []
        return "; ".join(["DID NOT CONVERGE"] * (not self.converged) + bound)

    def positions(self, coords: ArrayLike) -> Floats:
        """Return (lon, lat) in the coordinates of `field`."""
        return positions(site_array(coords), self.origin)

    def _surfaces(self, sites: Any) -> tuple[xr.DataArray, Floats, Floats]:
        """Return the sites' shape, their (μ, σ, ξ), and the slopes of those in `params`."""
        if self.trends is None:
            raise InputError(f"a fit with margins={self.margins!r} has no GEV: use fit_gev")
        template, columns = as_targets(
            sites, sorted({c for names in self.trends.values() for c in names})
        )
        slopes = np.zeros((3, template.size, len(self.params)))
        own = [list(self.params).index(name) for name in coefficient_names(self.trends)]
        slopes[..., own] = design(self.trends, columns, template.size)
        values = slopes @ np.array(list(self.params.values()))
        if values[1].min() <= 0:
            raise InputError("the trend makes the scale negative at some of these sites")
        return template, values, slopes

    def gev(self, sites: Any = None) -> GEV:
        """Return the fitted margins, at `sites` (as in `return_level`) if they have a trend."""
        template, values, _ = self._surfaces(sites)
        return GEV(*values.reshape(3, *template.shape))

    def return_level(self, period: ArrayLike, sites: Any = None) -> xr.Dataset:
        """Return the level passed once in `period` blocks, with its delta-method error.

        Parameters
        ----------
        period : float or list
        sites : dict, DataFrame, Dataset or DataArray, optional
            New or old sites, or a grid, with the covariates of the trends.

        Returns
        -------
        xarray.Dataset
            ``return_level`` and ``return_level_se``.
        """
        template, values, slopes = self._surfaces(sites)
        level, in_gev = level_with_slopes(values, np.atleast_1d(return_gumbel(period)))
        gradient = np.einsum("spk,ksc->spc", in_gev, slopes)
        error = np.sqrt(np.einsum("spc,cd,spd->sp", gradient, self.covariance, gradient))
        dims, columns = (
            (*template.dims, "period"),
            {"return_level": level, "return_level_se": error},
        )
        result = xr.Dataset(
            {name: (dims, column.reshape(*template.shape, -1)) for name, column in columns.items()},
            {**template.coords, "period": np.atleast_1d(period)},
        )
        return result if np.ndim(period) else result.squeeze("period")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, for `load_fit`."""
        with replacing(path) as scratch:
            scratch.write_text(
                json.dumps({_FORMAT_KEY: _FORMAT_VERSION, **dataclasses.asdict(self)}, indent=1),
                "utf-8",
            )

    def __repr__(self) -> str:
        width, errors = max(map(len, self.params)), self.stderr
        lines = [
            f"{self.model}, margins {self.margins}, {self.distance} distances",
            f"{self.n_sites} sites, {self.n_pairs:,} pairs, {self.n_years} years",
            f"loglik {self.loglik:.2f}, CLIC {self.clic:.2f}; {self.problem or 'converged'}",
        ]
        for name, value in self.params.items():
            error = (
                "fixed"
                if name in self.fixed
                else "on a bound"
                if name in self.on_bound
                else f"± {errors[name]:.3g}"
            )
            lines.append(f"  {name:<{width}} {value:>11.5g}  {error}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def read_json_fit(path: str | os.PathLike[str]) -> MaxStableFit:
    """Read a fit that `MaxStableFit.save` wrote."""
    try:
        fields = json.loads(Path(path).read_bytes())
        if (version := fields.pop(_FORMAT_KEY)) != _FORMAT_VERSION:
            raise ValueError(f"its format version {version} needs a newer fmado_dist")
        fit = MaxStableFit(**fields)
        np.reshape(np.array(fit.covariance, dtype=float), (len(fit.params),) * 2), fit.field
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a saved fit: {type(error).__name__}: {error}") from None
    return fit
