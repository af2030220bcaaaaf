import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from helpers import reference, reference_maxima, shared_file, z_limit
from scipy import optimize, stats

import fmado_dist as fm

YEARS = np.arange(1961, 2021)
WARMING = pd.Series(((YEARS - 1961) / 59) ** 2, YEARS)
SHIFT = {"margins": {"location": ["g"]}, "covariates": {"g": WARMING}}
ALL = {"margins": {"location": ["g"], "scale": ["g"], "shape": ["g"]}, "covariates": {"g": WARMING}}


def warming_maxima(sites, slope=3, seed=0):
    values = fm.GEV(30 + slope * WARMING.values, 2, -0.1).sample(sites, seed).T
    return xr.DataArray(values, {"time": pd.to_datetime(YEARS.astype(str))}, ["time", "site"])


MAXIMA = warming_maxima(3)


def test_fits_equal_evds():
    maxima = reference_maxima()
    years = maxima["time"]
    covariates = {"warming": ((years - years.min()) / 50) ** 2, "wave": np.sin(years / 3)}
    values = maxima + 4 * covariates["warming"]
    fits = fm.fit_gev(values, margins={"location": list(covariates)}, covariates=covariates)
    names = {"loc": "location", "locwarming": "location_warming", "locwave": "location_wave"}
    for row in reference("simulated/evd_gev_in_time.csv"):
        fit = fits.sel(site=row["site"])
        assert -1e-8 <= fit["loglik"] - row["loglik"] < 1e-5
        for theirs, ours in (names | {"scale": "scale", "shape": "shape"}).items():
            error = row[f"{theirs}_se"]
            assert abs(fit[ours] - row[theirs]) < 0.01 * error
            assert float(fit[f"{ours}_se"]) == pytest.approx(error, rel=0.01)


@pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")
def test_the_heat_of_paris():
    maxima = fm.open_gridded(shared_file("climate/era5_paris_tx3x_1940-2024.nc")).compute()
    gmst = fm.read_covariate(shared_file("climate/gmst.dat"))
    fits = fm.fit_gev(maxima, margins={"location": ["gmst"]}, covariates={"gmst": gmst})
    plain = fm.fit_gev(maxima, periods=[])
    value = fits["return_level"].sel(period=10)
    now = float(gmst.sel(time=2024))
    events = fm.attribute_event(maxima, gmst, value=value, now=now, then=0, bootstrap=0)
    for row in reference("gev_warming.csv"):
        place = {"lat": row["lat"], "lon": row["lon"]}
        fit = fits.sel(place)
        found = {name: fit[name] for name in ("location", "location_gmst", "scale", "shape")}
        found |= {"loglik": fit["loglik"], "loglik_stationary": plain["loglik"].sel(place)}
        found |= {f"level_{n}_in_2024": fit["return_level"].sel(period=n) for n in (10, 100)}
        for name, number in found.items():
            assert float(number) == pytest.approx(row[name], abs=1e-4), name
        assert float(fit["location_gmst_se"]) == pytest.approx(row["location_gmst_se"], rel=0.01)
        ratio = float(events["probability_ratio"].sel(place))
        assert ratio == pytest.approx(row["probability_ratio_against_gmst_0"], rel=0.01)


@pytest.mark.parametrize("scale", ["scale", "log_scale"])
def test_every_parameter_may_follow_a_covariate(scale):
    margins = {"location": ["g"], scale: ["g"], "shape": ["g"]}
    g = np.linspace(0, 1, 600)  # a trend in the shape needs a long record
    y = fm.GEV(30 + 3 * g, 2 + g, 0.2 * g - 0.1).sample(1, 0)[0]
    fit = fm.fit_gev(y[:, None], margins=margins, covariates={"g": g}, at={"g": 0.8}).squeeze()
    names = ["location", "location_g", "scale", f"{scale}_g", "shape", "shape_g"]
    best = np.array([fit[name] for name in names])

    def law(p, g):
        spread = p[2] + p[3] * g if scale == "scale" else p[2] * np.exp(p[3] * g)
        return stats.genextreme(-(p[4] + p[5] * g), p[0] + p[1] * g, spread)

    def loglik(p):
        return law(p, g).logpdf(y).sum()

    assert float(fit["loglik"]) == pytest.approx(loglik(best), abs=1e-9)
    steps = 1e-4 * np.eye(6)
    hessian = [
        [
            loglik(best + a + b)
            - loglik(best + a - b)
            - loglik(best - a + b)
            + loglik(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    covariance = np.linalg.inv(-np.array(hessian) / 4e-8)
    errors = [fit[f"{name}_se"] for name in names]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance)), rtol=1e-3)
    slopes = np.array([loglik(best + h) - loglik(best - h) for h in steps]) / 2e-4
    assert slopes @ covariance @ slopes < 1e-8
    np.testing.assert_allclose(fit["return_level"], law(best, 0.8).isf([0.1, 0.01]), rtol=1e-10)


