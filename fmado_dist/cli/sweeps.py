"""The commands for experiments and their stores. Each loads what it needs when called."""

from __future__ import annotations

import contextlib
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import fmado_dist as fm
from fmado_dist import shipped
from fmado_dist._backend import backend_named
from fmado_dist.cli.running import Cluster, Scheduler, StallTimeout
from fmado_dist.engine.cluster.processes import head_start

Store = Annotated[str, typer.Argument(metavar="STORE", help="A store's folder or s3:// address.")]
Select = Annotated[
    list[str] | None,
    typer.Option(metavar="DIM=VALUE", help="Keep only these cells, e.g. theta=2. Repeatable."),
]
_LISTED = 30
_SHORT_HEADINGS = {
    "n_replicates": "n",
    "n_failed": "failed",
    "scaled_variance_se": "se",
    "variance_se": "se",
}


def new(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Which one.")] = None,
) -> None:
    """Write a shipped experiment file here, or list them."""
    from fmado_dist.cli.printing import print_facts

    if name is None:
        print_facts(shipped.descriptions())
        return
    path = shipped.copy_here(name)
    print(f"Wrote {path}. Next: fmado run {path} --store {path.stem}.zarr")


def run(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An experiment file.")],
    store: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="Folder or s3:// address. Default: FILE's name + .zarr"),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local workers; 0 runs here. Default: one for each core."),
    ] = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    backend: Annotated[
        str | None, typer.Option(metavar="NAME", help="Kernels: auto, numpy or numba.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Give the size and the time, and stop.")
    ] = False,
    stall_timeout: StallTimeout = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve Dask's dashboard, on this machine only.")
    ] = False,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Fail a block of replicates that takes longer."),
    ] = None,
) -> None:
    """Run an experiment, or resume or extend its store."""
    store = f"{file.stem}.zarr" if store is None else store
    kernels = fm.use_backend(backend_named(backend)) if backend else contextlib.nullcontext()
    has_local_workers = not (dry_run or scheduler or cluster or workers == 0)
    with kernels, head_start() if has_local_workers else contextlib.nullcontext():
        from fmado_dist.cli.printing import readable_time

        experiment = fm.Experiment.from_toml(file)
        if dry_run:
            _print_forecast(experiment, store, workers, cluster)
            return
        try:
            report = experiment.run(
                store,
                workers=workers,
                scheduler=scheduler,
                cluster=cluster,
                stall_timeout=stall_timeout,
                dashboard=dashboard,
                time_limit=time_limit,
            )
        except KeyboardInterrupt:
            print("Stopped. Run the same command again to go on.", file=sys.stderr)
            raise typer.Exit(130) from None
    _print_short_table(store, {}, lists_problems=False)  # the run has warned of them
    print(
        f"Added {report.replicates:,} replicates in {readable_time(report.seconds)}. "
        f"Next: fmado plot {shlex.quote(store)}",
        file=sys.stderr,
    )


def _print_forecast(
    experiment: fm.Experiment, store: str, workers: int | None, cluster: Path | None
) -> None:
    from fmado_dist.cli.printing import print_facts, readable_time
    from fmado_dist.engine.run.forecast import readable_bytes

    forecast = experiment.dry_run(store, workers=workers, cluster=cluster)
    wall_time = readable_time(forecast.seconds)
    core_time = readable_time(forecast.core_seconds)
    facts = {
        "cells": f"{forecast.cells:,}",
        "replicates": f"{forecast.replicates:,} to compute, in {forecast.chunks:,} chunks",
        "tasks": f"about {forecast.tasks:,}",
        "bytes": f"{readable_bytes(forecast.bytes)} to write",
        "files": f"{forecast.files:,}, which take {readable_bytes(forecast.disk_bytes)} of disk",
        "estimated time": f"{wall_time} on {forecast.workers} workers ({core_time} of one core)",
    }
    if forecast.rewrites:
        facts["store"] = "will first be rewritten with larger chunks"
    print_facts(facts)


