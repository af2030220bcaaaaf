"""What every max-stable field can do."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Seed, float_array, whole
from fmado_dist.errors import InputError, one_of
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.geometry import site_array
from fmado_dist.models.parametric import Parametric

MAX_SIMULATED_SITES = 5000
MAX_SIMULATED_VALUES = 10**9
MAX_SET_SITES = 100


class Field(Parametric):
    """A max-stable field with unit Fréchet margins: P(Z ≤ z) = exp(−V(z)).

    Build one with `fmado_dist.field`. Coordinates have a row for each site, and distances
    between them are Euclidean.
    """

    builder = "field"

    def _log_sample(self, coords: Floats, n: int, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    def _exponent(self, coords: Floats, z: Floats) -> Floats:
        raise NotImplementedError

    def _log_functions(
        self, coords: Floats, anchor: int, n: int, rng: np.random.Generator
    ) -> Floats:
        """Return the logarithms of `n` extremal functions, which are 1 at the site `anchor`."""
        raise NotImplementedError

    def _pair(self, coords: Floats) -> Copula:
        raise NotImplementedError

    def sample(self, coords: ArrayLike, n: int, rng: Seed = None) -> Floats:
        """Draw fields exactly.

        Parameters
        ----------
        coords : array_like, shape (sites, 1 to 3)
            At most 5,000 sites.
        n : int
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray, shape (n, sites)
        """
        coords = simulation_sites(coords)
        n = whole("n", n, 0, MAX_SIMULATED_VALUES // len(coords))
        logs = self._log_sample(coords, n, np.random.default_rng(rng))
        return np.exp(logs, out=logs)

    def sample_pareto(
        self, coords: ArrayLike, n: int, rng: Seed = None, *, risk: str | int = "max"
    ) -> Floats:
        """Draw from the field's Pareto process: its law on days when the risk is above 1.

        It is R·Y/risk(Y), with R unit Pareto and Y a spectral function weighted by its risk
        (Dombry and Ribatet 2015).

        Parameters
        ----------
        coords, n, rng
            As in `sample`.
        risk : {"max", "sum"} or int
            The largest value, the sum, or the value at the site with this position.
        """
        coords, generator = simulation_sites(coords), np.random.default_rng(rng)
        n, count = whole("n", n, 0, MAX_SIMULATED_VALUES // len(coords)), len(coords)
        if isinstance(risk, str):
            one_of("risk", risk, ("max", "sum"))
        shapes, waiting = np.empty((n, count)), np.arange(n)
        while waiting.size:
            # Anchored at a site taken at random, a function is weighted by its sum.
            anchors = (
                generator.integers(count, size=waiting.size)
                if isinstance(risk, str)
                else np.full(waiting.size, whole("risk", risk, 0, count - 1))
            )
            for anchor in np.unique(anchors):
                rows = waiting[anchors == anchor]
                shapes[rows] = np.exp(self._log_functions(coords, anchor, rows.size, generator))
            drawn = shapes[waiting]
            waiting = waiting[
                (risk == "max")
                & (generator.random(waiting.size) * drawn.sum(axis=1) > drawn.max(axis=1))
            ]
        size = shapes.max(axis=1) if risk == "max" else shapes.sum(axis=1) if risk == "sum" else 1
        return shapes * (np.exp(generator.standard_exponential(n)) / size)[:, None]

    def exponent(self, coords: ArrayLike, z: ArrayLike) -> Floats:
        """Return V(z), with the sites along the last axis of `z`.

        Beyond two sites the Gaussian-based fields use fixed quasi-random points, and are
        good to about 10⁻⁴ (10⁻³ for Smith), for at most 100 sites.
        """
        coords, z = site_array(coords), float_array("z", z)
        if z.shape[-1:] != (len(coords),) or not np.all((z > 0) & np.isfinite(z)):
            raise InputError(
                f"z needs a finite, positive value for each of the {len(coords)} sites"
            )
        return self._exponent(coords, z.reshape(-1, len(coords))).reshape(z.shape[:-1])[()]

    def extremal_coefficient(self, coords: ArrayLike) -> float:
        """Return θ = V(1, …, 1): from 1 for complete dependence to the number of sites."""
        return float(self.exponent(coords, np.ones(len(site_array(coords)))))

    def pair(self, first: ArrayLike, second: ArrayLike) -> Copula:
        """Return the copula of the field at two points."""
        points: list[Any] = [np.atleast_1d(first), np.atleast_1d(second)]
        return self._pair(site_array(points, "the pair's coordinates"))


def simulation_sites(coords: ArrayLike) -> Floats:
    """Return checked coordinates, if exact simulation can hold them."""
    coords = site_array(coords)
    if len(coords) > MAX_SIMULATED_SITES:
        raise InputError(
            f"{len(coords):,} sites are past the limit of {MAX_SIMULATED_SITES:,} for exact "
            "simulation, whose time grows with the square of their number"
        )
    return coords
