"""The built-in studies, by name."""

from __future__ import annotations

import importlib
from pathlib import Path

from fmado_dist.engine.study import Study
from fmado_dist.engine.user_code import load_reference
from fmado_dist.errors import InputError, one_of

BUILT_IN = (
    "madogram_variance",
    "madogram_missingness",
    "madogram_outliers",
    "madogram_coverage",
    "variance_surface",
    "smith_madogram",
    "student_maxima",
    "pickands_error",
    "field_simulation",
    "field_fit",
    "power_correlation",
    "power_correlation_sites",
    "correlation_accuracy",
    "correlation_accuracy_grid",
    "portfolio_loss",
    "failure_probability",
    "model_comparison",
)


def find_study(study: str | Study, folder: Path | None) -> Study:
    """Return a built-in study, a user's ``module:object``, or `study` itself."""
    if isinstance(study, Study):
        return study
    if isinstance(study, str) and ":" in study:
        found = load_reference(study, folder)
        if not isinstance(found, Study):
            raise InputError(f"{study!r} is a {type(found).__name__}, not a fmado_dist.Study")
        return found
    return importlib.import_module(f"{__name__}.{one_of('study', study, BUILT_IN)}").STUDY
