import pytest
import xarray as xr
from helpers import assert_same_results, run_as, small
from toy_studies import MEAN

import fmado_dist as fm
from fmado_dist.engine.run.precision import next_checkpoint

pytestmark = pytest.mark.usefixtures("client")


def run(store, form="cells", **changes):
    settings = {"rate": 1, "T": [2, 50], "power": 1, "replicates": 10_000, "precision": 0.05}
    return run_as(form, store, fm.Experiment, study=MEAN, **settings | changes)


def test_each_cell_stops_at_the_first_checkpoint_that_is_precise(tmp_path, form):
    run(tmp_path, form)
    summary = fm.summarize(tmp_path).squeeze()
    results = fm.open_results(tmp_path).squeeze()
    assert (summary["variance_se"] / summary["variance"] <= 0.05).all()
    assert (summary["status"] == 2).all()
    assert summary["n_replicates"].sel(T=50) < summary["n_replicates"].sel(T=2) < 10_000
    for size in (2, 50):
        values = results["average"].sel(T=size).dropna("replicate").values
        n = 256
        while n < len(values):
            variance = values[:n].var(ddof=1)
            fourth = ((values[:n] - values[:n].mean()) ** 4).mean()
            assert ((fourth / variance**2 - (n - 3) / (n - 1)) / n) ** 0.5 > 0.05
            n = next_checkpoint(n + 1)
        assert n == len(values)
    assert run(tmp_path).replicates == 0


@pytest.mark.long
def test_the_count_does_not_depend_on_chunks_or_history(tmp_path, form):
    run(tmp_path / "direct", chunk_replicates=64)
    run(tmp_path / "winding", form, chunk_replicates=512, precision=0.2)
    with pytest.warns(fm.ConvergenceWarning, match="2 of 2 cells reached the cap of 601") as caught:
        run(tmp_path / "winding", replicates=601)
    assert caught.pop(fm.ConvergenceWarning).filename == run_as.__code__.co_filename
    run(tmp_path / "winding")
    assert_same_results(tmp_path / "direct", tmp_path / "winding")


def test_lost_chunks_come_back_and_the_count_stays(tmp_path, form):
    run(tmp_path, form, chunk_replicates=64)
    expected = fm.summarize(tmp_path)
    for path in [*tmp_path.glob("ledger/records/*.1?.*"), *tmp_path.glob("ledger/stops/0.0*")]:
        path.unlink()
    assert fm.store_status(tmp_path).cells_done == 0
    run(tmp_path)
    xr.testing.assert_identical(fm.summarize(tmp_path), expected)


def test_constant_values_do_not_hold_a_cell_back(tmp_path):
    small(replicates=5000, precision=0.2, p=1, keep="summary").run(tmp_path, progress=False)
    assert fm.open_results(tmp_path)["n_done"].max() == 256
