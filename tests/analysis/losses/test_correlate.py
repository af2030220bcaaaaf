import itertools
import pickle

import numpy as np
import pytest
import xarray as xr
from helpers import simulated_maxima, z_limit
from scipy import stats

import fmado_dist as fm
from fmado_dist.analysis.losses.correlate import record
from fmado_dist.analysis.losses.wind_correlation import in_short_records
from fmado_dist.estimators.sphere_pairs import Bins
from fmado_dist.models.geometry import centre, positions

FIELD = fm.field("brown_resnick", range=400, smooth=1)
GEV = fm.GEV(25, 3, -0.1)
pytestmark = pytest.mark.filterwarnings("ignore::fmado_dist.MisfitWarning")


def on_grid(lat, lon, years, field=FIELD):
    coords = np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2)
    values = GEV.from_frechet(field.sample(positions(coords, centre(coords, "km")), years, 0))
    labels = {"time": np.arange(years), "lat": lat, "lon": lon}
    return xr.DataArray(values.reshape(years, len(lat), len(lon)), labels)


def bearing_halfway(lon1, lat1, lon2, lat2):
    """By the navigator's formulas, in radians."""
    x = np.cos(lat2) * np.cos(lon2 - lon1) + np.cos(lat1)
    y = np.cos(lat2) * np.sin(lon2 - lon1)
    lat = np.arctan2(np.sin(lat1) + np.sin(lat2), np.hypot(x, y))
    ahead = lon2 - lon1 - np.arctan2(y, x)
    north = np.cos(lat) * np.sin(lat2) - np.sin(lat) * np.cos(lat2) * np.cos(ahead)
    return np.arctan2(north, np.sin(ahead) * np.cos(lat2))


def prepared(values):
    """Return the standardised cubes and the spread-out ranks of each column."""
    count = np.sum(~np.isnan(values), axis=0)
    ranks = stats.rankdata(values, axis=0, nan_policy="omit") / (count + 1)
    return stats.zscore(values**3, nan_policy="omit"), 0.5 + (ranks - 0.5) * count / (count - 1)


def pair_by_pair(grid, reach, bins, by_area, over_common_seasons):
    sites = grid.stack(site=["lat", "lon"]).dropna("site", how="all")
    lon, lat = np.radians([sites["lon"], sites["lat"]])
    rows = {}
    for i, j in itertools.combinations(range(lon.size), 2):
        haversine = np.sin((lat[j] - lat[i]) / 2) ** 2
        haversine += np.cos(lat[i]) * np.cos(lat[j]) * np.sin((lon[j] - lon[i]) / 2) ** 2
        km = 2 * 6371.0088 * np.arcsin(np.sqrt(haversine))
        if km <= reach:
            sector = round(bearing_halfway(lon[i], lat[i], lon[j], lat[j]) / np.pi * 3 + 1e-9) % 3
            weight = np.cos(lat[i]) * np.cos(lat[j]) if by_area else 1
            pair = sites.values[:, [i, j]]
            if over_common_seasons:
                pair = pair[~np.isnan(pair).any(axis=1)]
            standard, ranks = prepared(pair)
            terms = np.c_[standard, abs(ranks[:, 0] - ranks[:, 1])]
            terms = terms[~np.isnan(terms).any(axis=1)]
            key = int(km / reach * bins), sector
            rows.setdefault(key, []).append(np.c_[terms, np.full(len(terms), weight)])
    found = np.full((3, bins, 3), np.nan)
    for key, pairs in rows.items():
        x, y, gaps, weights = np.vstack(pairs).T
        covariance = np.cov(np.r_[x, y], np.r_[y, x], aweights=np.r_[weights, weights])
        madogram = np.average(gaps, weights=weights) / 2
        coefficient = (1 + 2 * madogram) / (1 - 2 * madogram)
        found[:, *key] = covariance[0, 1] / covariance[0, 0], coefficient, len(pairs)
    return found


GRIDS = {
    "round the pole": ([80.0, 72, 65], np.arange(0, 360, 360 / 17)),
    "across the date line": ([-3.0, 1, 4, 9], np.array([168.0, 173, 178, -177, -172, -167])),
    "uneven longitudes": ([40.0, 43, 47], np.array([-9.0, -2, 0, 4, 11, 13])),
}


@pytest.mark.filterwarnings("ignore:.*of the maxima are missing")
@pytest.mark.parametrize(
    ("name", "by_rows"),
    [*zip(GRIDS, [True, True, False], strict=True), ("across the date line", False)],
)
def test_the_sums_are_those_of_every_pair(name, by_rows, monkeypatch):
    if by_rows:
        monkeypatch.setattr(record, "_MOST_PAIRS_WITH_GAPS", 0)
    monkeypatch.setattr(record, "_VALUES_IN_A_BAND", 1)
    grid = on_grid(*GRIDS[name], years=15).round(1)
    grid = grid.where(np.random.default_rng(0).random(grid.shape) > 0.1)
    grid[:, 1, 2] = np.nan
    found = fm.correlate(grid, 2500, power=3, bins=4, directions=3, window=0)
    by_area = name != "uneven longitudes"
    correlation, coefficient, count = pair_by_pair(grid, 2500, 4, by_area, not by_rows)
    np.testing.assert_array_equal(found["n_pairs"], np.nan_to_num(count))
    np.testing.assert_allclose(found["correlation"], correlation, atol=1e-9)
    np.testing.assert_allclose(found["extremal_coefficient"], coefficient, atol=1e-5)


