"""Taking one chunk from the replicates that it has to those that it needs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist._backend import active_backend
from fmado_dist._checks import Floats
from fmado_dist.engine.spec.layout import Layout
from fmado_dist.engine.spec.recipe import CellKernel
from fmado_dist.engine.spec.study import REPLICATE
from fmado_dist.engine.store.chunk_files import BACKEND_CODES, ORIGIN, Record
from fmado_dist.engine.store.moments import PARTIAL_BLOCK, MomentTree, block_moments, node_levels


class _Origin(NamedTuple):
    """One block's `ORIGIN`."""

    digest: int
    backend: int
    mixed: int


@dataclass(frozen=True)
class GrowingChunk:
    """One cell's chunk, in memory.

    Attributes
    ----------
    number : int
        Its place among the chunks of its cell.
    before : Record or None
        The record of what it held when it was read.
    kept : dict
        The replicates of each output that the store keeps, at the chunk's full size.
    """

    layout: Layout
    number: int
    before: Record | None
    kept: dict[str, Floats]

    def extend(self, kernel: CellKernel, need: int) -> Record:
        """Simulate into `kept` up to `need` replicates, and return the record of them all.

        Blocks are always drawn whole, so a last block that was partly used is drawn again.
        """
        layout = self.layout
        size = layout.block_size
        have = self.before.count if self.before else 0
        full_blocks = have // size
        origin = _Origin(kernel.digest, BACKEND_CODES.index(active_backend()), mixed=0)
        origins = np.array([origin] * layout.block_count(need), dtype=ORIGIN)
        tree = MomentTree()
        if self.before:
            origins[:full_blocks] = self.before.origins[:full_blocks]
            levels = node_levels(full_blocks * size, size)
            tree.extend(levels, self.before.nodes[: len(levels)])

        for index in range(full_blocks, len(origins)):
            start = index * size
            stop = min(start + size, need)
            staying = max(have - start, 0) if self.kept else 0  # stored replicates never change
            salt = 0
            if staying and (old_origin := self._old_origin(index)) != origin:
                origins["mixed"][index] = 1
                if old_origin.digest != origin.digest:
                    # Another sampler would reuse the old replicates' random bits in new ones.
                    salt = origin.digest
            block = kernel.block(layout.first_block(self.number) + index, salt)
            block = self._place(block, start, stop, staying)
            level = 0 if stop - start == size else PARTIAL_BLOCK
            tree.extend([level], [block_summary(layout, block)])

        nodes = np.stack(tree.nodes)
        if not np.isfinite(nodes).all():
            raise kernel.failure("simulate returned an infinite or overflowing value")
        for name, values in self.kept.items():
            values[layout.along_replicates(name, need, layout.chunk_replicates)] = np.nan
        return Record(count=need, origins=origins, nodes=nodes)

    def _old_origin(self, index: int) -> _Origin:
        assert self.before is not None
        return _Origin(*self.before.origins[index].item())

    def _place(
        self, block: dict[str, Floats], start: int, stop: int, staying: int
    ) -> dict[str, Floats]:
        """Put a block into `kept` from `start` to `stop`, but for its first `staying` replicates.

        Return the replicates that the chunk then has in that range.
        """
        along = self.layout.along_replicates
        placed = {name: values[along(name, 0, stop - start)] for name, values in block.items()}
        for name, kept in self.kept.items():
            new = block[name][along(name, staying, stop - start)]
            kept[along(name, start + staying, stop)] = new
            if staying:
                placed[name] = kept[along(name, start, stop)]
        return placed


def block_summary(layout: Layout, block: dict[str, Floats]) -> Floats:
    """Return the moments of a block, with the values of all its outputs side by side."""
    parts = []
    for name, values in block.items():
        axis = layout.dims(name).index(REPLICATE)
        leading = math.prod(values.shape[:axis])
        three_axes = np.ascontiguousarray(values).reshape(leading, values.shape[axis], -1)
        parts.append(block_moments(three_axes))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
