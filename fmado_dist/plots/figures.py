"""What all figures share: panels, colours, text that stays text, and saving."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmado_dist._files import replacing
from fmado_dist.errors import InputError, one_of

MAX_PANELS = 36
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_SYMBOLS = {"lam": "λ", "theta": "θ", "mu": "μ", "sigma": "σ", "xi": "ξ", "power": "β"}
_SYMBOLS |= {f"{k}{i}": v + "₁₂"[i - 1] for k, v in _SYMBOLS.items() for i in (1, 2)}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"]


def literal(text: object) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def symbol(dim: str) -> str:
    return _SYMBOLS.get(dim, dim)


def caption(labels: dict[str, Any]) -> str:
    """Name a panel or a line by its labels."""
    parts = [
        literal(value) if isinstance(value, str) else f"{symbol(dim)} = {value:.4g}"
        for dim, value in labels.items()
    ]
    return ", ".join(parts)


def colours(count: int) -> list[Any]:
    if count <= len(_COLOURS):
        return _COLOURS[:count]
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))


def panels(count: int, title: str, columns: int | None = None) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, outside pyplot so that no screen is needed."""
    if count > MAX_PANELS:
        raise InputError(
            f"the figure would have {count:,} panels, past the limit of {MAX_PANELS}: "
            "select some cells, as in --select model=gumbel"
        )
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    size = (7.5, 4.8) if count == 1 else (4.2 * columns, 3.2 * rows + 0.6)
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title, fontsize=11)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure: Figure, out: str | os.PathLike[str]) -> None:
    kind = one_of("figure format", Path(out).suffix.lstrip(".").lower(), _FORMATS)
    with replacing(out) as scratch:
        figure.savefig(scratch, format=kind, dpi=130)
