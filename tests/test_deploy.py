"""No container engine runs in the tests, so the files are checked as far as they can be."""

import re
import shlex
import subprocess

import pytest
import typer.main
import yaml
from distributed.cli import dask_scheduler, dask_worker
from helpers import REPOSITORY

from fmado_dist.cli.main import app

DEPLOY = REPOSITORY / "deploy"


def deployed_commands():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    job = yaml.safe_load((DEPLOY / "kubernetes.yaml").read_text())["spec"]
    pods = [job["cluster"]["spec"][role]["spec"] for role in ("worker", "scheduler")]
    job_script = job["job"]["spec"]["containers"][0]["args"][0]
    batch_script = (DEPLOY / "slurm.sbatch").read_text()

    commands = [service["command"] for service in services.values()]
    commands += [pod["containers"][0]["args"] for pod in pods]
    for script in (job_script, batch_script):
        last_command = script.rpartition("exec ")[2]
        commands.append(shlex.split(last_command))
    return commands


@pytest.mark.parametrize("words", deployed_commands(), ids=" ".join)
def test_each_command_is_understood(words):
    commands = {
        ("fmado", "run"): typer.main.get_command(app).commands["run"],
        ("dask", "worker"): dask_worker.main,
        ("dask", "scheduler"): dask_scheduler.main,
    }
    program, name, *arguments = words
    assert commands[program, name].make_context(name, arguments).params


def test_the_image_copies_files_that_exist():
    lines = re.findall(r"^COPY (.*) \S+$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    assert lines
    for line in lines:
        for name in line.split():
            assert (REPOSITORY / name).exists()


def test_the_batch_script_is_valid_shell():
    assert subprocess.run(["bash", "-n", DEPLOY / "slurm.sbatch"]).returncode == 0
