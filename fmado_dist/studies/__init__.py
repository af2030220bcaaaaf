"""The built-in studies, by name."""

from __future__ import annotations

import importlib
from pathlib import Path

from fmado_dist.engine.spec.study import Study
from fmado_dist.engine.spec.user_code import load_reference
from fmado_dist.errors import InputError, one_of

# Each study's name, which is also its file's, with its folder.
BUILT_IN = {
    "madogram_variance": "madogram",
    "madogram_missingness": "madogram",
    "madogram_outliers": "madogram",
    "madogram_coverage": "madogram",
    "variance_surface": "madogram",
    "smith_madogram": "madogram",
    "student_maxima": "madogram",
    "pickands_error": "madogram",
    "w_madogram_variance": "madogram",
    "field_simulation": "spatial",
    "field_fit": "spatial",
    "power_correlation": "losses",
    "power_correlation_sites": "losses",
    "correlation_accuracy": "losses",
    "correlation_accuracy_grid": "losses",
    "portfolio_loss": "losses",
    "portfolio_fields": "losses",
    "failure_probability": "spatial",
    "model_comparison": "spatial",
}


def find_study(study: str | Study, folder: Path | None) -> Study:
    """Return a built-in study, a user's ``module:object``, or `study` itself."""
    if isinstance(study, Study):
        return study
    if isinstance(study, str) and ":" in study:
        found = load_reference(study, folder)
        if not isinstance(found, Study):
            raise InputError(f"{study!r} is a {type(found).__name__}, not a fmado_dist.Study")
        return found
    name = one_of("study", study, BUILT_IN)
    return importlib.import_module(f"{__name__}.{BUILT_IN[name]}.{name}").STUDY
