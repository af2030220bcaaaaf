"""An experiment's settings, checked and put in order."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from fmado_dist._checks import Interval, real, whole
from fmado_dist.engine.spec.axes import MAX_CELLS, Axis, Columns, Entry, Label, TableAxis
from fmado_dist.engine.spec.chunking import check_chunks, choose_chunk
from fmado_dist.engine.spec.layout import Layout
from fmado_dist.engine.spec.recipe import Point, Recipe, describe
from fmado_dist.engine.spec.study import ENGINE_KEYS, Study
from fmado_dist.errors import InputError, one_of, unknown

Box: TypeAlias = dict[str, list[Label]]  # every combination of these labels is a cell

MAX_REPLICATES = 10**9


class Grid:
    """The cells that an experiment asks for. Nothing here depends on the order of the file."""

    def __init__(self, study: Study, settings: Mapping[str, Any], folder: Path | None) -> None:
        known = [*ENGINE_KEYS, *(axis.name for axis in study.axes)]
        for key in settings:
            if key not in known:
                raise unknown("key", key, known)
        self.study = study
        self.labels: dict[str, list[Label]] = {}
        self.entries: dict[str, dict[str, Entry]] = {}
        self.boxes: list[Box] = [{}]
        options, whole_axes = self._read_axes(settings, folder)
        whole("the number of cells", math.prod(map(len, self.labels.values())), 1, MAX_CELLS)
        self.cell_count = sum(math.prod(map(len, box.values())) for box in self.boxes)

        self.replicates, self.precision = self._read_effort(settings)
        self.layout = Layout(
            study=study.name,
            seed=whole("seed", settings.get("seed", 0), 0, 2**63 - 1),
            keep=one_of("value of keep", settings.get("keep", "all"), ("all", "summary")),
            options=options,
            cell_dims=study.cell_dims,
            whole_axes=whole_axes,
            outputs={
                n: dataclasses.replace(o, dims=list(o.dims)) for n, o in study.outputs.items()
            },
            exact={name: list(dims) for name, dims in study.exact_dims.items()},
            block_size=study.block_size,
            chunk_replicates=study.block_size,
        )
        self._check_cells()
        self.asked_chunk = settings.get("chunk_replicates")
        if self.asked_chunk is not None:
            self.asked_chunk = whole("chunk_replicates", self.asked_chunk, 1, 2**24)
        chunk = choose_chunk(
            self.layout, self.cell_count, self.replicates, self._slowest(), self.asked_chunk
        )
        self.layout = dataclasses.replace(self.layout, chunk_replicates=chunk)
        check_chunks(self.layout, self.cell_count, self.replicates)

    def _read_axes(
        self, settings: Mapping[str, Any], folder: Path | None
    ) -> tuple[dict[str, Any], dict[str, list[Label]]]:
        options: dict[str, Any] = {}
        whole_axes = {}
        for axis in self.study.axes:
            given = settings.get(axis.name, axis.default)
            if given is None:
                raise InputError(f"the study {self.study.name} needs `{axis.name}`")
            if isinstance(axis, TableAxis):
                self._add_table(axis, axis.read(given, folder))
            elif isinstance(axis, Columns):
                options[axis.name] = axis.read(given, folder)
                whole_axes[axis.dim] = options[axis.name][axis.dim]
            elif not isinstance(axis, Axis):
                options[axis.name] = axis.read_one(given)
            elif axis.whole:
                whole_axes[axis.name] = axis.read(given)
            else:
                self.labels[axis.name] = axis.read(given)
                self.boxes = [{**box, axis.name: self.labels[axis.name]} for box in self.boxes]
        return options, whole_axes

    def _add_table(self, axis: TableAxis, rows: list[tuple[Entry, list[Label]]]) -> None:
        self.entries[axis.name] = {entry.label: entry for entry, _ in rows}
        self.labels[axis.name] = list(self.entries[axis.name])
        parts: list[Box] = [{axis.name: self.labels[axis.name]}]
        if axis.sweep:
            self.labels[axis.sweep] = sorted({value for _, values in rows for value in values})
            parts = [{axis.name: [entry.label], axis.sweep: values} for entry, values in rows]
        self.boxes = [{**box, **part} for box in self.boxes for part in parts]

    def _read_effort(self, settings: Mapping[str, Any]) -> tuple[int, float | None]:
        if not self.study.outputs:
            for key in settings.keys() & {"replicates", "precision"}:
                raise InputError(f"{self.study.name} simulates nothing: remove `{key}`")
            return 0, None
        if "replicates" not in settings:
            raise InputError("the experiment needs `replicates`")
        precision = settings.get("precision")
        if precision is not None:
            precision = real("precision", precision, Interval(0, 1, open_low=True, open_high=True))
        return whole("replicates", settings["replicates"], 1, MAX_REPLICATES), precision

    def _check_cells(self) -> None:
        if self.study.check is None:
            return
        recipe = Recipe(self.study, self.layout)
        for point in self.points():
            _at_point(self.study.check, recipe, point)

    def _slowest(self) -> float | None:
        if self.study.seconds is None:
            return None
        recipe = Recipe(self.study, self.layout)
        return max(_at_point(self.study.seconds, recipe, point) for point in self.corners())

    def point(self, labels: Mapping[str, Label]) -> Point:
        """Return the point with these labels."""
        return {
            dim: self.entries[dim][str(label)] if dim in self.entries else label
            for dim, label in labels.items()
        }

    def points(self) -> Iterator[Point]:
        """Yield every cell that is asked for."""
        for box in self.boxes:
            for labels in itertools.product(*box.values()):
                yield self.point(dict(zip(box, labels, strict=True)))

    def corners(self) -> list[Point]:
        """Return the first and last cells of up to 16 boxes, to stand for the grid."""
        boxes = self.boxes[:: -(-len(self.boxes) // 16)]
        return [
            self.point({dim: labels[end] for dim, labels in box.items()})
            for box in boxes
            for end in (0, -1)
        ]

    def settings(self) -> dict[str, Any]:
        """Return the experiment in plain form, with its defaults filled in."""
        layout = self.layout
        plain: dict[str, Any] = {"study": layout.study, "seed": layout.seed, "keep": layout.keep}
        plain |= {"replicates": self.replicates} if self.replicates else {}
        plain |= {"precision": self.precision} if self.precision else {}
        values = {**layout.options, **layout.whole_axes, **self.labels}
        for axis in self.study.axes:
            is_table = isinstance(axis, TableAxis)
            plain[axis.name] = self._tables(axis) if is_table else values[axis.name]
        return plain

    def _tables(self, axis: Any) -> list[dict[str, Any]]:
        swept = {box[axis.name][0]: box.get(axis.sweep) for box in self.boxes}
        return [
            {"label": label}
            | ({"name": entry.name} if axis.kind else {})
            | dict(entry.parameters)
            | ({axis.sweep: swept[label]} if axis.sweep else {})
            for label, entry in self.entries[axis.name].items()
        ]


def _at_point(function: Callable[[Any], Any], recipe: Recipe, point: Point) -> Any:
    """Call one of a study's functions of the cell, naming the cell if it fails."""
    try:
        return function(recipe.cell(point))
    except ValueError as error:
        raise InputError(f"cell ({describe(point)}): {error}") from None
    except Exception as error:
        raise InputError(f"cell ({describe(point)}): {type(error).__name__}: {error}") from error
