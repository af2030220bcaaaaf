"""GEV fits, against R's evd on simulated data."""

import pytest
from helpers import reference, reference_maxima

import fmado_dist as fm

EVD_NAMES = {"location": "loc", "scale": "scale", "shape": "shape"}


def test_fits_equal_evds():
    fits = fm.fit_gev(reference_maxima())
    for row in reference("simulated/evd_gev.csv"):
        fit = fits.sel(site=row["site"])
        assert fit["n"].item() == row["n"], row
        assert fit["loglik"].item() == pytest.approx(row["loglik"], abs=1e-6, rel=0), row
        for ours, theirs in EVD_NAMES.items():
            error = row[f"se.{theirs}"]
            assert abs(fit[ours].item() - row[theirs]) < 2e-3 * error, row
            assert fit[f"{ours}_se"].item() == pytest.approx(error, rel=0.01), row
