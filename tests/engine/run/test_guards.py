"""The usual silent mistakes in a study, and the forms that a study may take."""

import dataclasses
import functools
import math
import time

import numpy as np
import pandas as pd
import pytest
from helpers import contents, fmado, run_as

import fmado_dist as fm
from fmado_dist.engine.run import dispatch
from fmado_dist.engine.spec.fingerprint import CodeSurvey

pytestmark = [
    pytest.mark.usefixtures("client"),
    pytest.mark.filterwarnings("error::fmado_dist.FmadoWarning"),
]

STUDY = fm.Study(
    name="own",
    axes=[fm.Axis("a", default=[1, 2, 3])],
    outputs={"x": fm.Output()},
    simulate=lambda cell, rng, n: rng.random(n),
    exact=lambda cell: 0.5,
    exact_dims={"half": ()},
)


def experiment(changes=None, **settings):
    study = dataclasses.replace(STUDY, **changes or {})
    return fm.Experiment(study, **{"replicates": 100} | settings)


def shifted_last(cell, rng, n):
    return rng.random(n) + (cell["a"] == 3)


@pytest.mark.parametrize("replicates", [100, 300], ids=["nothing to do", "extending"])
@pytest.mark.parametrize(
    ("changes", "name"),
    [({"simulate": shifted_last}, "x"), ({"exact": lambda cell: 0.5 + (cell["a"] == 3)}, "half")],
)
@pytest.mark.parametrize(
    ("form", "keep"),
    [("version 1", "all"), ("cells", "summary"), ("tiles", "all"), ("tiles", "summary")],
)
def test_an_edit_to_any_cell_is_refused(tmp_path, form, keep, changes, name, replicates):
    run_as(form, tmp_path, experiment, keep=keep)
    before = contents(tmp_path)
    with pytest.raises(fm.StoreError, match=rf"cell \(a=3.0\) has changed, for its {name} differs"):
        experiment(changes, keep=keep, replicates=replicates).run(tmp_path, progress=False)
    assert contents(tmp_path) == before


def test_an_edit_is_found_when_its_cell_is_next_asked_for(tmp_path):
    experiment().run(tmp_path, progress=False)
    experiment({"simulate": shifted_last}, a=1, replicates=200).run(tmp_path, progress=False)
    with pytest.raises(fm.StoreError, match="a=3.0"):
        experiment({"simulate": shifted_last}).run(tmp_path, progress=False)


def test_a_change_in_a_file_that_the_study_reads_is_refused(tmp_path):
    path = str(tmp_path / "shift.txt")
    reading = {"simulate": lambda cell, rng, n: rng.random(n) + np.loadtxt(path)}
    np.savetxt(path, [0])
    experiment(reading).run(tmp_path / "store", progress=False)
    np.savetxt(path, [1])
    with pytest.raises(fm.StoreError, match="its x differs"):
        experiment(reading, replicates=200).run(tmp_path / "store", progress=False)


def test_a_harmless_edit_passes_and_the_guards_cost_few_blocks(tmp_path):
    calls = []

    def counting(cell, rng, n):
        calls.append(1)
        return rng.random(n)

    experiment(replicates=640).run(tmp_path, progress=False)
    experiment({"simulate": counting}, replicates=1280).run(tmp_path, workers=0, progress=False)
    assert len(calls) == 3 * 10 + 3 + 1


def test_the_fingerprint_follows_helpers_and_data_but_not_lines():
    def of(source):
        namespace = {"np": np, "__name__": "notebook"}
        exec(source, namespace)
        return CodeSurvey([namespace["f"]], folder=None).fingerprint

    source = (
        "DATA = np.ones(3)\nclass A:\n  def g(self): return DATA * 2\ndef f(k=1): return A().g()"
    )
    assert of(source) == of("# a comment\n" + source)
    for old, new in (("ones", "zeros"), ("* 2", "* 3"), ("k=1", "k=2")):
        assert of(source) != of(source.replace(old, new))


def test_a_generator_of_its_own_is_refused_before_anything_is_stored(tmp_path):
    mine = np.random.default_rng(1)
    with pytest.raises(fm.RunError, match="its own generator `mine`"):
        experiment({"simulate": lambda cell, rng, n: mine.random(n)}).run(tmp_path, progress=False)
    assert fm.store_status(tmp_path).replicates_done == 0


