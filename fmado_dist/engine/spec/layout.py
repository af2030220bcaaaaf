"""A store's dimensions and variables, which are fixed for its life, and its chunks."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Label
from fmado_dist.engine.spec.study import REPLICATE, Output

Position: TypeAlias = tuple[int, ...]  # a cell's index along each cell dimension, on disk

KEEP_CHOICES = ("all", "summary")
FORMAT_VERSION = 2
_SINCE_VERSION_2 = ("tile", "generation", "is_chunk_chosen", "is_sketched")
_OF_INTERVALS = ("se", "lower", "upper", "level", "null")


def spread_over(values: Floats, dims: list[str], wider: list[str]) -> Floats:
    """Reshape `values`, which has `dims`, to broadcast against arrays with dims `wider`."""
    axes = [dims.index(dim) for dim in wider if dim in dims]
    with_new_axes = tuple(slice(None) if dim in dims else np.newaxis for dim in wider)
    return np.transpose(values, axes)[with_new_axes]


@dataclass(frozen=True)
class Layout:
    """Plain data, so that a store can be read without the study that made it.

    A *block* is the replicates of one cell that are drawn in one call, and a *chunk* is
    those that share a file: a power of two of blocks. Small cells share their files too.
    The box of cells that do is a *tile*.

    Attributes
    ----------
    tile : list of int or None
        The cells of a tile along each dimension; None where each cell has plain files of its own.
    generation : int
        How often the store has been rewritten with larger chunks.
    is_chunk_chosen : bool
        Whether the user set the chunks, which then stay as they are.
    is_sketched : bool
        Whether records hold sketches for quantiles.
    """

    study: str
    seed: int
    keep: str
    options: dict[str, Any]
    cell_dims: list[str]
    whole_axes: dict[str, list[Label]]
    outputs: dict[str, Output]
    exact: dict[str, list[str]]  # the whole axes of each exact value
    block_size: int
    chunk_replicates: int
    tile: list[int] | None = None
    generation: int = 0
    is_chunk_chosen: bool = False
    is_sketched: bool = False
    version: int = FORMAT_VERSION

    @classmethod
    def from_json(cls, fields: dict[str, Any], version: int) -> Layout:
        outputs = {name: Output(**output) for name, output in fields["outputs"].items()}
        return cls(**{**fields, "outputs": outputs, "version": version})

    def to_json(self) -> dict[str, Any]:
        left_out = ("version", *_SINCE_VERSION_2) if self.version == 1 else ("version",)
        fields = dataclasses.asdict(self)
        for name, output in self.outputs.items():
            if not output._has_interval:  # as older releases wrote it
                for key in _OF_INTERVALS:
                    del fields["outputs"][name][key]
        return {key: value for key, value in fields.items() if key not in left_out}

    @property
    def tile_shape(self) -> tuple[int, ...]:
        return tuple(self.tile or [1] * len(self.cell_dims))

    def tile_of(self, position: Position) -> Position:
        """Return the place of a cell's tile among the tiles."""
        if self.tile is None:
            return position
        return tuple(index // side for index, side in zip(position, self.tile, strict=True))

    def within_tile(self, position: Position) -> Position:
        return tuple(index % side for index, side in zip(position, self.tile_shape, strict=True))

    def cells_in_tile(self, tile: Position) -> Iterator[Position]:
        """Yield a tile's cells in C order, with any that lie past the end of the grid."""
        sides = zip(tile, self.tile_shape, strict=True)
        return itertools.product(*(range(at * side, (at + 1) * side) for at, side in sides))

    @property
    def kept_outputs(self) -> list[str]:
        """The outputs whose replicates are stored."""
        return list(self.outputs) if self.keep == "all" else []

    @cached_property
    def indicators(self) -> dict[str, tuple[str, str]]:
        """The measure and the output of each 0-or-1 variable that has moments alone."""
        found = {}
        for name, output in self.outputs.items():
            if output._has_interval and output.truth:
                found[f"coverage of {name}"] = ("coverage", name)
            if output._has_interval:
                found[f"power of {name}"] = ("power", name)
        return found

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each output and indicator lies in the moments, which hold them side by side."""
        columns = {}
        start = 0
        for name in (*self.outputs, *self.indicators):
            columns[name] = slice(start, start + math.prod(self.summary_shape(name)))
            start = columns[name].stop
        return columns

    @cached_property
    def block_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape in which the study returns each output and exact value."""
        return {name: self.shape(name, self.block_size) for name in (*self.outputs, *self.exact)}

    def dims(self, name: str) -> list[str]:
        """Return the dimensions of a variable within one cell."""
        if name in self.indicators:
            _, name = self.indicators[name]
        return list(self.outputs[name].dims if name in self.outputs else self.exact[name])

    def summary_dims(self, name: str) -> list[str]:
        """Return `dims` without the replicates."""
        return [dim for dim in self.dims(name) if dim != REPLICATE]

    def summary_shape(self, name: str) -> tuple[int, ...]:
        """Return `shape` without the replicates."""
        return tuple(len(self.whole_axes[dim]) for dim in self.summary_dims(name))

    def shape(self, name: str, replicates: int | None = None) -> tuple[int, ...]:
        """Return the shape of a variable within one cell; by default, of one chunk."""
        count = self.chunk_replicates if replicates is None else replicates
        return tuple(
            count if dim == REPLICATE else len(self.whole_axes[dim]) for dim in self.dims(name)
        )

    def along_replicates(self, name: str, start: int, stop: int) -> tuple[slice, ...]:
        """Return the index of a run of replicates in an output."""
        return tuple(
            slice(start, stop) if dim == REPLICATE else slice(None) for dim in self.dims(name)
        )

    @cached_property
    def values_per_replicate(self) -> int:
        """The numbers in one replicate, over all outputs and indicators."""
        return max((columns.stop for columns in self.columns.values()), default=0)

    def block_count(self, replicates: int) -> int:
        """Return how many blocks it takes to hold `replicates`."""
        return math.ceil(replicates / self.block_size)

    def first_block(self, chunk: int) -> int:
        """Return the number, within its cell, of a chunk's first block."""
        return chunk * self.chunk_replicates // self.block_size

    def chunk_counts(self, replicates: int) -> list[int]:
        """Return how many of `replicates` fall in each chunk."""
        full_chunks, rest = divmod(replicates, self.chunk_replicates)
        counts = [self.chunk_replicates] * full_chunks
        if rest:
            counts.append(rest)
        return counts
