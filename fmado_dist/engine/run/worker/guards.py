"""Catching the usual silent mistakes in a user's study, at the cost of a few blocks in a run."""

from __future__ import annotations

import contextlib
import dataclasses
import pickle
import random
from typing import Any

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.run.worker.watch import WatchedKernel
from fmado_dist.engine.spec.fingerprint import CodeSurvey
from fmado_dist.engine.spec.recipe import CellKernel, KernelError, Recipe, describe
from fmado_dist.errors import RunError


def _state(generator: Any) -> bytes:
    return pickle.dumps(generator) if not isinstance(generator, random.SystemRandom) else b""


def _global_state() -> tuple[Any, ...]:
    """Return something that moves with each draw from NumPy's global generator."""
    _, key, position, *_ = np.random.get_state()  # noqa: NPY002
    return key[0], position


def _are_alike(first: dict[str, Floats], second: dict[str, Floats]) -> bool:
    return all(is_alike(first[name], second[name]) for name in first)


def is_alike(first: Floats, second: Floats) -> bool:
    """Compare results, overlooking what another processor may change."""
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return np.allclose(first, second, rtol=1e-6, atol=1e-9 * size, equal_nan=True)


def _stays_in_place(usual: Floats, turned: Floats, axis: int) -> bool:
    """Tell values that ignore the order of their labels. Symmetric ones show nothing."""
    is_symmetric = is_alike(usual, np.flip(usual, axis))
    return is_alike(usual, turned) and not is_symmetric


class Guards:
    """One worker's checks of one study. Each is made at most once.

    `reordered` has the whole axes that were declared or listed in another order than sorted.
    """

    def __init__(self, recipe: Recipe, reordered: list[str]) -> None:
        self._recipe = recipe
        self._reordered = reordered
        survey = CodeSurvey([recipe.study.simulate], folder=None, reads_data=False)
        self._generators = survey.generators
        self._states = {name: _state(one) for name, one in self._generators.items()}
        self._global_state = _global_state()
        self._made: set[str] = set()

    def before_writing(self, kernel: WatchedKernel, is_first: bool) -> list[str]:
        """Check a kernel that has just been used. Return warnings, or raise."""
        for name, generator in self._generators.items():
            if _state(generator) != self._states[name] and self._differs(kernel, "held"):
                raise RunError(
                    f"simulate draws from its own generator `{name}`. Each worker has a copy of "
                    "it, so replicates would repeat: draw from the argument `rng` instead"
                )
        cautions = []
        has_moved = _global_state() != self._global_state
        causes = {"first": is_first, "global": has_moved, "unused": not kernel.has_used_rng}
        with contextlib.suppress(KernelError):  # failures are reported in their own right
            for cause in [cause for cause, holds in causes.items() if holds]:
                cautions += self._of_randomness(kernel, cause)
            if is_first and not cautions and kernel.latest_values and "order" not in self._made:
                self._made.add("order")
                cautions += self._of_order(kernel)
        return cautions

    def _differs(self, kernel: CellKernel, cause: str) -> bool:
        """Draw one block twice, unless that has shown no fault for this `cause` before."""
        if cause in self._made:
            return False
        index = kernel.latest_block
        with contextlib.suppress(KernelError):
            if not _are_alike(kernel.latest_values or kernel.block(index), kernel.block(index)):
                return True
        self._made.add(cause)
        return False

    def _of_randomness(self, kernel: CellKernel, cause: str) -> list[str]:
        if cause in self._made or not kernel.latest_values:
            return []
        if self._differs(kernel, cause):
            self._made |= {"first", "global", "unused"}
            return [
                "simulate gives other results from the same `rng`. Unless they are timings, draw "
                "from `rng` alone: otherwise seeds, replay and common random numbers do not hold"
            ]
        if cause == "unused":
            return [
                f"simulate does not use `rng` in cell ({describe(kernel.point)}), so all its "
                "blocks are the same: do not seed a generator of your own"
            ]
        return []

    def _of_order(self, kernel: CellKernel) -> list[str]:
        """Find the functions whose results stay where they are when an axis is turned round."""
        cautions = []
        layout = self._recipe.layout
        for dim in self._reordered:
            axes = layout.whole_axes | {dim: layout.whole_axes[dim][::-1]}
            recipe = Recipe(self._recipe.study, dataclasses.replace(layout, whole_axes=axes))
            turned = CellKernel(recipe, kernel.point)
            pairs = [(kernel.latest_values, turned.block(kernel.latest_block))]
            if layout.exact:
                pairs.append((kernel.exact(), turned.exact()))
            deaf = [
                name
                for usual, other in pairs
                for name in usual
                if dim in layout.dims(name)
                and _stays_in_place(usual[name], other[name], layout.dims(name).index(dim))
            ]
            if deaf:
                cautions.append(
                    f"{deaf[0]} is returned in a fixed order, and is labelled along {dim} in "
                    f"sorted order: {layout.whole_axes[dim]}. If that is not the study's order, "
                    f"the labels are swapped. Return a dict by label, or follow cell[{dim!r}]"
                )
        return cautions
