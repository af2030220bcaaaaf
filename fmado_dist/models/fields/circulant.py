"""Gaussian processes on a regular grid, drawn exactly by Fourier transform.

The grid is a corner of a torus, on which a stationary covariance is diagonal in Fourier space
(Wood and Chan 1994). A power variogram is such a process plus a random plane (Stein 2002), and a
long-ranged correlation is one plus a random constant (after Gneiting and others 2006).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import fft

from fmado_dist._checks import Floats
from fmado_dist.models.fields.lattice import Lattice
from fmado_dist.models.geometry import lengths

# A semivariogram or a covariance, of lags whose two coordinates are on the last axis.
OfLags: TypeAlias = Callable[[Floats], Floats]

MOST_TORUS_CELLS = 2**24
_TOLERANCE = 1e-9  # of the embedded semivariogram, as a share of its largest value


class _Attempt(NamedTuple):
    """A covariance on a torus, and the random plane and constant to add to its process."""

    on_torus: Floats
    slope_factor: Floats = np.zeros((2, 2))
    level_variance: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Embedding:
    """A Gaussian process on the whole rectangle of a lattice.

    `table` has its semivariogram, or its correlation, at every lag, with the lag 0 in the middle.
    """

    lattice: Lattice
    table: Floats
    amplitudes: Floats
    slope_factor: Floats
    level_deviation: float

    @classmethod
    def of(
        cls, lattice: Lattice, dependence: OfLags, *, is_variogram: bool, power: float | None
    ) -> Embedding | None:
        """Return the first embedding that has the right law, or None. `power` is a variogram's."""
        if 4 * math.prod(lattice.shape) > MOST_TORUS_CELLS:
            return None

        def with_lag_zero(lags: Floats) -> Floats:
            return np.where(lags.any(axis=-1), dependence(lags), 0 if is_variogram else 1)

        lags = lattice.lags(*(np.arange(1 - size, size) for size in lattice.shape))
        table = with_lag_zero(lags)
        attempts: Iterator[_Attempt]
        if not is_variogram:
            plain = _padded(lattice, with_lag_zero)
            attempts = itertools.chain(plain, _cut_off(lattice, with_lag_zero))
        elif power is None:
            attempts = _padded(lattice, lambda lags: -with_lag_zero(lags))
        else:
            attempts = _intrinsic(lattice, with_lag_zero, power, table.max())

        for attempt in attempts:
            spectrum = np.maximum(fft.fft2(attempt.on_torus).real, 0)
            if _error(attempt, spectrum, lags, table, is_variogram) <= _TOLERANCE * table.max():
                return cls(
                    lattice=lattice,
                    table=table,
                    amplitudes=np.sqrt(spectrum / spectrum.size),
                    slope_factor=attempt.slope_factor,
                    level_deviation=math.sqrt(attempt.level_variance),
                )
        return None

    def draws(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield independent processes without end. Each transform gives two."""
        rows, columns = self.lattice.shape
        down = self.lattice.steps[0] * np.arange(rows)[:, None]
        across = self.lattice.steps[1] * np.arange(columns)
        has_waves = self.amplitudes.any()
        waves = np.zeros((rows, columns), dtype=complex)
        while True:
            if has_waves:
                noise = rng.standard_normal((*self.amplitudes.shape, 2)).view(complex)[..., 0]
                noise *= self.amplitudes
                waves = fft.fft(noise, axis=1, overwrite_x=True)[:, :columns]
                waves = fft.fft(waves, axis=0)[:rows]
            for part in (waves.real, waves.imag):
                slope = self.slope_factor @ rng.standard_normal(2)
                level = self.level_deviation * rng.standard_normal()
                yield part + (level + slope[0] * down) + slope[1] * across


def _error(
    attempt: _Attempt, spectrum: Floats, lags: Floats, table: Floats, is_variogram: bool
) -> float:
    """Return how far the process with this spectrum is from `table`, at the worst lag."""
    covariance = fft.ifft2(spectrum).real
    wrapped = [
        (np.arange(size) - size // 2) % side
        for size, side in zip(table.shape, spectrum.shape, strict=True)
    ]
    at_lags = covariance[np.ix_(*wrapped)]
    if is_variogram:
        of_plane = lengths(lags @ attempt.slope_factor) ** 2 / 2
        return np.abs(covariance[0, 0] - at_lags + of_plane - table).max()
    return np.abs(at_lags + attempt.level_variance - table).max()


def _torus(lattice: Lattice, beyond: Floats) -> list[int] | None:
    """Return the sides of a torus `beyond` steps longer than the grid, if it is not too large."""
    sides = [
        size + extra if size > 1 else 1 for size, extra in zip(lattice.shape, beyond, strict=True)
    ]
    if math.prod(sides) > MOST_TORUS_CELLS:
        return None
    return [fft.next_fast_len(math.ceil(side), real=True) for side in sides]


def _padded(lattice: Lattice, covariance: OfLags) -> Iterator[_Attempt]:
    """Yield the covariance at the shortest way round ever larger tori."""
    for padding in (1, 3):
        if sides := _torus(lattice, padding * np.array(lattice.shape, dtype=float)):
            shortest = [(np.arange(side) + side // 2) % side - side // 2 for side in sides]
            yield _Attempt(covariance(lattice.lags(*shortest)))


def _wrapped(lattice: Lattice, covariance: OfLags, reach: Floats) -> Floats | None:
    """Wrap a covariance that ends within `reach` along each axis, leaving the grid's lags be."""
    sides = _torus(lattice, reach / lattice.steps)
    if sides is None:
        return None
    ways_round = [
        [np.arange(side), np.arange(side) - side] if side > 1 else [np.arange(1)] for side in sides
    ]
    images = [covariance(lattice.lags(*way)) for way in itertools.product(*ways_round)]
    return np.sum(images, axis=0)


def _intrinsic(
    lattice: Lattice, variogram: OfLags, power: float, largest: float
) -> Iterator[_Attempt]:
    """Yield Stein's embedding of γ = largest·r^power, where r² is a quadratic form up to 1."""

    def radius(lags: Floats) -> Floats:
        return (variogram(lags) / largest) ** (1 / power)

    along, across, diagonal = radius(np.array([[1.0, 0], [0, 1], [1, 1]])) ** 2
    mixed = (diagonal - along - across) / 2
    form = np.array([[along, mixed], [mixed, across]])
    if not np.linalg.det(form) > 0:
        return
    end = 1 if power <= 1.5 else 2
    cubic = 0 if end == 1 else power * (2 - power) / 18
    square = power / 2 - 2 * cubic
    constant = 1 + cubic - square

    def covariance(lags: Floats) -> Floats:
        r = radius(lags)
        inside = constant - r**power + square * r**2
        outside = cubic * np.maximum(end - r, 0) ** 3 / np.maximum(r, 1)
        return largest * np.where(r <= 1, inside, outside)

    slope_factor = np.linalg.cholesky(2 * square * largest * form)
    if power == 2:  # the plane is all
        yield _Attempt(np.zeros((1, 1)), slope_factor)
        return
    on_torus = _wrapped(lattice, covariance, end * np.sqrt(np.diag(np.linalg.inv(form))))
    if on_torus is not None:
        yield _Attempt(on_torus, slope_factor)


def _cut_off(lattice: Lattice, correlation: OfLags) -> Iterator[_Attempt]:
    """Yield an isotropic correlation, less a constant, that falls to 0 past the grid's diameter."""
    diameter = float(lengths((np.array(lattice.shape) - 1) * lattice.steps))
    at_edge, beyond = correlation(diameter * np.array([[1.0, 0], [1.0001, 0]]))
    fall = (at_edge - beyond) / 0.0001
    if not fall > 0:
        return
    for longest_tail in (0.5, 1.5):
        # The tail is a parabola with the correlation's slope at the edge. Lengths are diameters.
        tail = min(longest_tail, 2 * at_edge / fall)
        level = max(at_edge - fall * tail / 2, 0)

        def covariance(lags: Floats, tail: float = tail, level: float = level) -> Floats:
            r = lengths(lags) / diameter
            outside = fall / (2 * tail) * np.maximum(1 + tail - r, 0) ** 2
            return np.where(r <= 1 + 1e-12, correlation(lags) - level, outside)

        on_torus = _wrapped(lattice, covariance, np.full(2, (1 + tail) * diameter))
        if on_torus is not None:
            yield _Attempt(on_torus, level_variance=level)