@pytest.mark.parametrize(
    ("simulate", "message"),
    [
        (lambda cell, rng, n: np.random.default_rng(1).random(n), "does not use `rng`"),
        (lambda cell, rng, n: rng.random(n) + np.random.default_rng().random(), "other results"),
        (
            lambda cell, rng, n: rng.random(n) + (cell["a"] == 3 and np.random.rand()),  # noqa: NPY002
            "other results",
        ),
    ],
)
def test_other_sources_of_randomness_are_warned_of(tmp_path, simulate, message):
    with pytest.warns(fm.FmadoWarning, match=message):
        experiment({"simulate": simulate}).run(tmp_path, workers=0, progress=False)


def test_spawning_from_rng_is_no_mistake(tmp_path):
    spawning = experiment({"simulate": lambda cell, rng, n: rng.spawn(1)[0].random(n)})
    assert spawning.run(tmp_path, progress=False).replicates == 300


def test_a_reused_buffer_is_copied():
    buffer = np.empty(64)
    reusing = experiment(
        {"simulate": lambda cell, rng, n: rng.random(out=buffer)}, chunk_replicates=128
    )
    values = reusing.to_dataset()["x"].compute(scheduler="sync")
    np.testing.assert_array_equal(values, experiment().to_dataset()["x"])


def by_method(arrange):
    def simulate(cell, rng, n):
        noise = rng.random(n)
        return arrange(cell, {"zero": noise, "one": noise + 1})

    method = fm.Axis("estimator", choices=["zero", "one"], default=["one", "zero"], whole=True)
    outputs = {"x": fm.Output(("replicate", "estimator"))}
    return experiment({"axes": [*STUDY.axes, method], "outputs": outputs, "simulate": simulate})


@pytest.mark.parametrize(
    "arrange",
    [
        lambda cell, found: found,
        lambda cell, found: {"x": found | {"unasked": 0}},
        lambda cell, found: pd.DataFrame(found),
        lambda cell, found: np.column_stack([found[name] for name in cell["estimator"]]),
    ],
)
def test_values_by_label_get_their_labels(tmp_path, arrange):
    by_method(arrange).run(tmp_path, progress=False)
    means = fm.summarize(tmp_path)["mean_x"]
    np.testing.assert_allclose(means.sel(estimator="one") - means.sel(estimator="zero"), 1)


def test_columns_in_the_declared_order_are_warned_of_and_stay_as_they_were(tmp_path):
    fixed = by_method(lambda cell, found: np.column_stack(list(found.values())))
    with pytest.warns(fm.FmadoWarning, match=r"sorted order: \['one', 'zero'\]"):
        fixed.run(tmp_path, progress=False)
    assert (fm.summarize(tmp_path)["mean_x"].sel(estimator="one") < 1).all()
    with pytest.raises(fm.RunError, match="by estimator, without 'one'"):
        by_method(lambda cell, found: {"x": {"zero": found["zero"]}}).replay({"a": 1})


def test_axes_take_booleans_texts_infinity_and_any_name(tmp_path):
    def simulate(cell, rng, n):
        assert type(cell["robust"]) is bool
        return rng.random(n) + cell["robust"] + len(cell["quantiles"]) + 1 / cell["n"]

    axes = [fm.Axis("robust"), fm.Axis("quantiles"), fm.Axis("n", positive=True)]
    make = functools.partial(experiment, {"axes": axes, "simulate": simulate})
    values = {"robust": np.array([True, False]), "quantiles": ["=a", "bcd"], "n": [math.inf, 2]}
    make(**values).run(tmp_path, progress=False)
    one = fm.summarize(tmp_path, select={"robust": "true", "quantiles": "bcd", "n": "inf"})
    assert 4 < one["mean_x"].item() < 5
    heading, first, *_ = fmado("summary", tmp_path).stdout.splitlines()
    assert heading.split()[:4] == ["robust", "quantiles", "n", "n_replicates"]
    assert first.split()[:4] == ["False", "=a", "2", "100"]
    paired = fm.paired_differences(tmp_path, "robust", baseline=False)["difference"]
    assert paired["robust"].values.tolist() == [True]
    assert (abs(paired - 1) < 0.5).all()
    for kind in ("summary", "box"):
        fm.plot_results(tmp_path, kind=kind, out=tmp_path.parent / "axes.png")

    for wrong, message in (
        ({"robust": [True, 2]}, "mixes"),
        ({"n": -math.inf}, "finite"),
        ({"n": "a"}, "a number"),
    ):
        with pytest.raises(fm.InputError, match=message):
            make(**values | wrong)
    with pytest.raises(fm.StoreError, match="kind of values in robust"):
        make(**values | {"robust": [0, 1]}).run(tmp_path)


