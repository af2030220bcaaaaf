"""What the max-stable fields that are built on Gaussian processes share."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr

from fmado_dist._checks import Floats, Interval, Ints, whole
from fmado_dist.errors import InputError
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.elliptical import HuslerReiss, StudentEV
from fmado_dist.models.fields import pair_densities, set_densities
from fmado_dist.models.fields.base import (
    MAX_SET_SITES,
    MAX_SIMULATED_SITES,
    ConditionalMethod,
    simulation_sites,
)
from fmado_dist.models.fields.censoring import (
    CensoredPairs,
    DailyFit,
    ExtremeDays,
    LogPartials,
    PairPartials,
)
from fmado_dist.models.fields.circulant import Embedding
from fmado_dist.models.fields.conditional.sampling import GivenSites
from fmado_dist.models.fields.extremal_functions import SpectralFunctions
from fmado_dist.models.fields.grid_functions import log_fields_on_grid
from fmado_dist.models.fields.lattice import Lattice
from fmado_dist.models.fields.stationary import PairTerms, StationaryField
from fmado_dist.models.geometry import site_array
from fmado_dist.models.search import Search

SMOOTH = Interval(0, 2, open_low=True)
SMOOTH_SEARCH = Search(0.02, 2, (0.5, 1, 1.6))
RANGE_SEARCH = Search(-14, 14, (-2, -0.5, 1, 3), to_value=math.exp, length_power=1)
DAILY_FIT = DailyFit(
    likelihood="pairwise",
    most_sites_in_full=15,  # each day needs an integral over the sites that are below
    held_at_one_distance={"smooth": 1.0},
)
MAX_GRID_SITES = 500_000
_FEWEST_GRID_SITES = 2000
_PAIRS_FOR_A_TORUS_CELL = 100  # which cost about as much
_ROWS_AT_ONCE = 256
_MOST_SITES_FOR_SLOPES = 10


class GaussianField(StationaryField):
    """A Brown-Resnick field of any semivariogram, or an extremal-t field of any correlation.

    A subclass states `name`, `domain`, `search` and `dependence`, and inherits exact
    simulation and fitting; see `register_field`. With a finite `df`, as a parameter or as an
    attribute of the class, pairs are t-EV (Opitz 2013). Otherwise they are Hüsler-Reiss
    (Kabluchko, Schlather and de Haan 2009).
    """

    stream_version = 2
    df = math.inf
    shared_parameter = "df"
    _tail_error = 1e-5

    def __init__(self, **parameters: float) -> None:
        super().__init__(**parameters)
        self.df = self.parameters.get("df", self.df)

    def dependence(self, lags: Floats) -> Floats:
        """Return the semivariogram γ, or the correlation ρ, of distinct sites at these lags.

        The lags' two or three coordinates are on the last axis.
        """
        raise NotImplementedError

    @property
    def variogram_power(self) -> float | None:
        """The p for which γ(c·h) = c^p·γ(h), if there is one."""
        return None

    def pair_theta(self, lags: Floats) -> Floats:
        """Return the θ of each pair's copula: √(γ/2), or ρ."""
        dependence = self.dependence(lags)
        return np.sqrt(dependence / 2) if math.isinf(self.df) else dependence

    def pair_copula(self, theta: float) -> Copula:
        """Return the copula of a pair with this `pair_theta`."""
        if math.isinf(self.df):
            return HuslerReiss(theta=min(theta, 1e100))
        if theta < 1:
            return StudentEV(theta=theta, df=self.df)
        return HuslerReiss(theta=0)  # complete dependence

    def coefficient_of_theta(self, theta: Floats) -> Floats:
        """Return 2Φ(√(γ/2)), or 2T(√((df+1)(1−ρ)/(1+ρ))) with T Student with df + 1."""
        if math.isinf(self.df):
            return 2 * ndtr(theta)
        degrees = self.df + 1
        return 2 * stdtr(degrees, np.sqrt(degrees * (1 - theta) / (1 + theta)))

    def matrix(self, coords: Floats) -> Floats:
        """Return `dependence` between all the sites."""
        parts = np.array_split(coords, math.ceil(len(coords) / _ROWS_AT_ONCE))
        matrix = np.vstack([self.dependence(part[:, None] - coords) for part in parts])
        np.fill_diagonal(matrix, 0 if math.isinf(self.df) else 1)
        return matrix

    def spectral(self, coords: Floats) -> SpectralFunctions:
        """Return the law of the field's extremal functions at these sites."""
        settings = tuple(self.parameters.items())
        kind: type = type(self)
        return _cached_spectral(kind, settings, coords.tobytes(), coords.shape[1])

    def _distinct_places(self, coords: Floats) -> tuple[Floats, Ints]:
        """Return the distinct places, and each site's; a nugget keeps all sites distinct."""
        if self.parameters.get("nugget"):
            return coords, np.arange(len(coords))
        places, place_of = np.unique(coords, axis=0, return_inverse=True)
        return places, place_of.ravel()

    def _sites_to_sample(self, coords: ArrayLike) -> Floats:
        coords = site_array(coords)
        if len(coords) <= MAX_SIMULATED_SITES or Lattice.of(coords) is None:
            return simulation_sites(coords)
        whole("the number of sites of the grid", len(coords), 1, MAX_GRID_SITES)
        return coords

    def _embedding(self, coords: Floats) -> Embedding | None:
        """Return the Gaussian process by Fourier transform, where that is the faster way."""
        sites = len(coords)
        lattice = Lattice.of(coords) if sites >= _FEWEST_GRID_SITES else None
        if lattice is None:
            return None
        is_variogram = math.isinf(self.df)
        embedding = Embedding.of(
            lattice, self.dependence, is_variogram=is_variogram, power=self.variogram_power
        )
        if embedding is None and sites > MAX_SIMULATED_SITES:
            raise InputError(
                f"this {self.name} field has no exact Fourier form on this grid: it is too smooth "
                "for so long a range, or the grid's rectangle is too large or too thin. Without "
                f"one, the limit is {MAX_SIMULATED_SITES:,} sites"
            )
        if embedding is None or sites > MAX_SIMULATED_SITES:
            return embedding
        cells = max(embedding.amplitudes.size, embedding.table.size)
        return embedding if _PAIRS_FOR_A_TORUS_CELL * cells < sites**2 else None

    def _log_sample(self, coords: Floats, n: int, rng: np.random.Generator) -> Floats:
        if embedding := self._embedding(coords):
            return log_fields_on_grid(embedding, self.df, n, rng)
        places, place_of = self._distinct_places(coords)
        return self.spectral(places).log_fields(n, rng)[:, place_of]

    def _given(
        self,
        coords: ArrayLike,
        values: ArrayLike,
        n: int,
        rng: np.random.Generator,
        method: ConditionalMethod = "auto",
    ) -> GivenSites:
        return GivenSites(self, coords, values, n, rng, method)

    def _log_functions(
        self, coords: Floats, anchor: int, n: int, rng: np.random.Generator
    ) -> Floats:
        places, place_of = self._distinct_places(coords)
        return self.spectral(places).draw(place_of[anchor], n, rng)[:, place_of]

    def _exponent(self, coords: Floats, z: Floats) -> Floats:
        places, place_of = self._distinct_places(coords)
        lowest = [z[:, place_of == place].min(axis=1) for place in range(len(places))]
        z = np.stack(lowest, axis=1)
        if len(places) == 2:
            total = (1 / z).sum(axis=1)
            t = np.minimum(1 / z[:, 1] / total, 1)
            return total * self._pair(places).pickands(t)
        whole("the number of sites", len(places), 1, MAX_SET_SITES)
        return set_densities.exponent(self.matrix(places), self.df, z)

    def _check_for_slopes(self, coords: Floats) -> None:
        whole(f"for {self.name}, the number of sites", len(coords), 1, _MOST_SITES_FOR_SLOPES)
        if len(self._distinct_places(coords)[0]) < len(coords):
            raise InputError("two sites are at the same place, where there is no limit variance")

    def _tail_slopes(self, coords: Floats, x: Floats) -> Floats:
        return set_densities.tail_slopes(self.matrix(coords), self.df, x)

    def _pair_terms(self, g1: Floats, g2: Floats, x: Floats, y: Floats, theta: Floats) -> PairTerms:
        if math.isinf(self.df):
            return pair_densities.husler_reiss_terms(g1, g2, x, y, theta)
        return pair_densities.student_terms(g1, g2, x, y, theta, self.df)

    def _many_pair_terms(
        self, g1: Floats, g2: Floats, x: Floats, y: Floats, theta: Floats
    ) -> PairTerms:
        if math.isinf(self.df):
            return pair_densities.compiled_husler_reiss_terms(g1, g2, x, y, theta)
        return self._pair_terms(g1, g2, x, y, theta)

    def _pair_partials(self, coords: Floats, first: Ints, second: Ints) -> PairPartials:
        theta = self.pair_theta(coords[second] - coords[first])

        def partials(pairs: CensoredPairs) -> LogPartials:
            if math.isinf(self.df):
                return pair_densities.husler_reiss_partials(pairs, theta[pairs.pair])
            return pair_densities.student_partials(pairs, theta[pairs.pair], self.df)

        return partials

    def _censored_loglik(self, coords: Floats, days: ExtremeDays) -> float:
        return set_densities.censored_loglik(self.matrix(coords), self.df, days)


@functools.lru_cache(maxsize=2)
def _cached_spectral(
    kind: type[GaussianField], settings: tuple[tuple[str, Any], ...], coords: bytes, columns: int
) -> SpectralFunctions:
    """Keep the factor between blocks of replicates, each of which builds its field anew."""
    field = kind(**dict(settings))
    places = np.frombuffer(coords).reshape(-1, columns)
    return SpectralFunctions.of(field.matrix(places), field.df)