def test_gaps_do_not_weaken_complete_dependence():
    storms = GEV.sample(30, 0)[:, None] * np.ones(3)
    storms[:15, 0] = storms[22:, 1] = np.nan
    places = {"lon": ("site", [5, 5.5, 6]), "lat": ("site", [52, 52, 52])}
    found = record.Record.of(xr.DataArray(storms, places, ["time", "site"]), 10)
    np.testing.assert_allclose(found.maps_from(np.array([0])), 1)


def test_turning_the_globe_changes_nothing():
    grid = on_grid([-90.0, -80, -70], np.arange(0, 360, 30.0), 12)
    turned = grid.copy(data=np.roll(grid, 5, axis=2)).assign_coords(lon=grid["lon"] - 180)
    first, second = (record.Record.of(one, 2).totals(Bins(3000, 5, 1)) for one in (grid, turned))
    np.testing.assert_allclose(first, second, rtol=1e-5, atol=1e-9)


@pytest.mark.long
def test_a_field_across_the_date_line_is_recovered(tmp_path):
    years = 1000
    grid = on_grid(np.arange(55.0, 61), np.arange(174.0, 188, 2), years)
    found = fm.correlate(grid, 600, power=2, bins=4, directions=2, points=[(-178, 57)], window=400)
    truth = FIELD.pair_coefficient(found["mean_distance"].fillna(0))
    # No pooled estimate is noisier than one pair's, whose error is under 0.6/√years.
    bound = z_limit(100) * 0.6 / np.sqrt(years)
    for name in ("extremal_coefficient", "modelled_coefficient"):
        assert abs(found[name] - truth).where(found["n_pairs"] > 0).max() < bound
    assert abs(found["correlation"] - found["modelled_correlation"]).max() < bound
    local = found["local_coefficient"] - FIELD.pair_coefficient(400)
    assert (abs(local) < z_limit(100) * found["local_coefficient_se"]).all()

    assert found["point_lon"].item() == 182
    here = found.isel(point=0).sel(lat=57)
    assert here["map_correlation"].sel(lon=182) == pytest.approx(1)
    expected = np.corrcoef(grid.sel(lat=57, lon=182) ** 2, grid.sel(lat=57, lon=176) ** 2)[0, 1]
    assert here["map_correlation"].sel(lon=176) == pytest.approx(expected)
    assert abs(here["map_extremal_coefficient"] - here["map_modelled_coefficient"]).max() < bound
    figure = fm.plot_correlation(found, out=tmp_path / "figure.png")
    assert np.ptp(figure.axes[2].get_xlim()) < 20


@pytest.mark.long
def test_windows_show_where_the_dependence_differs():
    lat = np.arange(4.0)
    weak = on_grid(lat, np.arange(4.0), 60, fm.field("brown_resnick", range=40, smooth=1))
    strong = on_grid(lat, 30 + np.arange(4.0), 60, fm.field("brown_resnick", range=4000, smooth=1))
    found = fm.correlate(xr.concat([weak, strong], "lon"), 500)
    is_east = found["window_lon"] > 15
    assert found["local_coefficient"].where(is_east).max() < 1.3
    assert found["local_coefficient"].where(~is_east).min() > 1.7


def test_a_short_record_shows_less_correlation():
    fit = fm.fit_max_stable(simulated_maxima(FIELD, GEV, 5, 40), fixed={"range": 2, "smooth": 1})
    records = 4000
    z = fit.field.sample([[0, 0], [3, 0]], records * 20, 1).reshape(records, 20, 2)
    damages = fit.gev().from_frechet(z) ** 10
    estimates = stats.pearsonr(damages[..., 0], damages[..., 1], axis=1).statistic
    found = in_short_records(fit, np.array([[3.0, 0]]), 10, 20).item()
    noise = z_limit(2) * estimates.std() * np.sqrt(2 / records)
    assert abs(found - estimates.mean()) < noise
    assert found < fm.power_correlation(fit, distance=3) - noise


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda grid: grid.assign_coords(lat=grid["lat"] * 100), {}, "in degrees"),
        (lambda grid: grid, {"max_distance": 5}, "no two sites are within"),
        (lambda grid: grid, {"points": [(50, 7)]}, "longitude first"),
        (lambda grid: grid[:3], {}, "needs 3 sites with 5 values"),
        (lambda grid: grid, {"bins": 0}, "bins"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.correlate(change(on_grid([50.0, 51], [6.0, 7, 8], 10)), **options)


def test_a_block_gives_the_same_bits_after_its_trip_to_a_worker():
    block = np.random.default_rng(0).gumbel(25, 3, (42, 50))[:, :20].T
    sent = pickle.loads(pickle.dumps(block))
    here, there = (record._series(one, 10).damage for one in (block, sent))
    np.testing.assert_array_equal(here, there)
