"""`fmado replay`: one replicate, in this process."""

from __future__ import annotations

import sys
import traceback
from pathlib import Path
from typing import Annotated

import typer

import fmado_dist as fm
from fmado_dist.errors import InputError, RunError


def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An experiment file.")],
    cell: Annotated[
        list[str] | None,
        typer.Option(metavar="DIM=VALUE", help="For each axis with several values. Repeatable."),
    ] = None,
    replicate: Annotated[int, typer.Option(metavar="N", help="Counted from 0.")] = 0,
    debug: Annotated[
        bool, typer.Option("--pdb", help="Open the debugger where an exception is raised.")
    ] = False,
) -> None:
    """Run one replicate here, with its traceback."""
    from fmado_dist.cli.printing import dims_and_values
    from fmado_dist.engine.spec.user_code import place_of_error

    experiment = fm.Experiment.from_toml(file)
    labels = dict(dims_and_values(cell, "--cell"))
    try:
        outputs = experiment.replay(labels, replicate=replicate)
    except Exception as error:
        if isinstance(error, InputError | RunError) and not hasattr(error, "__notes__"):
            raise  # ours, about the cell or the form of the result
        traceback.print_exception(error)
        if debug:
            import pdb

            pdb.post_mortem(error.__traceback__)
        print(f"The replicate failed at {place_of_error(error)}.", file=sys.stderr)
        raise typer.Exit(1) from None
    for name, values in outputs.items():
        if values.ndim:
            print(
                f"{name}:\n{values.to_pandas().to_string() if values.ndim < 3 else values.values}"
            )
        else:
            print(f"{name}: {values.item()}")
