"""What has gone wrong, or could, with the oldest and newest versions of the dependencies."""

import fsspec
import google_crc32c
import numpy as np
import pytest
from helpers import TESTS, fmado

import fmado_dist as fm


@pytest.mark.parametrize("command", ["run", "fit"])
def test_a_missing_argument_exits_2_without_a_traceback(tmp_path, command):
    # Typer before 0.18, with Click 8.3 or later, passes None to the command.
    result = fmado(command, cwd=tmp_path)
    assert "Traceback" not in result.stderr
    assert "Missing argument" in result.stderr
    assert result.returncode == 2


def test_checksums_are_computed_in_c():
    # Every stored byte is checksummed, and google-crc32c 1.5 can fall back to pure Python.
    assert google_crc32c.implementation == "c"


def test_arviz_gives_the_diagnostics():
    # ArviZ 1 is a rewrite, which only Python 3.12 and later install.
    fit = fm.load_fit(TESTS / "fixtures" / "bayes_version_1.zarr")
    alpha = fit.diagnostics.loc["alpha"]
    assert np.isfinite(alpha["r_hat"])
    assert alpha["ess"] > 0


def test_s3fs_loads_beside_its_fsspec():
    assert fsspec.get_filesystem_class("s3").__name__ == "S3FileSystem"
