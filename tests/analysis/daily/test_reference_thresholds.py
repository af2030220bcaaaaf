"""Generalised Pareto fits and extremal indices, against R's evd on simulated data."""

import pytest
from helpers import SIMULATED, reference

import fmado_dist as fm


def test_fits_and_extremal_indices_equal_evds():
    rows = reference("simulated/evd_thresholds.csv")
    daily = fm.read_sites(SIMULATED / "simulated_daily.csv", sites=[row["site"] for row in rows])
    fits = fm.fit_gpd(daily, [row["threshold"] for row in rows], rounding=0, clustered=False)
    for row in rows:
        fit = {name: values.item() for name, values in fits.sel(site=row["site"]).items()}
        assert fit["exceedances"] == row["exceedances"], row
        assert fit["loglik"] >= row["loglik"] - 1e-8, row
        assert fit["extremal_index"] == pytest.approx(row["extremal_index"], abs=1e-10), row
        for name in ("scale", "shape"):
            error = row[f"{name}_se"]
            assert abs(fit[name] - row[name]) < 0.01 * error, row
            assert fit[f"{name}_se"] == pytest.approx(error, rel=0.01), row
