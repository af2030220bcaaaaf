"""One model of a record's dependence, and what it gives at distances on the sphere."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, Ints
from fmado_dist.analysis.losses.correlate.record import Record
from fmado_dist.analysis.losses.correlation import lags_towards, stationary_field
from fmado_dist.analysis.losses.wind_correlation import curve_of, in_short_records
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.analysis.spatial.max_stable import fit_max_stable
from fmado_dist.errors import InputError, MisfitWarning, UndefinedWarning, warn
from fmado_dist.estimators.sphere_pairs import FEWEST_VALUES, chord_of
from fmado_dist.models.fields.registry import FieldLike
from fmado_dist.models.geometry import lengths

_PATCHES = 300
_SITES_IN_A_PATCH = 8
_MOST_PAIRS = 200_000
_WIDEST_PLANE = 3000  # km from the middle, past which east and north have turned too far
_CORRELATIONS = ("", "_lower", "_upper", "_in_record")


def fitted(record: Record, model: FieldLike | MaxStableFit, reach: float) -> MaxStableFit:
    """Return the fit that was given, or fit pairs within `reach` of up to 2,400 sites."""
    if isinstance(model, MaxStableFit):
        if model.distance != "km":
            raise InputError('a fit for correlate must be made with the distance "km"')
        fit = model
    else:
        fit = fit_max_stable(
            record.sites.isel(site=distinct(record, _patches(record, reach))),
            model,
            "sitewise",
            distance="km",
            max_distance=float(chord_of(reach)),
            one_shape=True,
            max_pairs=_MOST_PAIRS,
        )
    some = record.coords[record.usable[:: 1 + record.usable.size // 5000]]
    if not fit.field.is_isotropic and lengths(fit.positions(some)).max() > _WIDEST_PLANE:
        warn(
            f"the directions of {fit.model} are those at the middle of its sites, and do not hold "
            f"{_WIDEST_PLANE:,} km away: use an isotropic model, or a smaller box",
            MisfitWarning,
        )
    return fit


def _patches(record: Record, reach: float) -> Ints:
    """Return sites in patches spread evenly by area, so that near pairs are among them."""
    usable = record.usable
    if usable.size <= _PATCHES * _SITES_IN_A_PATCH:
        return usable
    rng = np.random.default_rng(0)
    middles = record.tree.data[rng.choice(usable.size, _PATCHES, p=record.areas(usable))]
    offsets = rng.standard_normal((_SITES_IN_A_PATCH, _PATCHES, 3))
    offsets *= np.geomspace(reach / 50, reach / 2, _SITES_IN_A_PATCH)[:, None, None]
    return usable[np.unique(record.tree.query(middles + offsets)[1])]


def distinct(record: Record, sites: Ints) -> Ints:
    """Keep one site of each place, such as a pole or a meridian that a grid has twice."""
    _, first = np.unique(record.vectors[sites].round(9), axis=0, return_index=True)
    return sites[np.sort(first)]


def coefficients(fit: MaxStableFit, lags: Floats) -> Floats:
    """Return the extremal coefficient at lags in km."""
    field = fit.field
    return field.coefficient_of_theta(field.pair_theta(lags))


def by_bin(
    fit: MaxStableFit, record: Record, distance: xr.DataArray, seasons: int
) -> dict[str, xr.DataArray]:
    """Return the model's values at each bin's mean `distance`, along (distance, direction)."""
    field = stationary_field(fit)
    chords = chord_of(distance.fillna(distance["distance"]).values)
    angles = distance["direction"].values.tolist()
    lags = np.stack([lags_towards(field, *one) for one in zip(chords.T, angles, strict=True)], 1)
    found = {"modelled_coefficient": coefficients(fit, lags)}
    correlations = np.full((len(_CORRELATIONS), *chords.shape), np.nan)
    try:
        for column, angle in enumerate(angles):
            curve = curve_of(fit, chords[:, column], record.power, angle)
            correlations[:3, :, column] = curve[["correlation", "lower", "upper"]].to_dataarray()
        correlations[3] = in_short_records(fit, lags, record.power, max(seasons, FEWEST_VALUES))
    except InputError as error:
        warn(f"there is no modelled correlation: {error}", UndefinedWarning)
    for ending, values in zip(_CORRELATIONS, correlations, strict=True):
        found[f"modelled_correlation{ending}"] = values
    return {name: distance.copy(data=values) for name, values in found.items()}