def test_the_limits_are_those_of_the_profile_likelihood():
    y = MAXIMA[:, 0].values
    fit = fm.fit_gev(MAXIMA[:, 0], periods=[50], **SHIFT).squeeze()
    start = [float(fit[name]) for name in ("location_g", "scale", "shape")]

    def profile(level):
        def cost(p):
            location = level - stats.genextreme.isf(0.02, -p[2], 0, p[1]) + p[0] * (WARMING - 1)
            return min(1e9, -stats.genextreme.logpdf(y, -p[2], location, p[1]).sum())

        return -optimize.minimize(cost, start, method="Nelder-Mead").fun

    for end in ("lower", "upper"):
        drop = float(fit["loglik"]) - profile(float(fit[end]))
        assert drop == pytest.approx(stats.chi2.ppf(0.95, 1) / 2 * 60 / 55, abs=0.01)


def test_a_covariates_unit_and_origin_change_nothing_else():
    first = fm.fit_gev(MAXIMA, at={"g": [0.2, 1]}, **ALL)
    moved = ALL | {"covariates": {"g": 1e6 - 500 * WARMING}}
    second = fm.fit_gev(MAXIMA, at={"g": [1e6 - 100, 1e6 - 500]}, **moved)
    for name in ("loglik", "return_level", "return_level_se", "lower", "upper"):
        np.testing.assert_allclose(second[name], first[name], rtol=1e-7)
    for name in ("location_g", "scale_g", "shape_g"):
        np.testing.assert_allclose(-500 * second[name], first[name], rtol=1e-6)
        np.testing.assert_allclose(500 * second[f"{name}_se"], first[f"{name}_se"], rtol=1e-6)


@pytest.mark.parametrize(
    "series",
    [
        WARMING[::-1],
        WARMING.values,
        WARMING.to_dict(),
        pd.concat([WARMING, pd.Series([9.0], [1900])]),
        WARMING.set_axis(pd.to_datetime([f"{year}-07-02" for year in YEARS])),
        WARMING.set_axis(pd.period_range("1961", periods=60, freq="Y")),
        xr.DataArray(WARMING.values, {"year": YEARS}),
        xr.DataArray(
            WARMING.values,
            {
                "t": xr.date_range(
                    "1961", periods=60, freq="YS", calendar="360_day", use_cftime=True
                )
            },
        ),
    ],
    ids=["reversed", "array", "dict", "longer", "dates", "periods", "years", "360 days"],
)
def test_covariates_are_matched_by_year_or_date(series):
    expected = fm.fit_gev(MAXIMA, periods=[], **SHIFT)
    found = fm.fit_gev(MAXIMA, periods=[], **SHIFT | {"covariates": {"g": series}})
    xr.testing.assert_allclose(found, expected)


def test_a_lazy_grid_stays_lazy_and_a_bad_site_stops_no_other():
    values = warming_maxima(4).copy()
    values[5:, 1] = np.nan
    with pytest.warns(fm.DataWarning, match="1 site has no GEV fit"):
        expected = fm.fit_gev(values, at={"g": [0, 1]}, **SHIFT)
    assert expected["flag"].values.tolist() == [0, 1, 0, 0]
    with Callback(start=lambda graph: pytest.fail("it computed")):
        lazy = fm.fit_gev(values.chunk(site=2, time=20), at={"g": [0, 1]}, **SHIFT)
        fm.compare_fits(fm.fit_gev(values.chunk(site=2)), lazy)
        fm.attribute_event(values.chunk(site=2), WARMING, value=36, now=1, then=0)
    with pytest.warns(fm.DataWarning):
        xr.testing.assert_allclose(lazy.compute(), expected)


def test_the_year_is_built_in_and_leaves_no_trend():
    with pytest.warns(fm.MisfitWarning, match="Give the fit covariates"):
        fm.fit_gev(MAXIMA)
    by_name = fm.fit_gev(MAXIMA, margins={"location": ["year"]})
    by_hand = fm.fit_gev(MAXIMA, margins={"location": ["t"]}, covariates={"t": YEARS})
    assert by_name["year"] == 2020
    np.testing.assert_allclose(by_name["return_level"], by_hand["return_level"])
    with pytest.warns(fm.MisfitWarning, match="beyond what the covariates explain"):
        fm.fit_gev(MAXIMA, margins={"location": ["x"]}, covariates={"x": YEARS % 2})


