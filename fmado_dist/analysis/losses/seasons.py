"""Simulated seasons of a reduced portfolio, and each place's part in them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats
from fmado_dist._files import FilePath
from fmado_dist.engine.cluster.graphs import in_waves
from fmado_dist.engine.results.datasets import open_results
from fmado_dist.engine.store.stages import ARRAY, Stages, stage_name
from fmado_dist.engine.store.storage import StorePath
from fmado_dist.errors import InputError, RunError
from fmado_dist.experiment import Experiment
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.models.gev import shaped, shaped_slope
from fmado_dist.theory.insured import InsuredPlaces
from fmado_dist.theory.reduction import Reduction

MAX_SIMULATED_VALUES = 250_000_000  # seasons times centres, held in single precision
_RAREST_MOVED = 30.0  # Gumbel value, past which a heavier tail would overflow


class RunOptions(TypedDict, total=False):
    """The keywords of `Experiment.run`."""

    workers: int | None
    scheduler: str | None
    cluster: FilePath | None
    progress: bool
    storage_options: Mapping[str, Any] | None
    stall_timeout: float | None
    dashboard: bool
    time_limit: float | None


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """How many seasons to simulate, and where to keep them: in a `store`, or as `stages`."""

    replicates: int
    seed: int
    store: StorePath | None = None
    running: RunOptions | None = None
    stages: Stages | None = None

    def results(self, study: str, field: GaussianField, **settings: Any) -> xr.Dataset:
        """Return a study's results lazily: to be computed in memory, or read from a run."""
        table = {"name": type(field), **field.parameters}
        experiment = Experiment(
            study, seed=self.seed, replicates=self.replicates, field=table, **settings
        )
        running = self.running or {}
        if self.store is None:
            if running:
                raise InputError(f"{', '.join(running)} need a store")
            results = experiment.to_dataset()
        else:
            experiment.run(self.store, **running)
            results = open_results(self.store, storage_options=running.get("storage_options"))
        # A store may hold other fields, and more replicates than were asked for.
        return results.sel(field=field.name).isel(replicate=slice(self.replicates))

    def gumbel_at(self, field: GaussianField, centres: Floats) -> Floats:
        """Return the field on the Gumbel scale, as (seasons, centres)."""
        if self.replicates * len(centres) > MAX_SIMULATED_VALUES:
            raise InputError(
                f"{self.replicates:,} seasons at {len(centres):,} centres are past the limit of "
                f"{MAX_SIMULATED_VALUES:,} values: lower `replicates` or `centres`"
            )
        lazy = self.results("portfolio_fields", field, centres=centres.tolist())["gumbel"].data
        tasks = lazy.astype(np.float32).to_delayed().ravel().tolist()
        ends = np.cumsum([0, *lazy.chunks[0]]).tolist()
        names = [
            stage_name("seasons", field, centres, self.seed, ends[index : index + 2])
            for index in range(len(tasks))
        ]
        stages = self.stages or Stages()
        gumbel = np.empty(lazy.shape, np.float32)
        lacking = []
        for index, name in enumerate(names):
            if content := stages.load(name):
                gumbel[ends[index] : ends[index + 1]] = ARRAY.decode(content)
            else:
                lacking.append(index)
        blocks = in_waves([tasks[index] for index in lacking], "blocks of seasons")
        for index, block in zip(lacking, blocks, strict=True):
            if np.isnan(block).any():
                raise RunError(f"the field {field!r} could not be simulated")
            gumbel[ends[index] : ends[index + 1]] = block
            stages.save(names[index], ARRAY.encode(block))
        return gumbel  # type: ignore[return-value]


@dataclass(frozen=True)
class Seasons:
    """The field at the centres of a `reduction`, as (seasons, centres)."""

    insured: InsuredPlaces
    reduction: Reduction
    tables: Floats
    gumbel: Floats

    @functools.cached_property
    def loss(self) -> Floats:
        """The total loss of each season."""
        total = np.zeros(len(self.gumbel))
        for table, gumbel in zip(self.tables, self.gumbel.T, strict=True):
            below, beyond = self.insured.grid.locate(gumbel.astype(float))
            total += table[below] + beyond * np.diff(table)[below]
        return total

    @property
    def mean(self) -> float:
        """The exact mean of the loss."""
        return float(np.sum(self.tables @ self.insured.grid.weights))

    def with_margins_moved(self, changes: Floats) -> tuple[Seasons, bool]:
        """Return the same seasons, with `changes` (places, 3) to each place's μ, log σ and ξ.

        Return too whether the loss then has a mean.
        """
        insured = self.insured
        moved = dataclasses.replace(
            insured,
            location=insured.location + changes[:, 0],
            scale=insured.scale * np.exp(changes[:, 1]),
            shape=insured.shape + changes[:, 2],
        )
        tables = self.reduction.tables(moved, np.minimum(insured.grid.nodes, _RAREST_MOVED))
        return dataclasses.replace(self, tables=tables), moved.growth < 1

    def parts_of_places(self, weights: Floats) -> tuple[Floats, Floats]:
        """Split the mean loss, and sums of the seasons' losses with `weights`, among the places.

        Return each place's part (places, sums), and its slopes in the place's μ, log σ and ξ
        (places, 3, sums). The mean is the first sum.
        """
        insured = self.insured
        nodes = insured.grid.nodes
        parts = np.empty((len(insured), 1 + len(weights)))
        slopes = np.empty((len(insured), 3, 1 + len(weights)))
        counted = np.flatnonzero(weights.any(axis=0))
        for centre, members in self.reduction.members():
            at_nodes = self._weights_at_nodes(self.gumbel[counted, centre], weights[:, counted])
            for rows in insured.in_parts(members):
                tables = insured.tables(rows, nodes)
                parts[rows] = tables @ at_nodes
                # A parameter moves the gust as a change of the Gumbel value would.
                shape = insured.shared_shape(rows)
                per_gust = np.gradient(tables, nodes, axis=1) * np.exp(-shape * nodes)
                slopes[rows, 0] = per_gust @ at_nodes / insured.scale[rows, None]
                slopes[rows, 1] = (per_gust * shaped(shape, nodes)) @ at_nodes
                slopes[rows, 2] = (per_gust * shaped_slope(shape, nodes)) @ at_nodes
        return parts, slopes

    def _weights_at_nodes(self, gumbel: Floats, weights: Floats) -> Floats:
        grid = self.insured.grid
        below, beyond = grid.locate(gumbel.astype(float))
        ends = np.concatenate([below, below + 1])
        shares = np.concatenate([1 - beyond, beyond])
        columns = [np.bincount(ends, np.tile(one, 2) * shares, grid.nodes.size) for one in weights]
        return np.stack([grid.weights, *columns], axis=1)
