"""Fits as stages of a longer analysis."""

from __future__ import annotations

from typing import Any

import xarray as xr

from fmado_dist.analysis.spatial.fit_json import fit_of_json
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.analysis.spatial.max_stable import fit_max_stable
from fmado_dist.engine.cluster.activity import remark
from fmado_dist.engine.store.stages import Codec, Stages, stage_name

# All the pairs of 1,000 sites. More take minutes for each model, and tell no more.
MAX_PAIRS_OF_COMMANDS = 500_000

_FIT: Codec[MaxStableFit] = Codec(lambda fit: fit._as_json().encode(), fit_of_json)


def kept_fit(stages: Stages, sites: xr.DataArray, model: Any, **options: Any) -> MaxStableFit:
    """Do as `fit_max_stable`, unless `stages` has that fit of these maxima (time, site)."""
    names = sorted(map(str, sites.coords))
    labels = [sites[name].values for name in names]
    meaning = [sites.attrs.get(key) for key in ("units", "block")]
    return stages.keep(
        stage_name("fit", sites.values, names, *labels, meaning, model, options),
        lambda: fit_max_stable(sites, model, **options),
        _FIT,
        on_reuse=lambda: remark("An earlier run has kept this fit."),
    )
