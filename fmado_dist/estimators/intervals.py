"""Intervals and bands for the λ-madogram, the Pickands function and the extremal coefficient."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.estimators.f_madogram import coefficient_of_madogram, in_blocks
from fmado_dist.estimators.influence import RankedPair, simultaneous_quantile
from fmado_dist.estimators.pickands import END, pickands_of_madogram
from fmado_dist.models.copulas.base import madogram_offset

MIN_PAIRS = 3
# Simulation finds the intervals too narrow beyond these; docs/own-data.md has the figures.
RELIABLE_PAIRS = 50
RELIABLE_TIED_SHARE = 0.2


class Bands(NamedTuple):
    """An estimate with its pointwise interval and its simultaneous band."""

    estimate: Floats
    stderr: Floats
    lower: Floats
    upper: Floats
    band_lower: Floats
    band_upper: Floats
    reliable: np.ndarray

    @classmethod
    def missing(cls, size: int) -> Bands:
        return cls(*np.full((6, size), np.nan), np.zeros(size, dtype=bool))  # type: ignore[call-arg]

    def through(self, increasing: Callable[[Floats], Floats], slope: Floats) -> Bands:
        """Carry the limits through an increasing function with this `slope` at the estimate."""
        estimate, _, *limits = map(increasing, self[:6])
        return Bands(estimate, self.stderr * slope, *limits, self.reliable)  # type: ignore[call-arg]


@dataclass(frozen=True)
class Confidence:
    """A level, and the generator of a band's multipliers."""

    level: float
    rng: np.random.Generator

    @property
    def pointwise(self) -> float:
        return NormalDist().inv_cdf((1 + self.level) / 2)

    def bands(self, sample: RankedPair, estimate: Floats, influence: Floats, bias: Floats) -> Bands:
        """Return limits that allow for the error and for a bias of the size of `bias`."""
        stderr = np.sqrt(np.square(influence).sum(axis=0))
        scale, z = np.hypot(stderr, bias), self.pointwise
        wide = max(z, simultaneous_quantile(influence, scale, self.level, self.rng))
        limits = (estimate + sign * reach * scale for reach in (z, wide) for sign in (-1, 1))
        return Bands(estimate, stderr, *limits, np.full(estimate.size, _is_reliable(sample)))  # type: ignore[call-arg]


def _is_reliable(sample: RankedPair) -> bool:
    return sample.pairs >= RELIABLE_PAIRS and sample.tied_share() <= RELIABLE_TIED_SHARE


def madogram_bands(
    sample: RankedPair, lam: Floats, estimator: str, confidence: Confidence
) -> Bands:
    """Return the λ-madogram of one sample with its limits."""
    if sample.pairs < MIN_PAIRS:
        return Bands.missing(lam.size)
    (u, v), k = sample.columns(lam.size), 1 - lam
    s, r = u**lam, v**k
    a, b = (0.5, 0.5) if estimator == "hybrid" else (k / 2, lam / 2)
    phi, s_leads = np.maximum(s, r) - a * s - b * r, np.heaviside(s - r, 0.5)
    estimate = phi.mean(axis=0) + a / (1 + lam) + b / (1 + k) - madogram_offset(lam)
    influence = sample.influence(phi, lam * s / u * (s_leads - a), k * r / v * (1 - s_leads - b))
    # Powers of evenly spaced ranks miss the mean of U^λ by a known amount, of order 1/T.
    # It outweighs the standard error wherever one margin nearly always leads.
    miss_x, miss_y = (
        np.mean(margin[:, None] ** power, axis=0) - 1 / (1 + power)
        for margin, power in zip(sample.observed(), (lam, k), strict=True)
    )
    share = s_leads.mean(axis=0)
    bias = (share - a) * miss_x + (1 - share - b) * miss_y
    return confidence.bands(sample, estimate, influence, np.abs(bias) + 1e-15)


