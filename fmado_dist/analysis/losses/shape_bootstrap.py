"""How the pooled shape of site-wise margins errs, from records simulated under the fit.

A record that lacks a great storm gives a low shape and a small jackknife error together, and a
high power magnifies both. Simulated records do not depend on that luck.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.fitting.margins.pooled import fit_pooled
from fmado_dist.models.gev import GEV

_RECORDS = 60
_MOST_SITES = 100
_LONGEST_RECORD = 100  # years, past which the jackknife is enough


class ShapeError(NamedTuple):
    """The factor by which the jackknife falls short, and by how much the shape is too low."""

    widening: float = 1.0
    shortfall: float = 0.0


def shape_error(fit: MaxStableFit) -> ShapeError:
    """Refit the margins to records from the fitted field, at up to 100 of its sites."""
    if fit._sitewise is None or "shape" in fit.fixed or fit.n_years > _LONGEST_RECORD:
        return ShapeError()
    rng = np.random.default_rng(0)
    places = fit._sitewise.places
    some = np.lexsort(places.T)[rng.permutation(len(places))[:_MOST_SITES]]
    location, scale, _ = fit._margins_at(None).values[:, some]
    shape = fit.params["shape"]
    z = fit.field.sample(places[some], _RECORDS * fit.n_years, rng)
    records = GEV(location, scale, shape).from_frechet(z).reshape(_RECORDS, fit.n_years, -1)
    shapes = np.array([fit_pooled(record.T, one_shape=True).point[0, 2] for record in records])
    own_error = np.linalg.norm(fit._yearly_changes()[list(fit.params).index("shape")])
    return ShapeError(max(1.0, shapes.std(ddof=1) / own_error), max(0.0, shape - shapes.mean()))
