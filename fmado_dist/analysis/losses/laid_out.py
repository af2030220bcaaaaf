"""An exposure with a model's field and margins laid over it."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fmado_dist._checks import POSITIVE, Floats, Ints, float_array, real, whole
from fmado_dist.analysis.losses.correlation import SpatialModel, in_speed_of, units_of
from fmado_dist.analysis.losses.grid_correlation import ModelledSites
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.analysis.spatial.site_margins import ALTITUDE_NAMES, PlacedMargins
from fmado_dist.data.targets import (
    Exposure,
    as_exposure,
    as_targets,
    with_empty_cells_as_zero,
    with_named_terms,
)
from fmado_dist.data.units import metres_per_second
from fmado_dist.errors import DataWarning, InputError, MisfitWarning, warn
from fmado_dist.models.gev import GEV
from fmado_dist.theory.damage import DamageFunction, Power
from fmado_dist.theory.insured import InsuredPlaces
from fmado_dist.theory.reduction import ReducedMoments, Reduction, reduce
from fmado_dist.theory.tabulated_covariances import TabulatedCovariances

REFERENCE_GUST = 82.2  # m/s, at which the damage is total
MAX_PLACES = 5_000_000
_HILLY = 300  # metres between the lowest site and the highest
_NOTHING_INSURED = "nothing is insured: the exposure is 0 everywhere"


@dataclass(frozen=True, kw_only=True)
class Portfolio:
    """Arrays have a row for each of `sites`; `insured` has those that have a value."""

    model: SpatialModel
    sites: ModelledSites
    values: Floats
    power: np.ndarray | DamageFunction
    insured: InsuredPlaces
    fitted_margins: PlacedMargins | None  # if the margins are a fit's
    centres: int | None = None  # of the reduction, if they are not to be chosen

    @classmethod
    def of(
        cls,
        model: SpatialModel,
        exposure: Exposure,
        margins: GEV | None,
        power: Power,
        reference: float,
        centres: int | None = None,
    ) -> Portfolio:
        exposure = with_empty_cells_as_zero(as_exposure(exposure), "the exposure")
        whole("the number of places", exposure.size, 1, MAX_PLACES)
        power = in_speed_of(units_of(model, margins), power)
        exposure = with_named_terms(exposure)
        fitted = None
        if margins is None and isinstance(model, MaxStableFit):
            if model.margins == "sitewise" and (callable(power) or not np.ndim(power)):
                exposure = _without_uninsured(exposure)  # which need no kriging
            fitted = model._margins_at(exposure)
            margins = GEV(*fitted.values.reshape(3, *fitted.template.shape))
        sites = ModelledSites.of(model, margins, exposure)
        if set(exposure.dims) != set(sites.template.dims):
            raise InputError(
                f"exposure must have one value at each place, not the dims {exposure.dims}"
            )
        exposure = exposure.transpose(*sites.template.dims)
        values = _amounts(exposure, "exposure", default=None)
        powers = sites.powers(power)
        used = np.flatnonzero(values)
        insured = InsuredPlaces(
            places=sites.places[used],
            value=values[used],
            deductible=_amounts(exposure, "deductible", default=0)[used],
            limit=_amounts(exposure, "limit", default=np.inf)[used],
            location=sites.margins.location[used],
            scale=sites.margins.scale[used],
            shape=sites.margins.shape[used],
            power=powers if callable(powers) else _for_each(powers, values.size)[used],
            reference=1.0 if callable(power) else _in_units_of(model, reference),
        )
        if fitted is not None and isinstance(model, MaxStableFit) and model.margins == "sitewise":
            _warn_if_kriging_matters(model, fitted, values)
        return cls(
            model=model,
            sites=sites,
            values=values,
            power=powers,
            insured=insured,
            fitted_margins=fitted,
            centres=centres,
        )

    @property
    def used(self) -> Ints:
        """The positions of `insured` among `sites`."""
        return np.flatnonzero(self.values)

    @property
    def attributes(self) -> dict[str, str]:
        """Those of every result: for a fit, the block whose loss it is."""
        return {"block": self.model.block} if isinstance(self.model, MaxStableFit) else {}

    @functools.cached_property
    def reduced(self) -> tuple[Reduction, ReducedMoments]:
        """The centres at which to simulate, with the variance and what the reduction costs."""
        if not len(self.insured):
            raise InputError(_NOTHING_INSURED)
        covariances = TabulatedCovariances(self.sites.field, self.insured)
        return reduce(self.insured, covariances, self.centres)

    def along_places(self, variables: dict[str, Floats]) -> xr.Dataset:
        """Label numbers that are given for each insured place."""
        template = self.sites.template
        if template.ndim != 1:
            template = template.stack(site=template.dims, create_index=False)
        places = template[self.used]
        along = {name: (places.dims, values) for name, values in variables.items()}
        return xr.Dataset(along, places.coords)


def _for_each(powers: np.ndarray, count: int) -> Floats:
    return np.broadcast_to(float_array("power", powers), count)


def _without_uninsured(exposure: xr.DataArray) -> xr.DataArray:
    if exposure.ndim > 1 and set(exposure.dims) <= {
        dim for name in ("lon", "lat") if name in exposure.coords for dim in exposure[name].dims
    }:
        exposure = exposure.stack(site=exposure.dims, create_index=False)
    if exposure.ndim != 1 or not exposure.values.any():
        return exposure
    return exposure[exposure.values != 0]


def refuse_bad_exposure(exposure: xr.DataArray) -> None:
    """Raise now what `Portfolio.of` would raise after the fits."""
    whole("the number of places", exposure.size, 1, MAX_PLACES)
    as_targets(exposure, ["lon", "lat"])
    values = _amounts(exposure.fillna(0) if exposure.ndim == 2 else exposure, "exposure", None)
    if not values.any():
        raise InputError(_NOTHING_INSURED)
    _amounts(exposure, "deductible", default=0)
    _amounts(exposure, "limit", default=np.inf)


def _amounts(exposure: xr.DataArray, name: str, default: float | None) -> Floats:
    """Return the exposure, or one of its terms, for which NaN or absence means the `default`."""
    if default is None:
        amounts = float_array(name, exposure.values).ravel()
    elif name in exposure.coords:
        given = exposure[name].variable.set_dims(dict(exposure.sizes))
        amounts = float_array(name, given.values).ravel()
        amounts = np.where(np.isnan(amounts), default, amounts)
    else:
        return np.full(exposure.size, float(default))
    is_valid = (amounts >= 0) & (np.isfinite(amounts) | (amounts == default))
    if not is_valid.all():
        site = is_valid.argmin()
        place = exposure[np.unravel_index(site, exposure.shape)]
        lon, lat = float(place["lon"]), float(place["lat"])
        advice = "write 0 where there is none" if default is None else "it must be 0 or more"
        raise InputError(f"the {name} at ({lon:g}, {lat:g}) is {amounts[site]}: {advice}")
    return amounts


def _in_units_of(model: SpatialModel, reference: float) -> float:
    """Convert the default reference, which is in m/s, to the speed in which a fit was made."""
    if reference is not REFERENCE_GUST or not isinstance(model, MaxStableFit):
        return real("reference", reference, POSITIVE)
    factor = metres_per_second(model.units) if model.units else None
    if factor is None or factor == 1:
        return reference
    warn(
        f"the fit is in {model.units}, so the reference of {reference} m/s is taken as "
        f"{reference / factor:.4g}",
        DataWarning,
    )
    return reference / factor


def _warn_if_kriging_matters(fit: MaxStableFit, placed: PlacedMargins, values: Floats) -> None:
    """Warn of exposure whose margins are much less sure than those of the fit's own sites."""
    of_sites = fit._margins_at(None).covariance
    assert placed.covariance is not None and of_sites is not None
    errors = np.sqrt(placed.covariance[:, 0, 0])
    is_unsure = placed.is_kriged & (errors > 2 * np.sqrt(np.median(of_sites[:, 0, 0])))
    assert fit.site_margins is not None
    for name, column in fit.site_margins["covariates"].items():
        lacks = name not in placed.template.attrs["kriged_with"] and values[placed.is_kriged].any()
        if lacks and (name not in ALTITUDE_NAMES or np.ptp(column) > _HILLY):
            warn(
                f"the sites' {name} runs from {min(column):g} to {max(column):g}, but the exposure "
                f"has none, so a low place may get the gusts of a high site: add the column {name}",
                MisfitWarning,
            )
    if (unsure := values[is_unsure].sum()) > 0.005 * values.sum():
        typical = np.average(errors[is_unsure], weights=values[is_unsure])
        warn(
            f"{unsure / values.sum():.0%} of the exposure lies away from the sites, where the "
            f"kriged location of the maxima is unsure by ±{typical:.2g} {fit.units or 'units'}. "
            "A steep damage function magnifies that error",
            MisfitWarning,
        )
