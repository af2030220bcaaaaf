"""Reading the JSON of a saved max-stable fit."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from fmado_dist._files import FilePath
from fmado_dist.analysis.spatial.fit_result import FORMAT_KEY, FORMAT_VERSION, MaxStableFit
from fmado_dist.errors import InputError
from fmado_dist.models.fields.registry import FIELDS


def read_json_fit(path: FilePath) -> MaxStableFit:
    """Read a fit that `MaxStableFit.save` wrote."""
    try:
        fit = fit_of_json(Path(path).read_bytes())
        if fit.model in FIELDS:
            _check_parameters(fit)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a saved fit: {type(error).__name__}: {error}") from None
    if fit.model not in FIELDS:
        raise InputError(
            f"{path} is a fit of the field {fit.model!r}, which is not built in: define it with "
            "register_field before loading"
        )
    return fit


def fit_of_json(content: bytes) -> MaxStableFit:
    """Return the fit in a JSON text, unchecked."""
    fields = json.loads(content)
    version = fields.pop(FORMAT_KEY)
    # Each version adds fields to the one before, and those have defaults.
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"its format version {version} needs a newer fmado_dist")
    return MaxStableFit(**fields)


def _check_parameters(fit: MaxStableFit) -> None:
    """Raise unless the parameters make a field, and the covariance has their size."""
    size = len(fit.params)
    np.array(fit.covariance, dtype=float).reshape(size, size)
    _ = fit.field
    if fit.margins == "sitewise":
        fit.gev()
