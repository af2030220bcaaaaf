"""Where the long analyses run, and where they keep their stages."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from fmado_dist.engine.store.stages import Stages

Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="Local workers; 0 runs here. Default: a thread for each core."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use this running Dask cluster.")
]
Cluster = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Submit workers to a batch system.")
]
StallTimeout = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="End the run if nothing is finished for this long."),
]
StageStore = Annotated[
    str | None,
    typer.Option(
        metavar="PATH",
        help="Keep the finished stages in this folder or s3:// address, for later runs too. "
        "Default: beside the results, until they are written.",
    ),
]
MaxPairs = Annotated[
    int, typer.Option(min=1, metavar="N", help="Past so many pairs, fit some near and far.")
]
MAX_PAIRS = 500_000  # as in `wind_study`, which is slow to import


@contextlib.contextmanager
def running_at(
    workers: int | None, scheduler: str | None, cluster: Path | None, stall_timeout: float | None
) -> Iterator[None]:
    """Compute where the flags say, showing each step and its progress."""
    from fmado_dist.engine.cluster.activity import showing_activity
    from fmado_dist.engine.cluster.destination import Destination
    from fmado_dist.engine.cluster.graphs import computing_at

    destination = Destination(workers, scheduler, cluster, stall_timeout=stall_timeout)
    with showing_activity(), computing_at(destination):
        yield


@contextlib.contextmanager
def keeping_stages(store: str | None, default: Path) -> Iterator[Stages]:
    """Yield the stages in `store`, or else in a folder that goes once the command has succeeded."""
    from fmado_dist.engine.store.stages import Stages

    stages = Stages(default if store is None else store)
    try:
        yield stages
    except KeyboardInterrupt:
        print("Stopped. Run the same command again to go on.", file=sys.stderr)
        raise
    if store is None:
        stages.discard()
