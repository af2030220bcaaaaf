"""The site-wise margins that a fit keeps, and the margins of any fit at new places."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
import xarray as xr

from fmado_dist._checks import Bools, Floats
from fmado_dist._labels import first_named
from fmado_dist.analysis.margins.kriging import warn_if_outside
from fmado_dist.data.site_arrays import covariate, site_coords
from fmado_dist.data.targets import Targets, as_place_table, as_targets
from fmado_dist.errors import InputError, MisfitWarning, warn
from fmado_dist.fitting.margins.between_sites import BetweenSites
from fmado_dist.fitting.margins.pooled import PooledMargins
from fmado_dist.models.geometry import positions

ALTITUDE_NAMES = ("alt", "altitude", "elev", "elevation", "orog")
_SITES_FOR_ALTITUDE = 10
_FAR_OUTSIDE = 0.5  # of the sites' extent


class SiteMargins(TypedDict):
    """Plain lists with an entry for each site, as they are saved."""

    site: list[int] | list[str]
    coords: list[list[float]]  # (lon, lat)
    covariates: dict[str, list[float]]
    point: list[list[float]]  # (μ, log σ, ξ)
    covariance: list[list[list[float]]]  # of those
    # What each year adds to the points: (sites, 3, years) little-endian float32, in base 64.
    influence: NotRequired[str]


class PlacedMargins(NamedTuple):
    """A fit's margins at the places of `template`, flattened."""

    template: xr.DataArray
    values: Floats  # (μ, σ, ξ) along a first axis
    is_kriged: Bools
    covariance: Floats | None = None  # of (μ, log σ, ξ), for site-wise margins
    degrees: Floats | None = None  # of freedom of their kriging variance
    slopes: Floats | None = None  # of `values` in the fit's parameters, for linear margins


def kriging_covariates(sites: xr.DataArray, names: Sequence[str] | None) -> dict[str, Floats]:
    """Return the covariates that are asked for, or else the altitude if it can serve."""
    count = sites.sizes["site"]
    if names is None:
        name = first_named(sites.coords, ALTITUDE_NAMES)
        if name is None or count < _SITES_FOR_ALTITUDE or sites[name].dims != ("site",):
            return {}
        altitude = sites[name].values
        can_serve = altitude.dtype.kind in "iuf" and np.ptp(altitude) > 0  # a NaN cannot
        return {str(name): altitude.astype(float)} if can_serve else {}
    listed = [names] if isinstance(names, str) else names
    columns = {name: covariate(sites, name) for name in listed}
    design = np.column_stack([np.ones(count), *(one - one[0] for one in columns.values())])
    if columns and (np.linalg.matrix_rank(design) <= len(columns) or count < len(columns) + 3):
        raise InputError("site_covariates are constant, collinear or too many for these sites")
    return columns


def kept_margins(
    sites: xr.DataArray, pooled: PooledMargins, covariates: dict[str, Floats]
) -> SiteMargins:
    """Return what a fit keeps of its site-wise margins."""
    labels = sites["site"].values
    return SiteMargins(
        site=labels.tolist() if labels.dtype.kind in "iu" else [str(label) for label in labels],
        coords=site_coords(sites).tolist(),
        covariates={name: column.tolist() for name, column in covariates.items()},
        point=pooled.point.tolist(),
        covariance=pooled.covariance.tolist(),
        influence=base64.b64encode(pooled.influence.astype("<f4").tobytes()).decode(),
    )


class SitewiseMargins:
    """Gives `SiteMargins` at any place, and remembers the covariances that it has fitted."""

    def __init__(self, kept: SiteMargins, origin: Sequence[float] | None) -> None:
        self._kept = kept
        self._origin = origin
        count = len(kept["site"])
        self._coords = np.array(kept["coords"], dtype=float).reshape(count, 2)
        self._point = np.array(kept["point"], dtype=float).reshape(count, 3)
        self._covariance = np.array(kept["covariance"], dtype=float).reshape(count, 3, 3)
        self._by_covariates: dict[tuple[str, ...], BetweenSites] = {}

    @property
    def places(self) -> Floats:
        """The sites' positions."""
        return positions(self._coords, self._origin)

    def influence(self) -> Floats | None:
        """Return what each year adds to the sites' points, (sites, 3, years), if it was saved."""
        if "influence" not in self._kept:
            return None
        numbers = np.frombuffer(base64.b64decode(self._kept["influence"]), "<f4")
        return numbers.reshape(len(self._coords), 3, -1).astype(float)

    def at(self, sites: Targets | None) -> PlacedMargins:
        """Return the margins at `sites`, or else at the fit's own."""
        table = self._own_sites() if sites is None else as_place_table(sites)
        names = tuple(name for name in self._kept["covariates"] if _is_known(table, name))
        template, columns = as_targets(table, ["lon", "lat", *names])
        coords = np.stack([columns["lon"], columns["lat"]], axis=1)
        between = self._between(names)
        places = positions(coords, self._origin)
        point, covariance, is_kriged = between.at(
            places, _as_columns(columns, names, template.size)
        )
        _warn_if_far(between.places, places)
        warn_if_outside(dict(zip(names, between.covariates.T, strict=True)), columns, names)
        location, log_scale, shape = point.T
        return PlacedMargins(
            template=template.assign_attrs(kriged_with=list(names)),
            values=np.stack([location, np.exp(log_scale), shape]),
            is_kriged=is_kriged,
            covariance=covariance,
            degrees=np.where(is_kriged, between.degrees, np.inf),
        )

    def _own_sites(self) -> xr.Dataset:
        lon, lat = self._coords.T
        places = {"lon": ("site", lon), "lat": ("site", lat)}
        return xr.Dataset(coords={"site": self._kept["site"], **places})

    def _between(self, names: tuple[str, ...]) -> BetweenSites:
        if names not in self._by_covariates:
            columns = {name: np.array(self._kept["covariates"][name]) for name in names}
            self._by_covariates[names] = BetweenSites(
                places=self.places,
                point=self._point,
                covariance=self._covariance,
                covariates=_as_columns(columns, names, len(self._coords)),
            )
        return self._by_covariates[names]


def _warn_if_far(sites: Floats, targets: Floats) -> None:
    beyond = np.maximum(sites.min(axis=0) - targets, targets - sites.max(axis=0)).max(axis=1)
    if count := np.count_nonzero(beyond > _FAR_OUTSIDE * np.ptp(sites, axis=0).max()):
        warn(
            f"{count:,} of the places lie far outside the sites, where the margins are unknown: "
            "check their lon and lat",
            MisfitWarning,
        )


def _is_known(table: xr.Dataset, name: str) -> bool:
    """Tell a covariate that is there from one that is absent or blank throughout."""
    return name in table.variables and bool(table[name].notnull().any())


def _as_columns(columns: dict[str, Floats], names: Sequence[str], rows: int) -> Floats:
    return np.array([columns[name] for name in names], dtype=float).reshape(len(names), rows).T