@pytest.mark.parametrize("choices", [[True, False], [1, 2]])
def test_choices_may_be_booleans_or_numbers(choices):
    changes = {"axes": [fm.Axis("a", choices=choices)]}
    assert experiment(changes, a=choices).to_dataset()["a"].values.tolist() == sorted(choices)
    with pytest.raises(fm.InputError, match="unknown a 3"):
        experiment(changes, a=3)


def test_large_data_go_to_a_worker_once(tmp_path, monkeypatch):
    population = np.arange(10.0**5)
    deliveries = []
    deliver = dispatch._deliver
    monkeypatch.setattr(dispatch, "_deliver", lambda *given: deliveries.append(deliver(*given)))
    sizes = []
    pack = dispatch.pack
    monkeypatch.setattr(
        dispatch, "pack", lambda *given: sizes.append(len(packed := pack(*given))) or packed
    )
    drawing = experiment(
        {"simulate": lambda cell, rng, n: rng.choice(population, n)}, replicates=2000
    )
    assert drawing.run(tmp_path, workers=1, progress=False).replicates == 6000
    assert len(deliveries) == 1
    assert sum(size > 10**5 for size in sizes) == 1


BESIDE = """
import functools
import fmado_dist as fm
from own_package import one

@functools.cache
def two():
    return 2

def simulate(cell, rng, n):
    from own_helper import three
    return 0 * rng.random(n) + one() + two() + three()

STUDY = fm.Study(name="s", axes=[fm.Axis("a")], outputs={"x": fm.Output()}, simulate=simulate)
"""


def test_workers_import_from_the_folder_and_see_an_edit_to_a_late_import(tmp_path):
    folder = tmp_path / "study"
    (folder / "own_package").mkdir(parents=True)
    (folder / "own_package" / "__init__.py").write_text("def one(): return 1")
    (folder / "own_helper.py").write_text("def three(): return 3")
    (folder / "beside.py").write_text(BESIDE)
    (folder / "e.toml").write_text('study = "beside:STUDY"\nreplicates = 9\na = 1')
    command = ("run", folder / "e.toml", "--workers", 1)
    assert fmado(*command, cwd=tmp_path).returncode == 0
    assert fm.summarize(tmp_path / "e.zarr")["mean_x"].item() == 6
    (folder / "own_helper.py").write_text("def three(): return 30")
    assert "its x differs" in fmado(*command, cwd=tmp_path).stderr


def test_a_module_that_a_worker_lacks_is_explained(tmp_path):
    def simulate(cell, rng, n):
        import not_installed_anywhere  # noqa: F401

    with pytest.raises(fm.RunError, match="not_installed_anywhere.*install the module there"):
        experiment({"simulate": simulate}).run(tmp_path, progress=False)


def test_a_timing_among_the_outputs_does_not_block_a_resume(tmp_path):
    timed = {
        "outputs": {"x": fm.Output(), "clock": fm.Output()},
        "simulate": lambda cell, rng, n: {"x": rng.random(n), "clock": np.full(n, time.time() % 1)},
    }
    for replicates in (100, 200):
        with pytest.warns(fm.FmadoWarning, match="Unless they are timings"):
            experiment(timed, replicates=replicates).run(tmp_path, progress=False)
    assert fm.store_status(tmp_path).replicates_done == 600


def test_a_study_may_run_an_experiment_of_its_own(tmp_path):
    inner_store = str(tmp_path / "inner")

    def nesting(cell, rng, n):
        return rng.random(n) + experiment().run(inner_store, progress=False).cells

    experiment({"simulate": nesting}, a=1, replicates=9).run(tmp_path / "outer", progress=False)
    assert 3 < fm.summarize(tmp_path / "outer")["mean_x"].item() < 4
