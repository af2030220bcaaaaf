import dataclasses
import shutil

import numpy as np
import pytest
from helpers import REPOSITORY

import fmado_dist as fm

pytestmark = pytest.mark.usefixtures("client")
STUDY = fm.Study(
    name="own",
    stream_version=1,
    axes=[fm.Axis("x")],
    outputs={"y": fm.Output(("replicate",))},
    simulate=lambda cell, rng, n: rng.random(n),
)


def experiment(**changes):
    return fm.Experiment(dataclasses.replace(STUDY, **changes), seed=1, replicates=64, x=[1, 2])


def test_an_edited_file_is_read_again_and_cannot_extend_its_store(tmp_path):
    example = REPOSITORY / "experiments" / "own_study"
    code = shutil.copy(example / "hill.py", tmp_path / "edited.py")
    file = tmp_path / "e.toml"
    file.write_text('study = "edited:STUDY"\nseed = 1\nreplicates = 64\nxi = 1\nT = 200\nk = 9')
    fm.Experiment.from_toml(file).run(tmp_path / "store", progress=False)
    code.write_text(code.read_text().replace('cell["xi"]', '(2 * cell["xi"])'))
    edited = fm.Experiment.from_toml(file)
    with pytest.raises(fm.StoreError, match="its tail_index differs"):
        edited.run(tmp_path / "store", progress=False)
    edited.run(tmp_path / "new", progress=False)
    assert fm.open_results(tmp_path / "new")["tail_index"].values.item() == 2


def test_masked_replicates_are_no_result(tmp_path):
    halved = experiment(simulate=lambda cell, rng, n: np.ma.masked_less(np.arange(n), 32))
    halved.run(tmp_path, progress=False)
    assert fm.summarize(tmp_path)["mean_y"].values.tolist() == [47.5, 47.5]


def test_a_ragged_result_names_its_cell(tmp_path):
    ragged = experiment(simulate=lambda cell, rng, n: [[1], []] if cell["x"] == 2 else np.ones(n))
    with pytest.raises(fm.RunError, match=r"cell \(x=2"):
        ragged.run(tmp_path, progress=False)
    assert fm.open_results(tmp_path)["n_done"].values.tolist() == [64, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seconds": 1e-3}, "`seconds` must be a function"),
        ({"seconds": lambda cell: cell["z"]}, "cell .*KeyError: 'z'"),
        ({"check": lambda cell: cell["z"]}, "cell .*KeyError: 'z'"),
        ({"outputs": ["y"]}, "outputs must map"),
    ],
)
def test_mistakes_in_a_study_are_named(changes, message):
    with pytest.raises(fm.InputError, match=message):
        experiment(**changes)


def test_an_export_is_not_taken_for_a_damaged_store(tmp_path):
    experiment().run(tmp_path / "store", progress=False)
    results = fm.open_results(tmp_path / "store")
    results.to_zarr(tmp_path / "copy", consolidated=False)
    with pytest.raises(fm.StoreError, match="is an export"):
        fm.open_results(tmp_path / "copy")
    assert fm.Experiment(STUDY, seed=1, replicates=1, x=results["x"]).to_dataset().sizes["x"] == 2
