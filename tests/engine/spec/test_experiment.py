import dataclasses

import numpy as np
import pytest
import xarray as xr
from helpers import simulated_maxima, small, write_tables
from toy_studies import MEAN, marshall_olkin

import fmado_dist as fm
from fmado_dist import shipped

FILE = """# θ is the dependence
study = "madogram_variance"
replicates = 10
T = 16
lam = { start = 0.01, stop = 0.99, num = 981 }

[[model]]
name = "gumbel"
label = "Zürich"
theta = [1, 2]
"""
GUMBEL = {"name": "gumbel", "theta": 2}
HUGE = {"start": 1, "stop": 2, "num": 100_000}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_read_the_same_however_they_were_saved(tmp_path, encoding, newline):
    path = tmp_path / "sweep.toml"
    path.write_bytes(FILE.replace("\n", newline).encode(encoding))
    dataset = fm.Experiment.from_toml(path).to_dataset()
    assert dataset["model"].values.tolist() == ["Zürich"]
    assert dataset["lam"].values.tolist() == [float(f"0.{i:03}") for i in range(10, 991)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"T = [1,\nseed = ", "not valid TOML.*line 2"),
        (FILE.encode("cp1252", "replace"), "not UTF-8 or UTF-16"),
        (b"", "needs `model`"),
        (b'study = "madogram_varience"', "Did you mean 'madogram_variance'"),
        (b'study = "nowhere:STUDY"', "No module named 'nowhere'"),
        (b'study = "toy_studies:MAEN"', "Did you mean 'MEAN'"),
        (b'study = "toy_studies:plain_logistic"', "not a fmado_dist.Study"),
        (FILE.encode() + b"seed = 3", "unknown gumbel parameter 'seed'"),
    ],
)
def test_broken_files_are_named(tmp_path, content, message):
    (tmp_path / "sweep.toml").write_bytes(content)
    with pytest.raises(fm.InputError, match=f"sweep.toml.*{message}"):
        fm.Experiment.from_toml(tmp_path / "sweep.toml")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicate": 5}, "Did you mean 'replicates'"),
        ({"replicates": 0}, "at least 1"),
        ({"replicates": 1e12}, "past the limit"),
        ({"replicates": 1e9, "lam": {"start": 0, "stop": 1, "num": 9999}}, "chunks"),
        ({"seed": True}, "seed must be a number"),
        ({"T": 1}, "T = 1 is too small"),
        ({"T": 2.5}, "whole number"),
        ({"T": []}, "number of values of T"),
        ({"T": range(2, 10**12)}, "past the limit"),
        ({"T": [5, 5]}, "T lists 5 twice"),
        ({"p": 0}, r"p = 0 is outside its domain \(0, 1\]"),
        ({"lam": [0.5, 1.5]}, r"lam = 1.5 is outside its domain \[0, 1\]"),
        ({"lam": {"start": 0, "stop": 1, "num": 1e12}}, "past the limit of 100,000"),
        ({"lam": {"start": 0, "end": 1, "num": 3}}, "unknown key in the range of lam 'end'"),
        ({"keep": "sumary"}, "Did you mean 'summary'"),
        ({"precision": 5}, "precision = 5"),
        ({"chunk_replicates": 2**24}, "lower chunk_replicates"),
        ({"model": []}, "number of model entries"),
        ({"model": [{"theta": 2}]}, "no `name`"),
        ({"model": [GUMBEL, GUMBEL]}, "duplicate label 'gumbel'"),
        ({"model": [{**GUMBEL, "label": "a\nb"}]}, "printable"),
        ({"model": [{**GUMBEL, "lable": "mine"}]}, "Did you mean 'label'"),
        ({"model": [{**GUMBEL, "label": "mine", "theta": [2, 0.9]}]}, r"'mine'.*0.9.*\[1, inf\)"),
        ({"model": [{"name": "t_ev", "theta": HUGE, "df": HUGE}]}, "past the limit"),
        ({"model": [{**GUMBEL, "theta": HUGE}], "T": range(2, 100)}, "number of cells"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(fm.InputError, match=message):
        small(**changes)


def test_theta_is_a_union_and_other_parameters_expand():
    models = [
        {"name": "asym_logistic", "theta": 2.5, "psi1": [0.1, 0.5], "psi2": 1},
        "independence",
        {"name": marshall_olkin, "theta": 0.1 + 0.2},
    ]
    dataset = small(model=models, lam=np.linspace(0, 1, 11)).to_dataset().sel(T=20, p=1, lam=0.3)
    labels = [
        "asym_logistic(psi1=0.1)",
        "asym_logistic(psi1=0.5)",
        "independence",
        "marshall_olkin",
    ]
    assert dataset["model"].values.tolist() == labels
    assert dataset["theta"].values.tolist() == [0.3, 1, 2.5]
    np.testing.assert_array_equal(dataset["psi1"], [0.1, 0.5, np.nan, np.nan])
    assert dataset["status"].values.tolist() == [[0, 0, 1], [0, 0, 1], [0, 1, 0], [1, 0, 0]]
    assert (dataset["estimate"].notnull() == (dataset["status"] > 0)).all()


def test_lazy_dataset_computes_only_what_is_selected():
    # The cell at rate 13 raises, and all of the rest would take hours.
    dataset = fm.Experiment(MEAN, replicates=10**9, keep="summary", rate=[1, 13]).to_dataset()
    assert dataset["average"].sel(rate=1, replicate=slice(500, 509)).values.shape == (1, 10, 2)
    with pytest.raises(fm.RunError, match="rate=13"):
        dataset["average"].sel(rate=13, replicate=0).compute()


def test_streams_follow_values_not_positions_or_labels():
    def estimates(label="gumbel", **changes):
        found = small(**changes).to_dataset()["estimate"].sel(model=label, theta=2, T=33, p=0.75)
        return found.isel(replicate=slice(100)).values

    expected = estimates()
    assert np.array_equal(estimates("a", model=[{**GUMBEL, "label": "a"}], T=[33, 4]), expected)
    assert np.array_equal(estimates(replicates=100), expected)
    assert not np.array_equal(estimates(seed=8), expected)
    assert len(np.unique(expected[1, :, 1])) == 100


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"axes": [fm.Axis("status")]}, "'status' is taken"),
        ({"axes": [fm.Axis("power", whole=True)]}, "not `whole`"),
        ({"outputs": {"x": fm.Output(("power",))}}, "'replicate' once"),
        ({"outputs": {"x": fm.Output(truth="momnet")}}, "Did you mean 'moment'"),
        ({"exact": None}, "go together"),
    ],
)
def test_bad_studies_are_refused(changes, message):
    with pytest.raises(fm.InputError, match=message):
        dataclasses.replace(MEAN, **changes)


@pytest.mark.parametrize("name", shipped.descriptions())
def test_shipped_experiments_load(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own_table = simulated_maxima(fm.field("logistic", alpha=1), fm.GEV(0, 1, 0), 61, 5)
    write_tables(own_table, tmp_path)
    (tmp_path / "table.csv").rename("maxima.csv")
    dataset = fm.Experiment.from_toml(shipped.copy_here(name)).to_dataset()
    assert dataset["status"].any()
    assert {name for name in dataset.variables if hasattr(xr.DataArray, name)} <= {"T"}


def test_jupyter_display_escapes_labels():
    assert "&lt;b&gt;" in small(model=[{**GUMBEL, "label": "<b>"}])._repr_html_()
