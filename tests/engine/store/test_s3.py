import collections

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_results, fmado, reference_maxima, small

import fmado_dist as fm
from fmado_dist.engine.store import bucket as buckets

SECRET = "dummy-secret-1234"


@pytest.fixture
def bucket(monkeypatch):
    reason = "needs the `s3` extra and moto's server"
    s3fs = pytest.importorskip("s3fs", reason=reason)
    moto = pytest.importorskip("moto.server", reason=reason)
    server = moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    environment = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "dummy-key-1234",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    files = s3fs.S3FileSystem(
        endpoint_url=environment["AWS_ENDPOINT_URL"], use_listings_cache=False
    )
    files.mkdir("results")
    yield files
    files.rm("results", recursive=True)  # moto's buckets outlive its server
    server.stop()


@pytest.fixture
def requests(bucket, monkeypatch):
    """Count the requests of this process by kind. A test may set `fail` to make some fail."""
    call = type(bucket)._call_s3
    counts = collections.Counter()

    async def counting(self, method, *arguments, **options):
        counts[method] += 1
        if method == "put_object" and "records" in options["Key"] and counts["fail"] > 0:
            counts["fail"] -= 1
            raise OSError(16, "Please reduce your request rate")
        return await call(self, method, *arguments, **options)

    monkeypatch.setattr(type(bucket), "_call_s3", counting)
    type(bucket).clear_instance_cache()
    return counts


@pytest.mark.service
@pytest.mark.parametrize("cells", [1, 2])
def test_an_object_costs_about_one_request(client, requests, bucket, cells):
    experiment = small(replicates=64 * 25 * cells, chunk_replicates=64, chunk_cells=cells)
    experiment.run("s3://results/a.zarr", progress=False)
    made = requests.total()
    assert made < 1.2 * len(bucket.find("results"))


@pytest.mark.service
def test_a_passing_error_is_retried(client, requests, monkeypatch, capsys):
    monkeypatch.setattr(buckets, "RETRY_SECONDS", (0.01,))
    requests["fail"] = 4  # more than the storage itself tries
    small().run("s3://results/a.zarr", progress=False)
    assert requests["fail"] == 0
    assert fm.store_status("s3://results/a.zarr").cells_done == 12
    assert "Trying again" in capsys.readouterr().err


@pytest.mark.service
@pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")
def test_maxima_and_bayesian_fits_go_to_s3(client, bucket, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = xr.date_range("2000", periods=1096)
    values = np.random.default_rng(0).random((len(days), 2))
    daily = xr.DataArray(values, {"time": days, "site": ["a", "b"]})
    maxima = fm.block_maxima(daily, store="s3://results/m.zarr")
    xr.testing.assert_equal(maxima, fm.block_maxima(daily))
    assert "no store of maxima" in fmado("fit", "s3://results/absent").stderr

    sizes = {"chains": 2, "warm_up": 20, "draws": 20, "progress": False}
    fit = fm.fit_bayesian(reference_maxima(), "latent", store="s3://results/b.zarr", **sizes)
    xr.testing.assert_equal(fm.load_fit("s3://results/b.zarr").posterior, fit.posterior)
    assert not bucket.glob("results/b.zarr/checkpoint*")
    assert not list(tmp_path.iterdir())
    with pytest.raises(fm.StoreError, match="bucket does not exist"):
        fm.block_maxima(daily, store="s3://absent/m.zarr")


@pytest.mark.service
@pytest.mark.parametrize("cells", [1, 4])
def test_s3_gives_the_same_store(bucket, tmp_path, cells):
    store = "s3://results/sweep.zarr"
    options = {"endpoint_url": bucket.endpoint_url}
    secrets = options | {"key": "dummy-key-1234", "secret": SECRET}
    first = small(T=20, replicates=70, chunk_cells=cells)
    first.run(store, workers=2, progress=False, storage_options=secrets)
    victim = bucket.glob("results/sweep.zarr/estimate/c.*")[0]
    bucket.pipe_file(victim, bytes(bucket.size(victim)))
    assert len(fm.store_status(store, verify=True).damaged) == 1
    small().run(store, workers=2, progress=False)
    small().run(tmp_path, workers=1, progress=False)
    assert_same_results(store, tmp_path)
    assert xr.open_zarr(store, storage_options=options)["estimate"].count() == 12 * 150 * 8
    assert not any(b"dummy" in bucket.cat_file(key) for key in bucket.find("results"))

    bucket.pipe_file("results/other/notes.txt", b"mine")
    for path in ("s3://results/other", "s3://results/other/notes.txt"):
        with pytest.raises(fm.StoreError, match="not a fmado store"):
            small().run(path)
    with pytest.raises(fm.StoreError, match="bucket does not exist"):
        small().run("s3://absent/sweep.zarr")


@pytest.mark.parametrize(
    "address",
    [f"s3://key:{SECRET}@bucket/a", f"s3://bucket/a?secret={SECRET}", f"ftp://{SECRET}/a"],
)
def test_addresses_with_secrets_are_refused_and_not_repeated(address):
    with pytest.raises(fm.InputError, match="address must") as error:
        fm.summarize(address)
    assert SECRET not in str(error.value)


def test_secrets_are_taken_out_of_messages(monkeypatch):
    def refuse(**options):
        raise PermissionError(f"bad signature for {options['secret']}")

    monkeypatch.setattr(pytest.importorskip("s3fs"), "S3FileSystem", refuse)
    with pytest.raises(fm.StoreError, match=r"bad signature for \*\*\*$"):
        fm.summarize("s3://bucket/a", storage_options={"secret": SECRET})


@pytest.mark.service
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_gridded_maxima_from_a_bucket_to_correlations_in_it(bucket, tmp_path):
    places = np.stack(np.meshgrid([6.0, 7, 8], [50.0, 51]), -1).reshape(-1, 2)
    z = fm.field("brown_resnick", range=3, smooth=1).sample(places, 30, 0).reshape(30, 2, 3)
    labels = {
        "time": xr.date_range("1990", periods=30, freq="YS"),
        "lat": [50, 51],
        "lon": [6, 7, 8],
    }
    gusts = xr.DataArray(fm.GEV(25, 3, -0.2).from_frechet(z), labels, name="fg10")
    gusts.to_zarr(tmp_path / "gusts.zarr")
    bucket.put(str(tmp_path / "gusts.zarr"), "results/gusts.zarr", recursive=True)
    for _ in range(2):  # the second run replaces the first's result
        arguments = ["s3://results/gusts.zarr", "--out", "s3://results/c.zarr"]
        result = fmado("correlate", *arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
    stored = xr.open_zarr("s3://results/c.zarr")["correlation"]
    np.testing.assert_allclose(stored, fm.correlate(gusts)["correlation"])
