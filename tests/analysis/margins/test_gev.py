import dask
import numpy as np
import pytest
import xarray as xr
from helpers import real_sites, reference, z_limit
from scipy import stats

import fmado_dist as fm

SCHIPHOL_ERRORS = {"se.loc": 5.81178, "se.scale": 4.37711, "se.shape": 0.15103}


@pytest.mark.filterwarnings("ignore::fmado_dist.errors.DataWarning")
def test_reference_fits():
    fits = {name: fm.fit_gev(real_sites(f"{name}_maxima")) for name in ("wind", "rainfall")}
    for row in reference("gev_sitewise.csv"):
        if row["id"] == "Schiphol":
            # The file's errors are off this near shape 0; these are from a Hessian in 40 digits.
            row |= SCHIPHOL_ERRORS
        fit = fits[row["data"]].sel(site=row["id"])
        assert fit["n"] == row["n"]
        assert float(fit["loglik"]) == pytest.approx(row["loglik"], abs=1e-6, rel=0)
        for ours, theirs in (("location", "loc"), ("scale", "scale"), ("shape", "shape")):
            assert abs(fit[ours] - row[theirs]) < 2e-3 * row[f"se.{theirs}"]
            assert float(fit[f"{ours}_se"]) == pytest.approx(row[f"se.{theirs}"], rel=0.01)


@pytest.mark.parametrize("shape", [-0.3, 0, 0.5])
def test_errors_are_the_spread_of_the_estimates(shape):
    runs = 300
    gev = fm.GEV(1e4, 30, shape)
    values = gev.sample(1000 * runs, rng=0).reshape(1000, runs)
    values[::7, 0] = np.nan
    fit = fm.fit_gev(values, periods=[20]).squeeze()
    for name in ("location", "scale", "shape", "return_level"):
        assert abs(fit[f"{name}_se"].mean() / fit[name].std() - 1) < z_limit(12) / np.sqrt(2 * runs)
    first = fit.isel(site=0)
    seen = values[:, 0][~np.isnan(values[:, 0])]
    loglik = stats.genextreme.logpdf(
        seen, -float(first["shape"]), first["location"], first["scale"]
    ).sum()
    assert float(first["loglik"]) == pytest.approx(loglik)
    assert loglik >= stats.genextreme.logpdf(seen, -shape, 1e4, 30).sum()


def test_a_lazy_grid_with_sites_that_cannot_be_fitted():
    values = fm.GEV(10, 2, 0.1).sample(60 * 6, rng=0).reshape(60, 2, 3)
    values[:, 0, 0] = 7
    values[3:, 0, 1] = np.nan
    values[:, 0, 2] = np.minimum(values[:, 0, 2], 9)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        lazy = fm.fit_gev(xr.DataArray(values, dims=["time", "lat", "lon"]).chunk(time=7, lat=1))
    with pytest.warns(fm.DataWarning, match="3 sites have no GEV fit"):
        fit = lazy.compute()
    assert fit["flag"].values.tolist() == [[2, 1, 3], [0, 0, 0]]
    assert (fit["return_level"].isnull() == (fit["flag"] > 0)).all()
