"""Daily values above a threshold: margins, clusters in time, and first checks."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Interval, Ints, float_array, real, whole
from fmado_dist.data.pairing import labelled_pair
from fmado_dist.data.seasons import DAY, dates_of, time_step
from fmado_dist.data.site_arrays import as_sites, in_order_of, site_name, site_values
from fmado_dist.errors import InputError, one_of
from fmado_dist.estimators import trend_tests
from fmado_dist.estimators.clusters_in_time import (
    DECLUSTERINGS,
    cluster_peaks,
    intervals_index,
    peak_ratio,
)
from fmado_dist.estimators.tail_dependence import chi_and_eta
from fmado_dist.fitting.gev import level_with_slopes
from fmado_dist.fitting.gpd import (
    MIN_EXCEEDANCES,
    count_exceedances,
    fit_tail,
    threshold_at,
    unit_pareto,
)
from fmado_dist.models.gev import return_gumbel

QUANTILES = Interval(0, 1, open_low=True, open_high=True)


def daily_sites(daily: Any) -> tuple[xr.DataArray, Ints]:
    """Return the values (time, site) in order, and the number of each day."""
    sites = as_sites(daily)
    if "time" not in sites.coords:
        return sites, np.arange(sites.sizes["time"])
    sites = sites.sortby("time")
    times = sites["time"].values
    if times.dtype.kind != "M":
        return sites, times.astype(int) if times.dtype.kind in "iu" else np.arange(times.size)
    if time_step(dates_of(times)) < DAY:
        raise InputError("the values are more than one a day: take daily maxima first")
    return sites, times.astype("datetime64[D]").astype(int)


def days_in_year(sites: xr.DataArray, given: float | None) -> float:
    """Return how many days of the calendar the dates cover, such as 91 for autumns."""
    if given is not None:
        return real("days_per_year", given, Interval(1))
    if "time" not in sites.coords or sites["time"].dtype.kind != "M":
        raise InputError("the values have no dates: give days_per_year")
    dates = np.unique(100 * sites["time"].dt.month + sites["time"].dt.day)
    return float(np.sum(dates != 229) + 0.25 * (228 in dates))


def site_names(sites: xr.DataArray) -> list[str]:
    return [f"site {site_name(sites, index)}" for index in range(sites.sizes["site"])]


def _thresholds(
    sites: xr.DataArray, values: Floats, threshold: ArrayLike | None, quantile: float
) -> Floats:
    if threshold is None:
        quantile = real("threshold_quantile", quantile, QUANTILES)
        return np.array(
            [
                threshold_at(row, quantile, name)
                for row, name in zip(values, site_names(sites), strict=True)
            ]
        )
    levels = float_array("threshold", in_order_of(sites["site"], "threshold", threshold))
    if levels.shape not in ((), (len(values),)) or not np.isfinite(levels).all():
        raise InputError("threshold must be one finite number, or one for each site")
    return np.broadcast_to(levels, len(values))


def _by_site(sites: xr.DataArray, rows: list[dict[str, Any]]) -> xr.Dataset:
    variables = {
        key: (("site", "period")[: 1 + np.ndim(rows[0][key])], [row[key] for row in rows])
        for key in rows[0]
    }
    return xr.Dataset(
        variables, {name: coord for name, coord in sites.coords.items() if "time" not in coord.dims}
    )


def extremal_index(
    daily: Any, threshold: ArrayLike | None = None, *, threshold_quantile: float = 0.9
) -> xr.DataArray:
    """Estimate each site's extremal index, the inverse of its mean cluster size.

    With the waits W between N exceedances, counted in observed days, it is
    min(1, 2(Σ(W−1))²/((N−1)Σ(W−1)(W−2))), or min(1, 2(ΣW)²/((N−1)ΣW²)) if no W is above 2
    (Ferro and Segers 2003). The parameters are as in `fit_gpd`.
    """
    sites, rows = daily_sites(daily)[0], []
    values = site_values(sites)
    for row, level, name in zip(
        values,
        _thresholds(sites, values, threshold, threshold_quantile),
        site_names(sites),
        strict=True,
    ):
        count_exceedances(row, level, name)
        rows.append({"extremal_index": intervals_index(row[~np.isnan(row)] > level)})
    return _by_site(sites, rows)["extremal_index"]


def fit_gpd(
    daily: Any,
    threshold: ArrayLike | None = None,
    *,
    threshold_quantile: float = 0.9,
    periods: ArrayLike | None = None,
    days_per_year: float | None = None,
) -> xr.Dataset:
    """Fit the generalised Pareto law to each site's excesses, by maximum likelihood.

    Parameters
    ----------
    daily : DataArray, DataFrame or array
        (time, site). NaN is missing.
    threshold : float or array_like, optional
        Default: each site's `threshold_quantile`. It needs 20 values above it.
    periods : array_like, optional
        Return periods, in years.
    days_per_year : float, optional
        Default: from the dates.

    Returns
    -------
    xarray.Dataset
        ``threshold``, ``exceedances``, ``rate``, ``scale``, ``shape``, ``loglik``,
        ``extremal_index``, and with `periods` ``return_level``. The ``_se`` take the days as
        independent, and the rate and the index as known, so they are too small if days cluster.

    Notes
    -----
    With the rate ζ, the index θ and n days a year, the Y-year level is u + σ((ζ/a)^ξ − 1)/ξ,
    where a = 1 − (1 − 1/Y)^(1/(nθ)) (Coles 2001, section 5.3).
    """
    sites = daily_sites(daily)[0]
    values, rows = site_values(sites), []
    for row, level, name in zip(
        values,
        _thresholds(sites, values, threshold, threshold_quantile),
        site_names(sites),
        strict=True,
    ):
        tail, index = fit_tail(row, level, name), intervals_index(row[~np.isnan(row)] > level)
        found = {key: value for key, value in vars(tail).items() if key != "covariance"}
        found |= dict(
            zip(("scale_se", "shape_se"), np.sqrt(np.diag(tail.covariance)), strict=True)
        ) | {"extremal_index": index}
        if periods is not None:
            chance = -np.expm1(
                -np.exp(-np.atleast_1d(return_gumbel(periods)))
                / (days_in_year(sites, days_per_year) * index)
            )
            if chance.max() > tail.rate:
                raise InputError(
                    f"a return level of {name} lies below its threshold: use longer periods"
                )
            (levels,), (slopes,) = level_with_slopes(
                np.array([[level], [tail.scale], [tail.shape]]), np.log(tail.rate / chance)
            )
            errors = np.sqrt(np.vecdot(slopes[:, 1:] @ tail.covariance, slopes[:, 1:]))
            found |= {"return_level": levels, "return_level_se": errors}
        rows.append(found)
    return _by_site(sites, rows).assign_coords(
        {} if periods is None else {"period": np.atleast_1d(periods)}
    )


def to_pareto(daily: Any, threshold_quantile: float = 0.9) -> xr.DataArray:
    """Return 1/(1 − F), with F empirical up to the threshold and generalised Pareto above.

    After Coles and Tawn (1991). The coordinate ``threshold`` is each site's on that scale.
    """
    sites, quantile = (
        daily_sites(daily)[0],
        real("threshold_quantile", threshold_quantile, QUANTILES),
    )
    pareto, thresholds = unit_pareto(site_values(sites).T, quantile, site_names(sites))
    return sites.copy(data=pareto).drop_attrs().assign_coords(threshold=("site", thresholds))


def decluster(
    daily: Any, run: int, method: str = "runs", *, threshold_quantile: float = 0.9
) -> xr.DataArray:
    """Return the peak day of each cluster of days on which some site passes its threshold.

    With "runs", a cluster ends after `run` days below. With "blocks", the largest day is
    kept, `run` days on each side are dropped, and so on (Tawn 1988). Days are compared by
    their largest `to_pareto` value over its threshold. Gaps separate clusters.
    """
    (sites, days), pareto = daily_sites(daily), to_pareto(daily, threshold_quantile)
    ratio = peak_ratio((pareto / pareto["threshold"]).values)
    return sites.isel(
        time=cluster_peaks(
            ratio, days, whole("run", run, 1), one_of("declustering", method, DECLUSTERINGS)
        )
    )


def tail_dependence(x: Any, y: Any, levels: ArrayLike | None = None) -> xr.Dataset:
    """Estimate χ(u) and the residual dependence index η(u) of two series.

    χ(u) = P(V > u | U > u), and η is Hill's estimator on the smaller of the two Pareto ranks
    above its quantile u (Ledford and Tawn 1996). If χ falls towards 0 and η stays below 1,
    the extremes are asymptotically independent.

    Returns
    -------
    xarray.Dataset
        ``chi`` and ``eta`` along ``level``, each with a ``_se`` that takes days as independent.
    """
    first, second, _ = labelled_pair(x, y, None, 0)
    if first.ndim != 1 or second.ndim != 1:
        raise InputError("tail_dependence takes one pair of one-dimensional series")
    pairs = np.array([first.values, second.values], dtype=float)
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    highest = 1 - MIN_EXCEEDANCES / max(pairs.shape[1], 1)
    grid = (
        np.linspace(0.5, min(highest, 0.995), 50)
        if levels is None
        else np.atleast_1d(float_array("levels", levels))
    )
    if not np.all((grid > 0) & (grid <= highest + 1e-12)):
        raise InputError(
            f"{pairs.shape[1]} complete pairs leave under {MIN_EXCEEDANCES} above some level"
        )
    columns = zip(
        ("chi", "chi_se", "eta", "eta_se"), chi_and_eta(pairs[0], pairs[1], grid), strict=True
    )
    return xr.Dataset({name: ("level", column) for name, column in columns}, {"level": grid})


def check_maxima(maxima: Any) -> xr.Dataset:
    """Test each site's maxima for a trend, a break and serial dependence, leaving out gaps.

    Returns
    -------
    xarray.Dataset
        ``kendall_tau`` and ``mann_kendall_p`` (Mann 1945); ``break_after`` and ``pettitt_p``
        (Pettitt 1979); ``serial_score`` and ``wald_wolfowitz_p`` (Wald and Wolfowitz 1943).
    """
    sites, rows = daily_sites(maxima)[0], []
    for row, name in zip(site_values(sites), site_names(sites), strict=True):
        seen = ~np.isnan(row)
        if seen.sum() < 8 or np.ptp(row[seen]) == 0:
            raise InputError(f"{name} needs 8 values, not all equal, to be tested")
        position, break_p = trend_tests.pettitt(row[seen])
        results = (
            *trend_tests.mann_kendall(row[seen]),
            sites["time"].values[seen][position],
            break_p,
            *trend_tests.wald_wolfowitz(row[seen]),
        )
        names = (
            "kendall_tau",
            "mann_kendall_p",
            "break_after",
            "pettitt_p",
            "serial_score",
            "wald_wolfowitz_p",
        )
        rows.append(dict(zip(names, results, strict=True)))
    return _by_site(sites, rows)
