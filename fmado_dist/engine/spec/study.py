"""A study: the only thing that the engine runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from fmado_dist._checks import whole
from fmado_dist.engine.spec.axes import Axis, Columns, Option, TableAxis
from fmado_dist.errors import InputError, one_of

Cell: TypeAlias = Mapping[str, Any]

REPLICATE = "replicate"
ENGINE_KEYS = ("study", "seed", "replicates", "keep", "precision", "chunk_replicates")
STATISTICS = (
    "n_replicates",
    "mean",
    "mean_se",
    "variance",
    "variance_se",
    "bias",
    "mse",
    "scaled_variance",
    "scaled_variance_se",
)
RESERVED_NAMES = frozenset([*ENGINE_KEYS, *STATISTICS, REPLICATE, "status", "n_done", "ledger"])


@dataclass(frozen=True)
class Output:
    """An array that a study's kernel returns.

    Parameters
    ----------
    dims : sequence of str
        Its dimensions in order: ``"replicate"`` and any of the whole axes.
    truth : str, optional
        The exact value that it estimates. Summaries then give its bias and mse.
    scale : str, optional
        The axis that its variance is multiplied by, giving ``scaled_variance``.
    limit : str, optional
        The exact value to set beside that variance.
    """

    dims: Sequence[str] = (REPLICATE,)
    truth: str | None = field(default=None, kw_only=True)
    scale: str | None = field(default=None, kw_only=True)
    limit: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Study:
    """A kind of Monte Carlo experiment.

    The functions receive a *cell*: a dict from each axis and option to its value there.

    Parameters
    ----------
    name : str
    stream_version : int
        Raise it when `simulate` turns the same random numbers into other results.
    axes : sequence of Axis and Option
        In the order of the results' dimensions.
    outputs : dict of Output
        The first is the one that tables show and `precision` watches.
    simulate : callable
        ``simulate(cell, rng, n)`` returns a dict with `n` replicates of each output, or
        the array itself if there is one output. NaN marks a replicate without a result.
    exact : callable, optional
        ``exact(cell)`` returns a dict of exact values.
    exact_dims : dict, optional
        The whole axes that each exact value runs over.
    block_size : int
        Replicates drawn from one generator in one call. It is part of the random stream.
    seconds : callable, optional
        ``seconds(cell)`` is the rough time of one replicate, for sizing chunks.
    canary : callable, optional
        ``canary(cell, rng)`` returns a few cheap draws that change when the sampler does.
    check : callable, optional
        ``check(cell)`` raises ValueError for values that do not go together.
    """

    name: str
    axes: Sequence[Option | TableAxis | Columns]
    stream_version: int = 1
    outputs: Mapping[str, Output] = field(default_factory=dict)
    simulate: Callable[[Cell, np.random.Generator, int], Any] | None = None
    exact: Callable[[Cell], Mapping[str, Any]] | None = None
    exact_dims: Mapping[str, Sequence[str]] = field(default_factory=dict)
    block_size: int = 64
    seconds: Callable[[Cell], float] | None = None
    canary: Callable[[Cell, np.random.Generator], Any] | None = None
    check: Callable[[Cell], object] | None = None

    def __post_init__(self) -> None:
        try:
            self._check_declaration()
        except InputError as error:
            raise InputError(f"study {self.name!r}: {error}") from None

    @property
    def cell_dims(self) -> list[str]:
        """The dimensions along which each cell has one value."""
        dims = []
        for axis in self.axes:
            if isinstance(axis, TableAxis):
                dims += [axis.name, axis.sweep] if axis.sweep else [axis.name]
            elif isinstance(axis, Axis) and not axis.whole:
                dims.append(axis.name)
        return dims

    def _check_declaration(self) -> None:
        whole("block_size", self.block_size, 1, 2**20)
        whole("stream_version", self.stream_version)
        if not all(isinstance(axis, Option | TableAxis | Columns) for axis in self.axes):
            raise InputError("axes must be a list of Axis and Option")
        for name in ("seconds", "canary", "check"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise InputError(f"`{name}` must be a function of the cell")
        if not isinstance(self.outputs, Mapping) or not all(
            isinstance(output, Output) for output in self.outputs.values()
        ):
            raise InputError("outputs must map names to Output")
        if not self.cell_dims:
            raise InputError("it needs an axis that is not `whole`")
        if bool(self.outputs) != callable(self.simulate):
            raise InputError("`outputs` and `simulate` go together")
        if bool(self.exact_dims) != callable(self.exact):
            raise InputError("`exact` and `exact_dims` go together")
        if not (self.outputs or self.exact_dims):
            raise InputError("it needs outputs or exact values")
        sweeps = [axis.sweep for axis in self.axes if isinstance(axis, TableAxis) and axis.sweep]
        names = [*(axis.name for axis in self.axes), *sweeps, *self.outputs, *self.exact_dims]
        taken = RESERVED_NAMES | {f"{stat}_{name}" for stat in STATISTICS for name in self.outputs}
        for name in names:
            if not name.isidentifier() or name.startswith("_"):
                raise InputError(f"{name!r} is not a valid name")
            if name in taken or names.count(name) > 1:
                raise InputError(f"the name {name!r} is taken")
        self._check_dims()

    def _check_dims(self) -> None:
        axes = [axis for axis in self.axes if isinstance(axis, Axis)]
        whole_axes = [axis.name for axis in axes if axis.whole]
        whole_axes += [axis.dim for axis in self.axes if isinstance(axis, Columns)]
        for name, dims in self.exact_dims.items():
            for dim in dims:
                one_of(f"whole axis in {name}", dim, whole_axes)
        for name, output in self.outputs.items():
            if list(output.dims).count(REPLICATE) != 1:
                raise InputError(f"the dims of {name} must hold {REPLICATE!r} once")
            for dim in output.dims:
                one_of(f"whole axis in {name}", dim, [*whole_axes, REPLICATE])
            for exact in filter(None, (output.truth, output.limit)):
                dims = self.exact_dims[one_of("exact value", exact, self.exact_dims)]
                if [dim for dim in output.dims if dim in dims] != list(dims):
                    raise InputError(f"the dims of {exact} must be among those of {name}, in order")
            if output.scale is not None:
                numeric = [axis.name for axis in axes if not (axis.whole or axis.choices)]
                one_of("axis to scale by", output.scale, numeric)
