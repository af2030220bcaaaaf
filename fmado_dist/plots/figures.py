"""What all figures share: panels, colours, text that stays text, and saving."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from fmado_dist._files import FilePath, replacing
from fmado_dist.errors import InputError, one_of

# Where to save a figure, if anywhere.
Out: TypeAlias = FilePath | None
# A place in a summary: one label for each of some dimensions.
Labels: TypeAlias = dict[str, Any]

MAX_PANELS = 36
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_GREEK = {"lam": "λ", "theta": "θ", "mu": "μ", "sigma": "σ", "xi": "ξ", "power": "β"}
_SUBSCRIPTS = {"": "", "1": "₁", "2": "₂"}
_SYMBOLS = {
    name + digit: letter + subscript
    for name, letter in _GREEK.items()
    for digit, subscript in _SUBSCRIPTS.items()
}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")


def literal(text: object) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def symbol(dim: str) -> str:
    """Write the name of a dimension as its Greek letter, if it has one."""
    return _SYMBOLS.get(dim, dim)


def caption(labels: Labels) -> str:
    """Name a panel or a line by its labels."""
    parts = []
    for dim, value in labels.items():
        if isinstance(value, str):
            parts.append(literal(value))
        else:
            parts.append(f"{symbol(dim)} = {value if isinstance(value, bool) else f'{value:.4g}'}")
    return ", ".join(parts)


def colours(count: int) -> list[ColorType]:
    """Return distinct colours for a few things, and a gradient for many."""
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    gradient = matplotlib.colormaps["viridis"]
    return list(gradient(np.linspace(0, 0.9, count)))


def panels(count: int, title: str, columns: int | None = None) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, outside pyplot so that no screen is needed."""
    if count > MAX_PANELS:
        raise InputError(
            f"the figure would have {count:,} panels, past the limit of {MAX_PANELS}: "
            "select some cells, as in --select model=gumbel"
        )
    columns = columns or _columns_for(count)
    rows = math.ceil(count / columns)
    size = (7.5, 4.8) if count == 1 else (4.2 * columns, 3.2 * rows + 0.6)
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title, fontsize=11)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _columns_for(count: int) -> int:
    if count <= 3:
        return count
    if count == 4:
        return 2
    if count <= 9:
        return 3
    return 4


def format_of(out: FilePath) -> str:
    """Return the format that the suffix of `out` names."""
    return one_of("figure format", Path(out).suffix.lstrip(".").lower(), _FORMATS)


def save(figure: Figure, out: FilePath) -> None:
    """Write `figure` in the format that the suffix of `out` names."""
    kind = format_of(out)
    with replacing(out) as scratch:
        figure.savefig(scratch, format=kind, dpi=130)
