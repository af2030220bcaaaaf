"""Warning of something in the user's data, from any depth inside a reader."""

from __future__ import annotations

import inspect
import warnings

from fmado_dist.errors import DataWarning


def warn_of_data(message: str) -> None:
    """Give a `DataWarning` that points at the line which called the package."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("fmado_dist."):
        level += 1
        frame = frame.f_back
    warnings.warn(message, DataWarning, stacklevel=level)
