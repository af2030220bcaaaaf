"""The law of storms at the given sites, on the scale on which they are Gaussian.

That *level* is log z for Brown-Resnick. For extremal-t it is z^(1/df), and a storm's levels are
Gaussian given its *scale*; they may be negative, where z is 0.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from fmado_dist._checks import Floats, Ints
from fmado_dist.errors import InputError
from fmado_dist.models.fields.extremal_functions import SpectralFunctions

_LEAST_NEW_VARIANCE = 1e-10  # as a share of the largest variance


class Storms(NamedTuple):
    """Levels (storm, given site), and the draw that each storm belongs to."""

    levels: Floats
    owner: Ints


class StormLaw:
    """Storms at sites with this semivariogram, if `df` is infinite, or else this correlation."""

    def __init__(self, dependence: Floats, df: float) -> None:
        self.dependence = dependence
        self.df = df
        self.is_variogram = math.isinf(df)
        self.size = len(dependence)

    def at(self, sites: Ints) -> StormLaw:
        """Return the law at some of the sites, in that order."""
        return StormLaw(self.dependence[np.ix_(sites, sites)], self.df)

    def check(self) -> None:
        """Refuse sites at which a storm's levels have no density."""
        variances = self.factor[self.is_variogram :].diagonal() ** 2
        if np.any(variances <= _LEAST_NEW_VARIANCE * self.covariance.max()):
            raise InputError(
                "the field is so smooth, or two given sites are so near, that some given values "
                "fix the others: use fewer given sites, a lower `smooth` or a nugget"
            )

    def levels_of(self, z: Floats) -> Floats:
        """Return the levels of unit Fréchet values."""
        return np.log(z) if self.is_variogram else z ** (1 / self.df)

    def logs_of(self, levels: Floats) -> Floats:
        """Return log z."""
        if self.is_variogram:
            return levels
        with np.errstate(divide="ignore"):
            return self.df * np.log(np.maximum(levels, 0))

    def log_rate(self, levels: Floats) -> Floats:
        """Return the log density of the field's functions at these levels of any one site."""
        if self.is_variogram:
            return -levels
        return math.log(self.df) - (self.df + 1) * np.log(levels)

    @cached_property
    def covariance(self) -> Floats:
        """Of the Gaussian process. For a variogram, it is that of increments from site 0."""
        if not self.is_variogram:
            return self.dependence
        return self.dependence[0, :, None] + self.dependence[0] - self.dependence

    @cached_property
    def factor(self) -> Floats:
        """The Cholesky factor of `covariance`, without any column for site 0 of a variogram."""
        skipped = int(self.is_variogram)
        covariance = self.covariance[skipped:, skipped:]
        try:
            factor = np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            factor = np.zeros_like(covariance)  # which `check` refuses
        return np.pad(factor, [(skipped, 0), (0, 0)])

    @cached_property
    def precision(self) -> Floats:
        """Q: the log density of a storm's levels y, at the scale s, is −y′Qy/2s² + `pull`·y."""
        skipped = int(self.is_variogram)
        transform = np.eye(self.size)[skipped:]
        if not transform.size:
            return np.zeros((1, 1))
        if self.is_variogram:
            transform[:, 0] = -1
        return transform.T @ cho_solve((self.factor[skipped:], True), transform)

    @cached_property
    def pull(self) -> Floats:
        """The linear term of the log density; see `precision`."""
        if not self.is_variogram:
            return np.zeros(self.size)
        return -np.eye(self.size)[0] - self.precision @ self.dependence[0]

    def draw_scales(self, levels: Floats, rng: np.random.Generator) -> Floats:
        """Draw each storm's scale given its levels: s² = y′Qy/χ², with df + sites degrees."""
        if self.is_variogram:
            return np.ones(len(levels))
        squares = np.vecdot(levels @ self.precision, levels)
        return np.sqrt(squares / rng.chisquare(self.df + self.size, len(levels)))

    def carry(
        self, levels: Floats, everywhere: SpectralFunctions, rng: np.random.Generator
    ) -> Floats:
        """Draw storms' levels at the further sites of `everywhere`, which begins with these sites.

        It adds the kriged difference from the known levels to a draw that ignores them.
        """
        scales = self.draw_scales(levels, rng)
        noise = rng.standard_normal((len(levels), everywhere.factor.shape[1]))
        free = noise @ everywhere.factor.T
        free *= scales[:, None]
        cross = everywhere.dependence[: self.size, self.size :]
        if self.is_variogram:
            from_first = everywhere.dependence[0]
            free += levels[:, :1] - free[:, :1] - from_first
            cross = from_first[: self.size, None] + from_first[self.size :] - cross
        residuals = levels - free[:, : self.size]
        return free[:, self.size :] + residuals @ (self.precision @ cross)

    def draw_through(
        self, site: int, level: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw the levels and the scale of a function for each `level` that it has at `site`."""
        gaussian = rng.standard_normal((level.size, self.factor.shape[1])) @ self.factor.T
        to_site = self.dependence[site]
        at_site = gaussian[:, site, None]
        if self.is_variogram:
            return level[:, None] + (gaussian - at_site) - to_site, np.ones(level.size)
        scales = level / np.sqrt(rng.chisquare(self.df + 1, level.size))
        return level[:, None] * to_site + scales[:, None] * (gaussian - at_site * to_site), scales
