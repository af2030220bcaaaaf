"""The GEV with parameters that are linear in covariates of time, for many rows at once.

Covariates are centred and made orthonormal, so that neither their units nor their origins reach
the search. A point has the slopes first, and then the mean location, scale and shape.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.errors import InputError
from fmado_dist.fitting.margins.likelihood import Curves, Terms, gev_terms_at, gumbel_terms, valid
from fmado_dist.models.gev import shaped

_LEVEL_ROUNDS = 60


class Basis(NamedTuple):
    """Orthonormal covariates are (covariates − `mean`) @ `transform`."""

    mean: Floats
    transform: Floats

    @classmethod
    def of(cls, columns: Floats) -> Basis:
        """Take covariates (times, columns), of which there may be none."""
        mean = columns.mean(axis=0)
        centred = columns - mean
        sizes = np.sqrt(np.square(centred).mean(axis=0))
        is_constant = sizes <= 1e-10 * np.abs(columns).max(axis=0, initial=0)
        if is_constant.any() or np.linalg.matrix_rank(centred / sizes, 1e-7) < sizes.size:
            raise InputError("the covariates are constant or collinear over the record")
        correlation = (centred / sizes).T @ (centred / sizes) / len(columns)
        return cls(mean, np.linalg.inv(np.linalg.cholesky(correlation)).T / sizes[:, None])

    def __call__(self, columns: Floats) -> Floats:
        return (columns - self.mean) @ self.transform


@dataclass(frozen=True)
class Design:
    """The `bases` of the location, the scale and the shape, or of some of them.

    The second to last is a scale: linear in its covariates, or else its logarithm is.
    """

    bases: Sequence[Basis]
    is_log_scale: bool

    @functools.cached_property
    def positions(self) -> list[Ints]:
        """Where each parameter's mean, and then its slopes, are in a point."""
        ends = np.cumsum([0, *(basis.mean.size for basis in self.bases)])
        return [
            np.append(ends[-1] + index, np.arange(ends[index], ends[index + 1]))
            for index in range(len(self.bases))
        ]

    @property
    def size(self) -> int:
        return sum(own.size for own in self.positions)

    def matrix(self, columns: Sequence[Floats]) -> Floats:
        """Return (parameters, times, point), from each parameter's covariates (times, columns)."""
        matrix = np.zeros((len(self.bases), len(columns[0]), self.size))
        for layer, own, basis, given in zip(
            matrix, self.positions, self.bases, columns, strict=True
        ):
            layer[:, own[0]] = 1
            layer[:, own[1:]] = basis(given)
        return matrix

    def to_coefficients(self) -> Floats:
        """Return the matrix that gives each parameter's intercept and slopes, in their order."""
        blocks = []
        for own, basis in zip(self.positions, self.bases, strict=True):
            block = np.zeros((own.size, self.size))
            block[0, own] = np.append(1, -basis.mean @ basis.transform)
            block[1:, own[1:]] = basis.transform
            blocks.append(block)
        return np.vstack(blocks)

    def parameters(self, matrix: Floats, point: Floats) -> Floats:
        """Return the parameters (parameters, rows, times), with the scale as its logarithm."""
        parameters = point @ matrix.swapaxes(1, 2)
        if not self.is_log_scale:
            with np.errstate(all="ignore"):
                parameters[-2] = np.log(parameters[-2])
        return parameters

    def in_linear_terms(self, terms: Terms, log_scale: Floats) -> Terms:
        """Turn derivatives in log σ into those in what is linear."""
        if self.is_log_scale:
            return terms
        value, first, second = terms
        with np.errstate(all="ignore"):
            per_scale = np.exp(-log_scale)
            second[-2, -2] -= first[-2]
            second[-2] *= per_scale
            second[:, -2] *= per_scale
            first[-2] *= per_scale
        return Terms(value, first, second)


def summed_over_time(terms: Terms, matrix: Floats, shape: Floats) -> Curves:
    """Add up terms (rows, times) whose parameters are `matrix` times the point."""
    count, times, size = matrix.shape
    with np.errstate(invalid="ignore", over="ignore"):
        gradient = sum(first @ layer for first, layer in zip(terms.first, matrix, strict=True))
        information = np.zeros((len(terms.value), size, size))
        for one in range(count):
            for other in range(one + 1):
                products = matrix[one, :, :, None] * matrix[other, :, None]
                products = products.reshape(times, size * size)
                block = (terms.second[one, other] @ products).reshape(information.shape)
                information -= block if one == other else block + block.swapaxes(1, 2)
        curves = Curves(terms.value.sum(axis=1), np.asarray(gradient), information)
    return valid(curves, shape.min(axis=1, initial=np.inf))


@dataclass(frozen=True, kw_only=True)
class Likelihood:
    """Of standardised `values` (rows, times), whose times have the design `matrix`."""

    design: Design
    matrix: Floats
    values: Floats
    censored: Bools

    def __call__(self, rows: Ints, point: Floats) -> Curves:
        location, log_scale, shape = self.design.parameters(self.matrix, point)
        terms = gev_terms_at(self.values[rows], location, log_scale, shape, self.censored[rows])
        return summed_over_time(self.design.in_linear_terms(terms, log_scale), self.matrix, shape)


def level_of_blocks(
    design: Design, matrix: Floats, point: Floats, gumbel: float
) -> tuple[Floats, Floats]:
    """Return the level z with Π F(z) = exp(−exp(−`gumbel`)) over some blocks, and its slopes.

    `matrix` has a time for each block. With one, z is that block's own quantile.
    """
    location, log_scale, shape = design.parameters(matrix, point)
    blocks = matrix.shape[1]
    with np.errstate(all="ignore"):
        scale = np.exp(log_scale)
        # Some block must have a share of the rate, and none may have more than all of it.
        low = np.max(location + scale * shaped(shape, gumbel), axis=1)
        high = np.max(location + scale * shaped(shape, gumbel + np.log(blocks)), axis=1)
        level = low
        for _ in range(_LEVEL_ROUNDS):
            values = np.broadcast_to(level[:, None], location.shape)
            g, slopes, _ = gumbel_terms(values, location, log_scale, shape)
            rates = np.nan_to_num(np.exp(-g))  # past a block's upper end, it adds nothing
            weighted = np.where(rates > 0, rates * slopes, 0)
            excess = np.log(rates.sum(axis=1)) + gumbel
            if not np.any(np.abs(excess) > 1e-11):
                break
            low = np.where(excess > 0, level, low)
            high = np.where(excess > 0, high, level)
            newton = level - excess * rates.sum(axis=1) / weighted[0].sum(axis=1)
            level = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        if not design.is_log_scale:
            weighted[1] /= scale
        in_point = np.einsum("krt,ktp->rp", weighted, matrix)
        return level, in_point / weighted[0].sum(axis=1, keepdims=True)
