import subprocess
import sys

import pytest
from helpers import REPOSITORY


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(tmp_path, source):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)

    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, REPOSITORY)
        target = next(tmp_path.glob("*.whl"))
    else:
        target = f"git+{REPOSITORY.as_uri()}"
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "install", target)
    run("env/bin/fmado", "new", "quickstart")
    assert "gumbel" in run("env/bin/fmado", "run", "quickstart.toml").stdout
    assert "quickstart.png" in run("env/bin/fmado", "plot", "quickstart.zarr").stdout
