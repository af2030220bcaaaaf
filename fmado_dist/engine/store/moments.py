"""Mergeable moments: count, mean, and sums of 2nd, 3rd and 4th powers about the mean.

Fourth powers of very small or large values leave the range of floats. Such values are divided
by a power of two first, which changes no digit, and their moments have its exponent as a sixth row.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from fmado_dist._backend import compiled_in
from fmado_dist._checks import Floats

ROWS = 5
COUNT, MEAN, SQUARES, CUBES, FOURTH_POWERS = range(ROWS)
EXPONENT = ROWS
PARTIAL_BLOCK = -1  # the level of a last block that is not full, which is never paired
SMALLEST = 1e-55
LARGEST = 1e55


@compiled_in("fmado_dist.engine.store._compiled")
def block_moments(values: Floats) -> Floats:
    """Return the five moments over the middle one of three axes, leaving out NaN."""
    moments = np.empty((ROWS, values.shape[0], values.shape[2]))
    with np.errstate(invalid="ignore", over="ignore"):  # see `is_ordinary`
        for part, out in zip(values, moments.transpose(1, 0, 2), strict=True):
            out[COUNT] = len(part)
            total = part.sum(axis=0)
            seen = None
            if np.isnan(total).any():
                seen = ~np.isnan(part)
                part = np.where(seen, part, 0)
                out[COUNT] = seen.sum(axis=0)
                total = part.sum(axis=0)
            out[MEAN] = total / np.maximum(out[COUNT], 1)
            deviation = part - out[MEAN] if seen is None else (part - out[MEAN]) * seen
            square = deviation * deviation
            out[SQUARES] = square.sum(axis=0)
            out[CUBES] = np.einsum("rv,rv->v", square, deviation)
            out[FOURTH_POWERS] = np.einsum("rv,rv->v", square, square)
    return moments.reshape(ROWS, -1)


@compiled_in("fmado_dist.engine.store._compiled")
def is_ordinary(moments: Floats) -> bool:
    """Tell whether no value was infinite, or so small or large that it needs scaling."""
    sizes = np.abs(moments[MEAN])
    are_tiny = sizes < SMALLEST
    has_spread_in_range = moments[SQUARES].max() < LARGEST**2
    return bool(sizes.max() < LARGEST and has_spread_in_range and not sizes[are_tiny].any())


def careful_moments(values: Floats) -> Floats:
    """Return `block_moments` without infinite values, and with a row of exponents."""
    finite = np.where(np.isinf(values), np.nan, values)
    sizes = np.fmax.reduce(np.abs(finite), axis=1, keepdims=True, initial=0)
    is_extreme = (sizes < SMALLEST) | (sizes > LARGEST)
    exponents = np.where(is_extreme, np.frexp(sizes)[1], 0)
    return np.vstack([block_moments(np.ldexp(finite, -exponents)), exponents.ravel()])


def with_exponents(moments: Floats) -> Floats:
    if len(moments) > ROWS:
        return moments
    return np.concatenate([moments, np.zeros_like(moments[:1])])


def rescaled(moments: Floats, exponents: Floats) -> Floats:
    """Return the five moments of the values over 2^`exponents`."""
    powers = np.arange(ROWS).reshape(-1, *[1] * exponents.ndim)
    return np.ldexp(moments[:ROWS], (powers * (moments[EXPONENT] - exponents)).astype(int))


def _merge_any(first: Floats, second: Floats) -> Floats:
    if len(first) == len(second) == ROWS:
        return merge(first, second)
    both = np.stack([with_exponents(first), with_exponents(second)])
    # Nothing, or nothing but zeros, suits any scale.
    has_size = (both[:, MEAN] != 0) | (both[:, SQUARES] != 0)
    largest = np.where(has_size, both[:, EXPONENT], -np.inf).max(axis=0)
    exponents = np.where(has_size.any(axis=0), largest, 0)
    return np.vstack([merge(rescaled(both[0], exponents), rescaled(both[1], exponents)), exponents])


def stacked(nodes: list[Floats]) -> Floats:
    """Return nodes as one array, which has exponents only if it needs them."""
    if any(len(node) > ROWS and node[EXPONENT].any() for node in nodes):
        return np.stack([with_exponents(node) for node in nodes])
    return np.stack([node[:ROWS] for node in nodes])


def combine(first: Any, second: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Return the moments of two samples pooled (Pébay 2008), for arrays or for scalars.

    Both backends run these very operations, so their merges agree bit for bit.
    """
    count_a, mean_a, square_a, cube_a, fourth_a = first
    count_b, mean_b, square_b, cube_b, fourth_b = second
    count = count_a + count_b
    gap = mean_b - mean_a
    step = gap / np.maximum(count, 1.0)
    a = step * count_a  # from the pooled mean to the second sample's
    b = step * count_b  # from the first sample's mean to the pooled one
    between = gap * a * count_b
    mean = mean_a + b
    square = square_a + square_b + between
    cube = cube_a + cube_b + between * (a - b) + 3 * (a * square_b - b * square_a)
    fourth = (
        fourth_a
        + fourth_b
        + between * (a * a - a * b + b * b)
        + 6 * (a * a * square_b + b * b * square_a)
        + 4 * (a * cube_b - b * cube_a)
    )
    return count, mean, square, cube, fourth


