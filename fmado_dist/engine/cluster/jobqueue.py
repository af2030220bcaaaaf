"""Clusters on a batch system, described by a TOML file and run by dask-jobqueue."""

from __future__ import annotations

import contextlib
import inspect
import shlex
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fmado_dist._checks import whole
from fmado_dist._files import FilePath
from fmado_dist.engine.cluster.local_worker import LOOPBACK
from fmado_dist.engine.cluster.threads import ONE_THREAD
from fmado_dist.engine.spec.toml_file import read_toml
from fmado_dist.errors import InputError, RunError, missing_extra, one_of, unknown

MAX_JOBS = 10_000
_KINDS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
    "htcondor": "HTCondorCluster",
}
_OWN_KEYS = ("kind", "min_jobs", "max_jobs")
_NOT_FOR_FILES = {"self", "scheduler", "n_workers", "job_cls", "loop", "asynchronous", "name"}


@dataclass(frozen=True)
class JobQueue:
    """A checked cluster file."""

    cluster_class: Any
    options: dict[str, Any]
    min_jobs: int
    max_jobs: int

    @classmethod
    def from_toml(cls, path: FilePath) -> JobQueue:
        options = read_toml(path)
        try:
            import dask_jobqueue
        except ImportError:
            raise missing_extra("A cluster file", "cluster") from None
        try:
            for key in ("kind", "max_jobs", "cores", "memory"):
                if key not in options:
                    raise InputError(f"it needs `{key}`")
            kind = one_of("kind of cluster", str(options.pop("kind")).lower(), _KINDS)
            max_jobs = whole("max_jobs", options.pop("max_jobs"), 1, MAX_JOBS)
            min_jobs = whole("min_jobs", options.pop("min_jobs", 1), 1, max_jobs)
            cluster_class = getattr(dask_jobqueue, _KINDS[kind])
            _check_options(options, cluster_class)
            _add_defaults(options)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return cls(
            cluster_class=cluster_class, options=options, min_jobs=min_jobs, max_jobs=max_jobs
        )

    @property
    def most_threads(self) -> int:
        return self.max_jobs * int(self.options["cores"])

    @contextlib.contextmanager
    def client(self) -> Iterator[Any]:
        """Yield a client of an adaptive cluster, whose jobs are cancelled afterwards."""
        from distributed import Client

        command = self.cluster_class.job_cls.submit_command.split()[0]
        if shutil.which(command) is None:
            raise InputError(f"the batch system's command {command!r} is not on this machine")
        try:
            cluster = self.cluster_class(**self.options)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"dask-jobqueue refuses the cluster file: {error}") from None
        with cluster, Client(cluster, set_as_default=False) as client:
            _submit_first_jobs(cluster, self.min_jobs)
            cluster.adapt(
                minimum_jobs=self.min_jobs, maximum_jobs=self.max_jobs, target_duration="500ms"
            )
            yield client


def _known_options(cluster_class: Any) -> set[str]:
    """Return the keywords of a dask-jobqueue cluster and of its jobs that a file may set."""
    job_classes = cluster_class.job_cls.__mro__[:-1]  # all but `object`
    known = set()
    for owner in (cluster_class, *job_classes):
        for name, parameter in inspect.signature(owner.__init__).parameters.items():
            if parameter.default is not parameter.empty:
                known.add(name)
    return known - _NOT_FOR_FILES


def _check_options(options: dict[str, Any], cluster_class: Any) -> None:
    known = _known_options(cluster_class)
    for key, value in options.items():
        if key not in known:
            raise unknown("key", key, [*_OWN_KEYS, *sorted(known)])
        # A line break would end a directive and turn the rest of the text into a command.
        texts = value if isinstance(value, list) else [value]
        if key != "job_script_prologue" and not all(str(text).isprintable() for text in texts):
            raise InputError(f"{key} must be one line of text")
    if not isinstance(options.get("job_script_prologue", []), list):
        raise InputError("job_script_prologue must be a list of commands")
    cores = whole("cores", options["cores"], 1, 4096)
    if "processes" in options:
        whole("processes", options["processes"], 1, cores)


def _add_defaults(options: dict[str, Any]) -> None:
    """Ask for one single-threaded worker on each core, this Python, and no dashboard."""
    exports = [f"export {name}={value}" for name, value in ONE_THREAD.items()]
    options["job_script_prologue"] = exports + options.get("job_script_prologue", [])
    options.setdefault("processes", int(options["cores"]))
    options["python"] = shlex.quote(options.get("python", sys.executable))
    options.setdefault("silence_logs", False)  # it would undo `quiet_dask`
    scheduler_options = options.get("scheduler_options", {})
    if "dashboard_address" not in scheduler_options:
        no_dashboard = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        options["scheduler_options"] = no_dashboard | scheduler_options


def _submit_first_jobs(cluster: Any, jobs: int) -> None:
    """Wait for the batch system's answer: the adaptive loop would only log a refusal and retry."""

    async def submit() -> None:
        cluster.scale(jobs=jobs)
        await cluster

    try:
        cluster.sync(submit)
    except RuntimeError as error:
        cause = str(error.__cause__ or error).rpartition("stderr:")[2].strip()
        raise RunError(f"the batch system refused the job: {cause}") from None
