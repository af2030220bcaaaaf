"""The exact correlation of powers at two sites with the same margins."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Axis
from fmado_dist.engine.spec.study import Cell, Study
from fmado_dist.errors import InputError
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.models.gev import GEV
from fmado_dist.studies.spatial import common as spatial
from fmado_dist.theory.damage import Damage
from fmado_dist.theory.hoeffding import mean_and_variance
from fmado_dist.theory.power_correlation import moments_of_pairs

_PUBLISHED = {"mu": 25.71, "sigma": 3.03, "xi": -0.12, "power": 10}


def correlation_study(name: str, suffixes: Sequence[str]) -> Study:
    """Return the study in which the two sites' axes end in these `suffixes`."""

    def damages(cell: Cell) -> list[Damage]:
        if not isinstance(cell["field"], GaussianField) or not cell["field"].is_isotropic:
            raise InputError("the field must be isotropic")
        return [Damage(*(cell[key + suffix] for key in _PUBLISHED)) for suffix in suffixes]

    def exact(cell: Cell) -> dict[str, Floats]:
        pair, field = damages(cell), cell["field"]
        margins = [GEV(one.location, one.scale, one.shape) for one in pair]
        correlation, product = moments_of_pairs(
            field, margins, [one.power for one in pair], field.lags_of(cell["distance"])
        )
        means = np.prod([mean_and_variance(one)[0] * np.exp(one.log_unit) for one in pair])
        covariance = correlation * product
        return {
            "correlation": correlation,
            "covariance": covariance,
            "product_moment": covariance + means,
        }

    margin_axes = [
        Axis(key + suffix, default=value, positive=key == "sigma")
        for key, value in _PUBLISHED.items()
        for suffix in dict.fromkeys(suffixes)
    ]
    return Study(
        name=name,
        axes=[spatial.FIELD_AXIS, *margin_axes, Axis("distance", low=0, whole=True)],
        exact=exact,
        exact_dims=dict.fromkeys(("correlation", "covariance", "product_moment"), ("distance",)),
        check=damages,
    )


STUDY = correlation_study("power_correlation", ("", ""))
