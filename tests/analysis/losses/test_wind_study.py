import re

import numpy as np
import pandas as pd
import pytest
from helpers import simulated_maxima

import fmado_dist as fm
from fmado_dist.analysis.spatial import kept_fits

FIELD = fm.field("brown_resnick", range=2, smooth=1)
MAXIMA = simulated_maxima(FIELD, fm.GEV(26, 3, -0.1), 9, 40)


def study_of(maxima, seed=0):
    return fm.wind_study(maxima, models=["brown_resnick"], replicates=2000, seed=seed)


def test_a_generator_seeds_the_study():
    rng = np.random.default_rng(1)
    first = study_of(MAXIMA, rng)
    repeated = study_of(MAXIMA, np.random.default_rng(1))
    assert first.held_out.equals(repeated.held_out)
    assert first.risk.equals(repeated.risk)
    assert not first.risk.equals(study_of(MAXIMA, rng).risk)


def test_a_warning_reaches_the_caller_and_the_notes():
    with pytest.warns(fm.DataWarning, match="understates the damage") as caught:
        study = study_of(MAXIMA.rename("i10fg"))
    assert [warning.filename for warning in caught] == [__file__]
    assert study.notes == [str(caught[0].message)]


def test_a_windy_coast_gets_its_own_margins(tmp_path):
    windy = MAXIMA.where(MAXIMA["site"] != "s2", 1.3 * MAXIMA)
    coast = windy[0, [2]].copy(data=[1.0])
    with pytest.warns(fm.FmadoWarning, match="site-wise margins are used.*site 's2'"):
        study = fm.wind_study(windy, coast, models=["brown_resnick"], replicates=2000, power=2)
    recorded = ((windy[:, 2] / 82.2) ** 2).mean()
    assert float(study.loss["expected_loss"]) == pytest.approx(float(recorded), rel=0.05)
    assert study.margins_reason in study.notes
    assert study_of(MAXIMA).margins_reason.startswith("constant margins are used")


TABLE = fm.DamageTable([0, 22, 30, 60], [0, 0, 0.01, 0.5])


@pytest.fixture(scope="module")
def with_terms():
    """Three places on sites, counted from 0 to 360, and one far away."""
    maxima = MAXIMA.assign_coords(lon=MAXIMA["lon"] - 10, lat=MAXIMA["lat"] + 50).copy()
    maxima[0, 1:] = np.nan
    exposure = pd.DataFrame(
        {
            "lon": [*(maxima["lon"].values[:3] + 360), -9],
            "lat": [*maxima["lat"].values[:3], 40],
            "exposure": [1e6, 2e6, 3e6, 2e6],
            "deductible": [1000, 0, np.nan, 1e9],
        },
        index=["<b>one</b>", "two", "three", "far"],
    )
    options = {"models": ["brown_resnick"], "replicates": 2000, "margins": "constant"}
    with pytest.warns(fm.MisfitWarning, match="25.0% of the exposure lies outside"):
        return fm.wind_study(maxima, exposure, power=TABLE, layer=(2e5, 1e5), **options)


@pytest.mark.long
def test_past_losses_are_those_of_the_recorded_gusts(with_terms):
    gross = TABLE(with_terms.maxima[1:, :3]) * [1e6, 2e6, 3e6]
    expected = np.maximum(gross - [1000, 0, 0], 0).sum(axis=1)
    np.testing.assert_allclose(with_terms.history["loss"][1:], expected, rtol=1e-9)
    assert with_terms.history["coverage"][1:].min() == 0.75
    assert with_terms.share_outside == 0.25
    assert with_terms.contributions["expected_loss"].sel(site="far") == 0
    assert with_terms.contributions["expected_loss"].sum() == pytest.approx(
        float(with_terms.loss["expected_loss"])
    )


@pytest.mark.long
def test_the_report_opens_with_the_answer_in_plain_words(with_terms, tmp_path):
    fm.write_wind_report(with_terms, tmp_path / "report.html")
    page = re.sub(r'src="[^"]*"', "", (tmp_path / "report.html").read_text("utf-8"))
    assert page.index("One season in 100 costs") < page.index("not a sum over storms")
    assert page.index("not a sum over storms") < page.index("Against past seasons")
    assert "8,000,000 in all, at 4 places" in page
    assert "The layer pays up to 100,000 of the loss above 200,000" in page
    assert "&lt;b&gt;one" in page
    assert "km from west to east" in page
    assert page.count("Passed.") + page.count("Failed.") == 12
    assert not re.search(r"any way|units of|\b1 (places|sites|seasons)|\de[-+]\d|\bnan\b", page)


@pytest.mark.long
def test_a_study_built_as_in_the_first_release_has_a_report(tmp_path):
    fields = list(vars(study_of(MAXIMA)).values())[:14]
    fields[12] = None  # the risk
    fm.write_wind_report(fm.WindStudy(*fields), tmp_path / "report.html")
    assert "in an average season" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.long
def test_a_stopped_study_goes_on_from_its_stages(tmp_path, monkeypatch):
    trending = MAXIMA + np.linspace(0, 8, 40)[:, None]
    options = {"models": ["brown_resnick"], "replicates": 2000, "store": tmp_path}

    def stop_at_the_end(step):
        if step.startswith("Finding how unsure"):
            raise KeyboardInterrupt

    with pytest.warns(fm.MisfitWarning, match="trend"):
        expected = fm.wind_study(trending, **options | {"store": None})
    with pytest.raises(KeyboardInterrupt):
        fm.wind_study(trending, on_step=stop_at_the_end, **options)
    cut = next(tmp_path.glob("seasons-*"))
    cut.write_bytes(cut.read_bytes()[:-9])

    monkeypatch.setattr(kept_fits, "fit_max_stable", None)
    with pytest.warns(fm.MisfitWarning, match="trend"):
        resumed = fm.wind_study(trending, **options)
    assert resumed.fit == expected.fit
    assert resumed.notes == expected.notes
    assert resumed.risk.identical(expected.risk)
    with pytest.raises(TypeError, match="not callable"):  # other gusts need other fits
        fm.wind_study(trending + 0.01, **options)


def test_a_strangers_folder_is_no_store_of_stages(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(fm.StoreError, match="left as it is"):
        fm.wind_study(MAXIMA, store=tmp_path)


def test_a_bad_exposure_is_refused_before_the_fits(monkeypatch):
    monkeypatch.setattr(kept_fits, "fit_max_stable", None)
    with pytest.raises(fm.InputError, match="write 0 where there is none"):
        fm.wind_study(MAXIMA, -MAXIMA[0].drop_vars("time"))