def test_yearly_levels_from_monthly_maxima():
    times = pd.date_range("1980", periods=480, freq="MS")
    wave = np.cos(2 * np.pi * np.arange(1, 13) / 12)
    maxima = xr.DataArray(
        fm.GEV(20 + 6 * wave, 3 + wave, -0.3).sample(40, 0).ravel(), {"time": times}
    )
    margins = {"location": ["season"], "scale": ["season"]}
    fit = fm.fit_gev(maxima, margins=margins, periods=[2, 100])
    assert abs(fit["location_cos1"] - 6) < z_limit(1) * fit["location_cos1_se"]
    assert fit.attrs["period_unit"] == "year"

    def of_months(name):
        sine = np.sin(2 * np.pi * np.arange(1, 13) / 12)
        return (
            fit[name].item() + fit[f"{name}_cos1"].item() * wave + fit[f"{name}_sin1"].item() * sine
        )

    law = fm.GEV(of_months("location"), of_months("scale"), fit["shape"].item())
    assert [law.cdf(z).prod() for z in fit["return_level"].values] == pytest.approx([0.5, 0.99])
    july = fm.fit_gev(maxima, margins=margins, periods=[100], at={"month": 7})
    assert july["return_level"].item() == pytest.approx(law.return_level(100)[6])

    with pytest.warns(fm.MisfitWarning, match="vary with the season"):
        plain = fm.fit_gev(maxima, periods=[100], yearly=True)
    one_law = fm.GEV(*(plain[name].item() for name in ("location", "scale", "shape")))
    assert one_law.cdf(plain["return_level"].item()) ** 12 == pytest.approx(0.99)


@pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")
def test_the_likelihood_ratio_has_its_size_and_some_power():
    def p_values(maxima):
        compared = fm.compare_fits(
            fm.fit_gev(maxima, periods=[]), fm.fit_gev(maxima, periods=[], **SHIFT)
        )
        np.testing.assert_allclose(
            compared["aic_simple"] - compared["aic_larger"], compared["deviance"] - 2
        )
        return compared["p_value"]

    runs = 4000
    of_null = p_values(warming_maxima(runs, slope=0))
    for size in (0.01, 0.05):
        assert abs((of_null < size).mean() - size) < z_limit(2) * np.sqrt(size * (1 - size) / runs)
    assert p_values(warming_maxima(20, slope=8)).max() < 0.001


@pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")
def test_only_fits_of_the_same_values_are_compared():
    larger = fm.fit_gev(MAXIMA, **SHIFT)
    for other in (MAXIMA * 2, MAXIMA[1:], MAXIMA[:, :2]):
        with pytest.raises(fm.InputError, match="the two fits are"):
            fm.compare_fits(fm.fit_gev(other), larger)
    with pytest.raises(fm.InputError, match="simple one first"):
        fm.compare_fits(larger, fm.fit_gev(MAXIMA))
    not_nested = fm.compare_fits(fm.fit_gev(MAXIMA, margins={"location": ["year"]}), larger)
    assert set(not_nested) == {"aic_simple", "aic_larger"}


def test_lmoments_are_those_of_the_record():
    values = fm.GEV(10, 3, [-0.3, 0, 0.3]).sample(30, 0)
    values[:4, 1] = np.nan
    fit = fm.fit_gev(values, method="lmoments")
    u = (np.arange(2_000_000) + 0.5) / 2_000_000
    for site, column in enumerate(values.T):
        y = np.sort(column[~np.isnan(column)])
        triples = np.array(np.meshgrid(y, y, y, indexing="ij"))
        i, j, k = np.indices(triples.shape[1:])
        low, middle, high = triples[:, (i < j) & (j < k)]
        quantiles = fm.GEV(
            *(fit[name][site].item() for name in ("location", "scale", "shape"))
        ).quantile(u)
        of_law = [np.mean(quantiles * one) for one in (1, 2 * u - 1, 6 * u * u - 6 * u + 1)]
        of_record = [y.mean(), np.mean(high - low) / 3, np.mean(high - 2 * middle + low) / 3]
        np.testing.assert_allclose(of_law, of_record, atol=2e-3)
    assert (fit["lower"] < fit["return_level"]).all()
    assert (fit["return_level"] < fit["upper"]).all()


@pytest.mark.parametrize("options", [{"method": "lmoments"}, ALL])
@pytest.mark.filterwarnings("ignore:the maxima have a trend")
def test_minima_are_maxima_upside_down(options):
    high = fm.fit_gev(MAXIMA, **options)
    low = fm.fit_gev(-MAXIMA, minima=True, **options)
    opposites = {"lower": "upper", "upper": "lower"}
    opposites |= {name: name for name in ("location", "location_g", "return_level")}
    for name in high:
        np.testing.assert_allclose(
            low[name], -high[opposites[name]] if name in opposites else high[name]
        )


