"""One replicate, computed here with nothing between the user and their study."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from fmado_dist._checks import whole
from fmado_dist.engine.cluster.threads import one_blas_thread
from fmado_dist.engine.results.tables import known_label
from fmado_dist.engine.spec.axes import Label
from fmado_dist.engine.spec.blocks import replicates_named
from fmado_dist.engine.spec.grid import MAX_REPLICATES, Grid
from fmado_dist.engine.spec.recipe import CellKernel, KernelError, Recipe, describe
from fmado_dist.engine.spec.study import REPLICATE
from fmado_dist.engine.spec.user_code import importable
from fmado_dist.errors import InputError, one_of


def replayed(grid: Grid, cell: Mapping[str, Label], replicate: int) -> dict[str, xr.DataArray]:
    layout = grid.layout
    if not layout.outputs:
        raise InputError(f"{layout.study} simulates nothing")
    labels = _whole_cell(grid, cell)
    block, offset = divmod(whole("replicate", replicate, 0, MAX_REPLICATES), layout.block_size)
    with importable(grid.folder), one_blas_thread():
        kernel = CellKernel(Recipe(grid.study, layout), grid.point(labels))
        try:
            values = kernel.replay(block)
        except KernelError:
            raise
        except Exception as error:
            which = replicates_named(block, layout.block_size)
            error.add_note(f"In cell ({describe(labels)}), {which}.")
            raise
    outputs = {}
    for name, array in values.items():
        dims = layout.summary_dims(name)
        one = np.take(array, offset, axis=layout.dims(name).index(REPLICATE))
        outputs[name] = xr.DataArray(one, {dim: layout.whole_axes[dim] for dim in dims}, dims, name)
    return outputs


def _whole_cell(grid: Grid, cell: Mapping[str, Label]) -> dict[str, Label]:
    """Check the labels of `cell`, and add those that are the only ones left."""
    given = {
        dim: known_label(dim, value, grid.labels[one_of("cell dimension", dim, grid.labels)])
        for dim, value in cell.items()
    }
    boxes = [box for box in grid.boxes if all(label in box[dim] for dim, label in given.items())]
    if not boxes:
        raise InputError(f"the experiment has no cell ({describe(given)})")
    labels = {}
    for dim in grid.layout.cell_dims:
        options = (
            [given[dim]] if dim in given else sorted({one for box in boxes for one in box[dim]})
        )
        if len(options) > 1:
            shown = ", ".join(map(str, options[:6])) + (", ..." if options[6:] else "")
            raise InputError(f"the cell needs a value of {dim}: one of {shown}")
        labels[dim] = options[0]
    return labels