def status(
    store: Store,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Check every file, and remove damaged chunks."),
    ] = False,
) -> None:
    """Show how far a store has got."""
    from fmado_dist.cli.printing import print_facts
    from fmado_dist.engine.run.forecast import readable_bytes

    state = fm.store_status(store, verify=verify)
    if state.running:
        progress = f"running ({state.running})"
    elif state.cells_done == state.cells:
        progress = "finished"
    else:
        progress = "unfinished: run it again to go on"
    facts = {
        "study": state.study,
        "state": progress,
        "cells": f"{state.cells_done:,} done of {state.cells:,}",
        "replicates": f"{state.replicates_done:,} done of {state.replicates:,}",
        "size": f"{readable_bytes(state.bytes)} in {state.files:,} files",
    }
    if state.replicates_failed:
        facts["failed"] = f"{state.replicates_failed:,} of those done, which summaries leave out"
    if state.repaired:
        facts["repaired"] = f"{len(state.repaired):,} files of metadata or coordinates"
    if state.damaged:
        facts["damaged"] = f"{len(state.damaged):,} files, which the next run computes again"
    elif verify and not state.repaired:
        facts["checksums"] = "all correct"
    print_facts(facts)
    for key in [*state.damaged, *state.repaired][:20]:
        print(f"  {key}")
    _print_problems(state.problems)
    for message in state.stopped[:_LISTED]:
        print(f"stopped: {message}")
    if len(state.stopped) > _LISTED:
        print(f"stopped: {len(state.stopped) - _LISTED:,} more cells")
    if state.damaged:
        raise typer.Exit(1)


def _print_problems(problems: list[fm.Problem]) -> None:
    for problem in problems[:_LISTED]:
        print(f"{'warning' if problem.kind == 'warning' else 'failure'}: {problem}")
    if problems:
        cell = [f"{dim}={label}" for dim, label in problems[0].cell.items()]
        flags = "".join(f" --cell {shlex.quote(pair)}" for pair in cell)
        print(f"To see the first: fmado replay FILE{flags} --replicate {problems[0].replicate}")


def summary(
    store: Store,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write every value to this file.")
    ] = None,
    select: Select = None,
) -> None:
    """Set simulated against exact values."""
    from fmado_dist._files import write_csv
    from fmado_dist.engine.results.tables import all_rows
    from fmado_dist.engine.store.ledger import Ledger

    selection = _selection(select)
    _print_short_table(store, selection)
    if csv is not None:
        rows = all_rows(Ledger.open(store), selection)
        count = write_csv(csv, rows)
        print(f"Wrote {count:,} rows to {csv}.", file=sys.stderr)


def plot(
    store: Store,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="PNG, PDF or SVG. Default: the store's name + .png"),
    ] = None,
    select: Select = None,
    kind: Annotated[
        str, typer.Option(metavar="NAME", help="summary, box (replicates) or zip (intervals).")
    ] = "summary",
    output: Annotated[
        str | None, typer.Option(metavar="NAME", help="For box and zip. Default: the first.")
    ] = None,
) -> None:
    """Draw a store's figure."""
    out = out or Path(
        Path(store).resolve().stem + ("" if kind == "summary" else f"_{kind}") + ".png"
    )
    options: dict[str, Any] = {"kind": kind, "output": output}  # `plot_results` checks them
    fm.plot_results(store, out=out, select=_selection(select), **options)
    print(f"Wrote {out}.")


def _selection(pairs: list[str] | None) -> dict[str, list[str]]:
    from fmado_dist.cli.printing import dims_and_values

    selection: dict[str, list[str]] = {}
    for dim, value in dims_and_values(pairs, "--select"):
        selection.setdefault(dim, []).append(value)
    return selection


def _print_short_table(
    store: str, select: dict[str, list[str]], lists_problems: bool = True
) -> None:
    from fmado_dist.cli.printing import print_table
    from fmado_dist.engine.results.tables import selected_labels, short_table
    from fmado_dist.engine.results.troubles import read_troubles
    from fmado_dist.engine.store.ledger import Ledger

    ledger = Ledger.open(store)
    troubles = read_troubles(ledger, ledger.manifest.mask(selected_labels(ledger.manifest, select)))
    table = short_table(ledger, select, has_failures=bool(troubles.failed))
    headings = dict(_SHORT_HEADINGS)
    if ledger.layout.outputs:
        first_output = next(iter(ledger.layout.outputs.values()))
        headings["scaled_variance"] = f"{first_output.scale}*Var"
        if first_output.limit:
            headings[first_output.limit] = "exact"
    columns = table.rows[0] if table.rows else {}
    headings = {key: short for key, short in headings.items() if short not in columns}
    rows = [{headings.get(key, key): value for key, value in row.items()} for row in table.rows]
    print_table(rows)
    if table.cells_shown < table.cells_selected:
        print(
            f"{table.cells_shown} of {table.cells_selected:,} cells shown; "
            "`fmado summary --csv FILE` writes them all."
        )
    if troubles.failed and lists_problems:
        print(
            f"{troubles.failed.total():,} failed replicates are left out, which can bias a study."
        )
    if lists_problems:
        _print_problems(troubles.problems)
