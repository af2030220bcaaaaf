import pytest
import xarray as xr
from helpers import assert_same_results, small

import fmado_dist as fm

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
    server.stop()


@pytest.mark.service
def test_s3_gives_the_same_store(bucket, tmp_path):
    store = "s3://results/sweep.zarr"
    options = {"endpoint_url": bucket.endpoint_url}
    secrets = options | {"key": "dummy-key-1234", "secret": SECRET}
    small(T=20, replicates=70).run(store, workers=2, progress=False, storage_options=secrets)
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