def pickands_bands(sample: RankedPair, t: Floats, method: str, confidence: Confidence) -> Bands:
    """Return an endpoint-corrected estimate of A from one sample, with its limits."""
    if sample.pairs < MIN_PAIRS:
        return Bands.missing(t.size)
    at_end = (t < END) | (t > 1 - END)
    t = np.where(at_end, 0.5, t)
    if method == "madogram":
        bands = madogram_bands(sample, t, "corrected", confidence)
        with np.errstate(divide="ignore"):
            slope = t * (1 - t) / (1 - bands.estimate - madogram_offset(t)) ** 2
        bands = bands.through(lambda value: pickands_of_madogram(value, t), slope)
    else:
        bands = _minimum_bands(sample, t, method == "cfg", confidence)
    ends = Bands(1, 0, 1, 1, 1, 1, bands.reliable)  # type: ignore[arg-type]
    return Bands(*(np.where(at_end, end, inner) for end, inner in zip(ends, bands, strict=True)))


def _minimum_bands(sample: RankedPair, t: Floats, in_logs: bool, confidence: Confidence) -> Bands:
    """Work on −1/A for the estimator of Pickands, and on log A for CFG."""
    u, v = sample.columns(t.size)
    x, y = -np.log(u), -np.log(v)
    smaller, x_leads = np.minimum(x / (1 - t), y / t), np.heaviside(y / t - x / (1 - t), 0.5)
    if in_logs:
        phi = (1 - t) * np.log(x) + t * np.log(y) - np.log(smaller)
        in_u, in_v = (x_leads - (1 - t)) / (u * x), (1 - x_leads - t) / (v * y)
        bias = np.zeros(t.size)
    else:
        phi = (1 - t) * (x - 1) + t * (y - 1) - smaller
        in_u, in_v = (x_leads / (1 - t) - (1 - t)) / u, ((1 - x_leads) / t - t) / v
        miss_x, miss_y = (-np.log(margin).mean() - 1 for margin in sample.observed())
        bias = np.mean(in_u * u * miss_x + in_v * v * miss_y, axis=0)
    bands = confidence.bands(sample, phi.mean(axis=0), sample.influence(phi, in_u, in_v), bias)
    if in_logs:
        return bands.through(np.exp, np.exp(bands.estimate))
    with np.errstate(divide="ignore"):
        return bands.through(lambda value: 1 / np.maximum(-value, 0), bands.estimate**-2)


def coefficient_interval(
    x: Floats, y: Floats, blocks: int, denominator: str, confidence: Confidence
) -> tuple[float, float, float, float, float, bool]:
    """Return θ, its error, its limits, the F-madogram behind it, and whether to trust them."""
    parts = zip(in_blocks(x, blocks), in_blocks(y, blocks), strict=True)
    samples = [RankedPair.of(*part, denominator) for part in parts]
    if min(sample.pairs for sample in samples) < (MIN_PAIRS if blocks == 1 else 2):
        return np.nan, np.nan, np.nan, np.nan, np.nan, False
    estimates, variances = [], []
    for sample in samples:
        u, v = sample.columns(1)
        phi, slope = np.abs(u - v) / 2, np.sign(u - v) / 2
        estimates.append(phi.mean())
        variances.append(np.square(sample.influence(phi, slope, -slope)).sum())
    madogram = float(np.median(estimates))
    # A median of many normal estimates has π/2 times the variance of their mean.
    stderr = np.sqrt(np.median(variances) / blocks * (np.pi / 2 if blocks > 2 else 1))
    bias = madogram / np.median([sample.pairs for sample in samples])  # of ranks in a short block
    reach = confidence.pointwise * np.hypot(stderr, bias)
    theta, lower, upper = coefficient_of_madogram(madogram + np.array([0, -reach, reach]))
    error = stderr * (1 + theta) ** 2
    return theta, error, lower, upper, madogram, all(map(_is_reliable, samples))
