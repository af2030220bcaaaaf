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

# The defaults, which are the values of Koch (2024).
_PUBLISHED = {"mu": 25.71, "sigma": 3.03, "xi": -0.12, "power": 10}


def _damage(cell: Cell, suffix: str) -> Damage:
    return Damage(
        location=cell[f"mu{suffix}"],
        scale=cell[f"sigma{suffix}"],
        shape=cell[f"xi{suffix}"],
        power=cell[f"power{suffix}"],
    )


def _mean(damage: Damage) -> float:
    in_units, _ = mean_and_variance(damage)
    return in_units * np.exp(damage.log_unit)


def correlation_study(name: str, suffixes: Sequence[str]) -> Study:
    """Return the study in which the two sites' axes end in these `suffixes`."""

    def damages(cell: Cell) -> list[Damage]:
        field = cell["field"]
        if not isinstance(field, GaussianField) or not field.is_isotropic:
            raise InputError("the field must be isotropic")
        return [_damage(cell, suffix) for suffix in suffixes]

    def exact(cell: Cell) -> dict[str, Floats]:
        field = cell["field"]
        first, second = damages(cell)
        margins = [GEV(damage.location, damage.scale, damage.shape) for damage in (first, second)]
        lags = field.lags_of(cell["distance"])
        moments = moments_of_pairs(field, margins, (first.power, second.power), lags)
        return {
            "correlation": moments.correlation,
            "covariance": moments.covariance,
            "product_moment": moments.covariance + _mean(first) * _mean(second),
        }

    distinct_suffixes = dict.fromkeys(suffixes)  # two sites with one suffix share their axes
    margin_axes = [
        Axis(key + suffix, default=value, positive=key == "sigma")
        for key, value in _PUBLISHED.items()
        for suffix in distinct_suffixes
    ]
    return Study(
        name=name,
        axes=[spatial.FIELD_AXIS, *margin_axes, Axis("distance", low=0, whole=True)],
        exact=exact,
        exact_dims=dict.fromkeys(("correlation", "covariance", "product_moment"), ("distance",)),
        check=damages,
    )


STUDY = correlation_study("power_correlation", ("", ""))