MONTHLY = pd.Series(np.arange(720.0), pd.date_range("1961", periods=720, freq="MS"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (SHIFT | {"covariates": {"g": WARMING[:-2]}}, "no value for 2 of .*2019-01-01 to 2020"),
        (SHIFT | {"covariates": {"g": WARMING.values[1:]}}, "one value for each of the 60"),
        (SHIFT | {"covariates": {"g": MONTHLY}}, "first take its mean"),
        (SHIFT | {"covariates": {"g": pd.concat([WARMING, WARMING])}}, "several values for 1961"),
        (SHIFT | {"covariates": {"g": 0 * WARMING}}, "constant or collinear"),
        (SHIFT | {"covariates": {"g": MAXIMA}}, "one series"),
        (SHIFT | {"at": {"gmst": 1}}, "unknown covariate 'gmst'"),
        (SHIFT | {"method": "lmoments"}, "take no covariates"),
        ({"covariates": {"g": WARMING}}, "no parameter follows"),
        ({"margins": {"location": ["gmst"]}}, "unknown covariate"),
        ({"margins": {"location": ["season"]}}, "several to a year"),
        ({"margins": {"scale": ["year"], "log_scale": ["year"]}}, "not to both"),
        ({"margins": {"location": ["n"]}, "covariates": {"n": WARMING}}, "rename"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.fit_gev(MAXIMA, **options)


def test_a_level_far_from_the_record_is_warned_of():
    with pytest.warns(fm.MisfitWarning, match="g = 15 is far outside"):
        fm.fit_gev(MAXIMA, at={"g": 15}, **SHIFT)


def test_a_climate_explorer_file_reads_as_it_is(tmp_path):
    lines = [
        "# title :: simulated anomalies",
        "# units, and more",
        " 1879 -0.1683333    ",
        " 1880   1.007",
    ]
    (tmp_path / "gmst.dat").write_text("\n".join([*lines, " 1881 0.5"]))
    series = fm.read_covariate(tmp_path / "gmst.dat")
    assert series.name == "gmst"
    assert series.to_series().to_dict() == {1879: -0.1683333, 1880: 1.007, 1881: 0.5}
    (tmp_path / "two.csv").write_text("year,a,b\n1990,1,2\n1991,3,4\n")
    with pytest.raises(fm.InputError, match="one series in time, and it has: a, b"):
        fm.read_covariate(tmp_path / "two.csv")


@pytest.mark.filterwarnings("ignore::fmado_dist.MisfitWarning")
@pytest.mark.parametrize("label", [None, "{}-12-01", "{}-01-01", "in winter"])
def test_all_of_a_winter_has_one_value_of_a_yearly_covariate(label):
    days = pd.date_range("1961-12-01", "2021-02-28")
    days = days[days.month.isin([12, 1, 2])]
    index = pd.Series(np.random.default_rng(0).normal(size=60), YEARS)
    of_days = index[days.year - (days.month < 7)].values
    daily = xr.DataArray(np.random.default_rng(1).gumbel(of_days), {"time": days})
    series = index
    if label:
        dates = [f"{y + 1}-01-15" if label == "in winter" else label.format(y) for y in YEARS]
        series = index.set_axis(pd.to_datetime(dates))
    for fit, values, parameter, by_hand in [
        (fm.fit_gpd, daily, "log_scale", of_days),
        (fm.fit_gev, fm.block_maxima(daily, "DJF", by="month"), "location", index.values.repeat(3)),
        (fm.fit_gev, fm.block_maxima(daily, "DJF"), "location", index.values),
    ]:
        found, expected = (
            fit(values, margins={parameter: ["g"]}, covariates={"g": one})[f"{parameter}_g"]
            for one in (series, by_hand)
        )
        assert found.item() == expected.item()


def test_a_mark_for_a_missing_covariate_and_monthly_events_are_warned_of():
    event = {"value": 36, "now": 1, "then": 0, "bootstrap": 0}
    with pytest.warns(fm.DataWarning, match="holds -999.9"):
        fm.attribute_event(MAXIMA, WARMING.where(YEARS != 1990, -999.9), **event)
    monthly = MAXIMA.assign_coords(time=pd.date_range("2000", periods=60, freq="MS"))
    with pytest.warns(fm.DataWarning, match="each month, in which the return periods"):
        fm.attribute_event(monthly, WARMING.values, **event)