@compiled_in("fmado_dist.engine.store._compiled")
def merge(first: Floats, second: Floats) -> Floats:
    """Return `combine` as one array."""
    return np.stack(combine(first, second))


def load_kernels() -> None:
    """Call each kernel once, so that a compiled one is ready."""
    moments = block_moments(np.ones((1, 1, 1)))
    is_ordinary(merge(moments, moments))


def node_levels(replicates: int, block_size: int) -> list[int]:
    """Return log₂ of the blocks under each node of the tree over these replicates.

    The nodes are the binary digits of the number of blocks: 11 = 8 + 2 + 1 gives [3, 1, 0].
    """
    blocks, rest = divmod(replicates, block_size)
    highest_first = reversed(range(blocks.bit_length()))
    levels = [level for level in highest_first if blocks & (1 << level)]
    if rest:
        levels.append(PARTIAL_BLOCK)
    return levels


class MomentTree:
    """Merges blocks in pairs, then pairs of pairs, and so on.

    A chunk is a power of two of blocks, hence one node of the same tree, so a summary does
    not depend on the chunk size or on how often the store was extended.
    """

    def __init__(self, levels: Iterable[int] = (), nodes: Iterable[Floats] = ()) -> None:
        self._levels: list[int] = []
        self.nodes: list[Floats] = []
        self.extend(levels, nodes)

    def extend(self, levels: Iterable[int], nodes: Iterable[Floats]) -> None:
        """Add the next nodes in order."""
        for level, node in zip(levels, nodes, strict=True):
            while level != PARTIAL_BLOCK and self._levels and self._levels[-1] == level:
                node = _merge_any(self.nodes.pop(), node)
                level = self._levels.pop() + 1
            self._levels.append(level)
            self.nodes.append(node)

    def total(self) -> Floats:
        """Return the moments of everything added."""
        total = self.nodes[-1]
        for node in reversed(self.nodes[:-1]):
            total = _merge_any(node, total)
        return total


def variance_with_error(moments: Floats) -> tuple[Floats, Floats]:
    """Return the unbiased variance s² and its standard error; NaN below two replicates.

    Var s² = (μ₄ − σ⁴(n−3)/(n−1))/n, with sample values in place of μ₄ and σ².
    """
    count = np.where(moments[COUNT] > 1, moments[COUNT], np.nan)
    variance = moments[SQUARES] / (count - 1)
    spread = moments[FOURTH_POWERS] / count - variance**2 * (count - 3) / (count - 1)
    return variance, np.sqrt(np.maximum(spread, 0) / count)
