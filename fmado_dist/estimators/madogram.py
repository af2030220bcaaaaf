"""The hybrid and corrected estimators of the λ-madogram."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._backend import active_backend
from fmado_dist._checks import Floats, Ints, float_array, unit_array
from fmado_dist.errors import InputError, UndefinedWarning
from fmado_dist.estimators.chebyshev_kernel import chebyshev_sums
from fmado_dist.estimators.ranks import MAX_SAMPLE_SIZE, Ranks, rank_rows
from fmado_dist.estimators.table_kernel import table_sums

Estimator: TypeAlias = Literal["corrected", "hybrid"]
ESTIMATORS: tuple[Estimator, ...] = get_args(Estimator)
Kernel = Callable[..., Floats]

_POINTS_IN_BATCH = 2**14
_VALUES_IN_BATCH = 2**19
# Longer samples are summed in pieces, which bounds both rounding error and memory.
_POINTS_IN_PIECE = 4096


def lambda_madogram(
    x: ArrayLike,
    y: ArrayLike,
    lam: ArrayLike,
    estimator: str,
    denominator: str,
    axis: int,
) -> Floats:
    """Do the work of `fmado_dist.lambda_madogram` on plain arrays."""
    lam = unit_array("lam", lam)
    x, y, batch_shape = paired_rows(x, y, axis)
    grid, position = np.unique(lam, return_inverse=True)
    result = np.empty((1, len(x), grid.size))
    if grid.size:
        for rows in row_batches(len(x), x.shape[1], grid.size):
            ranks = rank_rows(x[rows]), rank_rows(y[rows])
            madogram_from_ranks(*ranks, grid, (estimator,), denominator, result[:, rows])
        warn_of_empty_samples(np.isnan(result[0, :, 0]))
    return result[0][:, position.ravel()].reshape(batch_shape + lam.shape)[()]


def paired_rows(x: ArrayLike, y: ArrayLike, axis: int) -> tuple[Floats, Floats, tuple[int, ...]]:
    """Return `x` and `y` with one sample in each row, and the shape of the other axes."""
    x, y = float_array("x", x), float_array("y", y)
    try:
        x, y = np.moveaxis(x, axis, -1), np.moveaxis(y, axis, -1)
        if x.shape[-1] != y.shape[-1]:
            raise ValueError(f"x has {x.shape[-1]} observations and y has {y.shape[-1]}")
        x, y = np.broadcast_arrays(x, y)
    except (ValueError, TypeError) as error:
        raise InputError(f"x and y must be paired along axis {axis}: {error}") from None
    size = x.shape[-1]
    if not 2 <= size <= MAX_SAMPLE_SIZE:
        raise InputError(f"a sample needs 2 to {MAX_SAMPLE_SIZE:,} observations, not {size:,}")
    return x.reshape(-1, size), y.reshape(-1, size), x.shape[:-1]


def warn_of_empty_samples(empty: ArrayLike) -> None:
    """Say so if any sample has no complete pair."""
    if count := np.count_nonzero(empty):
        message = f"{count} of {np.size(empty)} samples have no complete pair, and give NaN"
        warnings.warn(message, UndefinedWarning, stacklevel=3)


def row_batches(rows: int, size: int, values: int = 1) -> Iterator[slice]:
    """Cut `rows` samples of `size` points, each giving `values` results, to fit in cache."""
    step = max(1, min(_POINTS_IN_BATCH // size, _VALUES_IN_BATCH // values))
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def faster_kernel(size: int, lambdas: int) -> Kernel:
    """Pick a kernel from the sample size and the number of λ, by their measured nanoseconds."""
    fixed, per_point, per_lambda = (700, 13, 3) if active_backend() == "numba" else (3300, 14, 10)
    chebyshev = fixed + per_point * size + per_lambda * lambdas
    return table_sums if 1.2 * size * lambdas < chebyshev else chebyshev_sums


def madogram_from_ranks(
    x: Ranks,
    y: Ranks,
    lam: Floats,
    estimators: tuple[str, ...],
    denominator: str,
    out: Floats,
    kernel: Kernel | None = None,
) -> None:
    """Fill `out`, of shape (estimators, rows, λ), for an increasing grid `lam`."""
    first, second = x.doubled, y.doubled
    rows, size = first.shape
    pairs = x.count
    # Without gaps or ties every row has the same margins, and so the same correction.
    same_margins = x.is_permutation and y.is_permutation
    if not same_margins:
        complete = np.minimum(first, second) > 0
        first, second, pairs = first * complete, second * complete, complete.sum(axis=1)
    margin_rows = 0 if "corrected" not in estimators else 1 if same_margins else rows
    log_divisors = np.log([x.divisor(denominator), y.divisor(denominator)])
    settings = (log_divisors, 1 / np.maximum(pairs, 1), lam)
    kernel = kernel or faster_kernel(size, lam.size)

    hybrid = out[estimators.index("hybrid") if "hybrid" in estimators else 0]
    pieces = _pieces(first, second)
    margins = kernel(*next(pieces), *settings, hybrid, margin_rows)
    for piece in pieces:
        part = np.empty_like(hybrid)
        margins += kernel(*piece, *settings, part, margin_rows)
        hybrid += part

    if "corrected" in estimators:
        corrected = out[estimators.index("corrected")]
        margins += correction_constant(lam)
        np.add(hybrid, margins, out=corrected)
        corrected[:, (lam == 0) | (lam == 1)] = 0.25  # exact, not merely up to rounding
    if not pairs.all():
        out[:, pairs == 0] = np.nan


def correction_constant(lam: Floats | float) -> Floats | float:
    """Return what the corrected estimator adds to the hybrid one and mean (λS + (1−λ)R)/2."""
    return (1 - lam + lam * lam) / (2 * (2 - lam) * (1 + lam)) - 0.5


def _pieces(first: Ints, second: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield runs of points, as positions in a table of log ranks whose entry 0 is unused."""
    rows, size = first.shape
    if size <= _POINTS_IN_PIECE:
        doubled = np.arange(2 * size + 1)
        yield first, second, np.log(np.maximum(doubled, 2) / 2)
        return
    for start in range(0, size, _POINTS_IN_PIECE):
        piece = slice(start, start + _POINTS_IN_PIECE)
        doubled = np.concatenate([[0], first[:, piece].ravel(), second[:, piece].ravel()])
        position = np.arange(doubled.size, dtype=np.int32) * (doubled > 0)
        in_x, in_y = position[1:].reshape(2, rows, -1)
        yield in_x, in_y, np.log(np.maximum(doubled, 2) / 2)
