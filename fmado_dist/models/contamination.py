"""Outliers put into samples on the unit square."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats

CORNERS = {"top_left": (0.0, 0.95), "bottom_right": (0.95, 0.0)}
_CORNER_SIDE = 0.05


def contaminate(
    pairs: Floats, count: int, corner: str, aim: float | None, rng: np.random.Generator
) -> None:
    """Replace `count` points of each sample in `pairs`, of shape (samples, T, 2), by outliers.

    With no `aim` they are picked at random (Huber); otherwise they are the points nearest to
    (aim, aim) (adversarial). Outliers are uniform on a small square in `corner`.
    """
    by_chance = rng.random(pairs.shape[:2])
    score = by_chance if aim is None else np.square(pairs - aim).sum(axis=-1)
    victims = np.argsort(score, axis=1)[:, :count, None]
    outliers = np.add(CORNERS[corner], _CORNER_SIDE * rng.random((len(pairs), count, 2)))
    np.put_along_axis(pairs, victims, outliers, axis=1)
