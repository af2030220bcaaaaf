"""A fitted Bayesian spatial model: diagnostics, maps and predictions."""

from __future__ import annotations

import html
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, float_array, whole
from fmado_dist.data.site_arrays import as_targets
from fmado_dist.errors import InputError, missing_extra, one_of
from fmado_dist.fitting.bayes.posterior import Places, each_draw, margins_at
from fmado_dist.models.fields.hkevp import HKEVP, log_mixture, log_stable
from fmado_dist.models.geometry import positions
from fmado_dist.models.gev import GEV, return_gumbel

MAX_R_HAT, MIN_EFFECTIVE_DRAWS = 1.05, 100
MAX_JOINT_SITES, MAX_MAPPED_SITES = 2000, 100_000
_EXACT_UP_TO, _SIMULATED_YEARS = 10, 4000


def load_arviz() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # its notice of a coming release
            import arviz
    except ImportError:
        raise missing_extra("A Bayesian fit", "bayes") from None
    return arviz


@dataclass(frozen=True, repr=False, eq=False)
class BayesianFit:
    """The result of `fit_bayesian`.

    Attributes
    ----------
    model : str
    posterior : xarray.Dataset
        Draws along (chain, draw), as ArviZ reads them: the processes ``location`` and
        ``log_scale`` with their trends, sills and ranges; ``shape``; and the HKEVP's
        ``alpha``, ``tau`` and yearly effects ``log_A``.
    constant_data : xarray.Dataset
    trends : list
        The covariates of each process.
    distance, origin
        As in `MaxStableFit`.
    """

    model: str
    posterior: xr.Dataset
    constant_data: xr.Dataset
    trends: list[list[str]]
    distance: str
    origin: list[float] | None

    @classmethod
    def of(
        cls, settings: dict[str, Any], constant: xr.Dataset, posterior: xr.Dataset
    ) -> BayesianFit:
        return cls(
            settings["model"],
            posterior,
            constant,
            settings["trends"],
            settings["distance"],
            settings["origin"],
        )

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Each variable's posterior, with ArviZ's R-hat and bulk effective sample size.

        A process has its worst site's diagnostics.
        """
        arviz, draws = load_arviz(), self.posterior.drop_vars("log_A", errors="ignore")
        with np.errstate(all="ignore"):
            r_hat, ess = arviz.rhat(draws), arviz.ess(draws)
        rows = {}
        for name, values in draws.items():
            facts = (
                [values.values.mean(), values.values.std(), *np.quantile(values, [0.025, 0.975])]
                if values.ndim == 2
                else [np.nan] * 4
            )
            rows[name] = [*facts, np.max(r_hat[name].values), np.min(ess[name].values)]
        table = pd.DataFrame.from_dict(
            rows, "index", columns=["mean", "sd", "lower", "upper", "r_hat", "ess"]
        )
        return table.sort_index().rename_axis("parameter")

    @property
    def params(self) -> dict[str, float]:
        """Posterior means of the single numbers."""
        return self.diagnostics["mean"].dropna().to_dict()

    @property
    def stderr(self) -> dict[str, float]:
        """Their posterior standard deviations."""
        return self.diagnostics["sd"].dropna().to_dict()

    @property
    def problem(self) -> str:
        """Why the draws should not be trusted; empty if they can."""
        table = self.diagnostics
        bad = table[~((table["r_hat"] < MAX_R_HAT) & (table["ess"] >= MIN_EFFECTIVE_DRAWS))]
        worst = [
            f"{row.Index} (R-hat {row.r_hat:.2f}, {row.ess:.0f} effective draws)"
            for row in bad.nsmallest(3, "ess").itertuples()
        ]
        return (
            f"THE CHAINS HAVE NOT MIXED for {len(bad)} variables, such as {', '.join(worst)}"
            if len(bad)
            else ""
        )

    @property
    def converged(self) -> bool:
        """Whether every R-hat is below 1.05, with at least 100 effective draws."""
        return not self.problem

    def __repr__(self) -> str:
        sizes = self.posterior.sizes
        title = f"{self.model}, {self.distance} distances; {self.constant_data.sizes['site']} sites"
        title += f"; {sizes['chain']} chains of {sizes['draw']} draws"
        table = self.diagnostics.to_string(float_format="{:.4g}".format, na_rep="")
        return f"{title}\n{self.problem or 'the chains have mixed'}\n{table}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _at(self, sites: Any, limit: int) -> tuple[xr.DataArray, Places]:
        template, columns = as_targets(
            sites, ["lon", "lat", *(name for names in self.trends for name in names)]
        )
        whole("the number of sites", template.size, 1, limit)
        return template, Places(
            positions(np.stack([columns["lon"], columns["lat"]], axis=1), self.origin), columns
        )

    def _margins(
        self, targets: Places, samples: int, rng: np.random.Generator, **kriging: bool
    ) -> Iterator[tuple[dict[str, Any], GEV]]:
        known = {
            name: self.constant_data[f"covariate_{name}"].values
            for names in self.trends
            for name in names
        }
        sites = Places(self.constant_data["position"].values, known)
        pooled = {
            str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in self.posterior.items()
        }
        for draw in each_draw(pooled, whole("samples", samples, 2)):
            yield draw, margins_at(draw, self.trends, sites, targets, rng, **kriging)

    def _field(self, draw: dict[str, Any]) -> HKEVP:
        if self.model == "latent":  # independence
            return HKEVP(self.constant_data["position"].values[:1], alpha=1, tau=1)
        return HKEVP(
            self.constant_data["knot_position"].values, alpha=draw["alpha"], tau=draw["tau"]
        )

    def return_level(
        self,
        period: ArrayLike,
        sites: Any,
        *,
        kriging: str = "simple",
        samples: int = 500,
        seed: int = 0,
    ) -> xr.Dataset:
        """Return the posterior of the level passed once in `period` blocks.

        Parameters
        ----------
        period : float or list
        sites : dict, DataFrame, Dataset or DataArray
            New or old sites, or a grid, with ``lon``, ``lat`` and the covariates.
        kriging : {"simple", "universal"}
            How the margins are drawn at the sites, for each posterior draw.
        samples, seed : int

        Returns
        -------
        xarray.Dataset
            The mean ``return_level``, its standard deviation ``return_level_se``, and the 95%
            ``lower`` and ``upper``.
        """
        if not self.trends:
            raise InputError("this fit has no margins: use fit_gev")
        (template, targets), gumbel = (
            self._at(sites, MAX_MAPPED_SITES),
            np.atleast_1d(return_gumbel(period)),
        )
        universal = one_of("kriging", kriging, ("simple", "universal")) == "universal"
        margins = self._margins(targets, samples, np.random.default_rng(seed), universal=universal)
        levels = np.array([gev.from_gumbel(gumbel[:, None]).T for _, gev in margins])
        layers = [
            levels.mean(axis=0),
            levels.std(axis=0, ddof=1),
            *np.quantile(levels, [0.025, 0.975], axis=0),
        ]
        names, dims = (
            ("return_level", "return_level_se", "lower", "upper"),
            (*template.dims, "period"),
        )
        result = xr.Dataset(
            {k: (dims, v.reshape(*template.shape, -1)) for k, v in zip(names, layers, strict=True)},
            {**template.coords, "period": np.atleast_1d(period)},
        )
        return result if np.ndim(period) else result.squeeze("period")

    def _position_of(self, year: Any) -> int:
        if self.model == "latent":
            raise InputError("the latent variable model has no effect of the year: leave it out")
        times = self.posterior["time"]
        # Seasons are dated by their first day, and a plain year names the one that begins in it.
        by_year = times.dtype.kind == "M" and isinstance(year, int)
        labels = pd.Index(times.dt.year.values if by_year else times.values)
        found = np.flatnonzero(labels == year)
        if found.size != 1:
            raise InputError(
                f"{year!r} is not one of the fit's times, which run from {labels[0]} to "
                f"{labels[-1]}"
            )
        return int(found[0])

    def predict(
        self, sites: Any, year: Any = None, *, samples: int = 500, seed: int = 0
    ) -> xr.DataArray:
        """Draw maxima at up to 2,000 `sites` (as in `return_level`), along ``sample``.

        With a `year` of the data, the HKEVP uses that year's effects A. Without, it draws new
        ones, for the climate. Each value has its own noise, even at a gauged site.
        """
        (template, targets), rng = self._at(sites, MAX_JOINT_SITES), np.random.default_rng(seed)
        at = None if year is None else self._position_of(year)
        maxima = []
        for draw, gev in self._margins(targets, samples, rng, joint=True):
            field = self._field(draw)
            alpha, kernels = field.parameters["alpha"], field.log_weights(targets.positions)
            effects = (
                log_stable(alpha, (1, kernels.shape[1]), rng)
                if year is None
                else draw["log_A"][at].reshape(1, -1).astype(float)
            )
            maxima.append(
                gev.from_gumbel(
                    alpha
                    * (log_mixture(effects, kernels / alpha)[0] + rng.gumbel(size=template.size))
                )
            )
        return xr.DataArray(
            np.reshape(maxima, (-1, *template.shape)),
            template.coords,
            ("sample", *template.dims),
            "maximum",
        )

    def joint_exceedance(
        self,
        sites: Any,
        levels: ArrayLike | None = None,
        *,
        period: float | None = None,
        samples: int = 500,
        seed: int = 0,
    ) -> xr.Dataset:
        """Return draws of the chances that ``all_sites``, and ``any_site``, pass a level.

        Give `levels` (one, or one for each site), or the return `period` of each site's own.
        The second is 1 − exp(−V). The first is by inclusion and exclusion up to 10 sites, and
        beyond that the mean over 4,000 simulated years of the product of the chances given A.
        """
        (template, targets), rng = self._at(sites, MAX_JOINT_SITES), np.random.default_rng(seed)
        if (levels is None) == (period is None):
            raise InputError("give either levels or period")
        if levels is not None and (
            np.size(levels) not in (1, template.size)
            or not np.isfinite(float_array("levels", levels)).all()
        ):
            raise InputError("levels must be one finite number, or one for each site")
        chances = []
        for draw, gev in self._margins(targets, samples, rng, joint=True):
            gumbel = return_gumbel(period) if levels is None else gev.to_gumbel(np.ravel(levels))  # type: ignore[arg-type]
            chances.append(
                _exceedance(
                    self._field(draw),
                    targets.positions,
                    np.clip(np.broadcast_to(gumbel, template.size), -30, 300),
                    rng,
                )
            )
        return xr.Dataset(
            {
                name: ("sample", column)
                for name, column in zip(
                    ("all_sites", "any_site"), np.transpose(chances), strict=True
                )
            }
        )


def _exceedance(
    field: HKEVP, places: Floats, gumbel: Floats, rng: np.random.Generator
) -> tuple[float, float]:
    alpha, z = field.parameters["alpha"], np.exp(gumbel)
    some = -np.expm1(-field.unchecked_exponent(places, z[None]).item())
    if alpha == 1:
        return float(np.prod(-np.expm1(-1 / z))), some
    if len(places) <= _EXACT_UP_TO:
        subsets = np.array(list(itertools.product((True, False), repeat=len(places)))[:-1])
        unions = -np.expm1(-field.unchecked_exponent(places, np.where(subsets, z, np.inf)))
        return max(
            float(unions @ np.where(subsets.sum(axis=1) % 2, 1, -1)), 0.0
        ), some  # below 0 by rounding alone
    kernels = field.log_weights(places)
    logs = (
        log_mixture(log_stable(alpha, (_SIMULATED_YEARS, kernels.shape[1]), rng), kernels / alpha)
        - gumbel / alpha
    )
    return np.prod(-np.expm1(-np.exp(np.minimum(logs, 50))), axis=1).mean(), some
