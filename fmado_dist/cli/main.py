"""The entry point: commands, exit codes and messages."""

from __future__ import annotations

import atexit
import gc
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from fmado_dist._version import __version__
from fmado_dist.cli import correlate, failure, fit, gev, madogram, replay, sweeps, wind
from fmado_dist.cli.model_help import FitCommand, WindCommand
from fmado_dist.errors import InputError, RunError

app = typer.Typer(
    help="Monte Carlo experiments on the dependence of extremes. Start with: fmado new quickstart",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # plain help loads in half the time
    pretty_exceptions_enable=False,
)
_COMMANDS = (
    sweeps.new,
    sweeps.run,
    sweeps.status,
    sweeps.summary,
    sweeps.plot,
    replay.replay,
    madogram.madogram,
    wind.maxima,
    gev.gev,
    fit.fit,
    wind.wind,
    correlate.correlate,
    wind.simulate_gusts,
    failure.failure,
)
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_WITH_MODELS_IN_HELP = {fit.fit: FitCommand, wind.wind: WindCommand}
for command in _COMMANDS:
    app.command(cls=_WITH_MODELS_IN_HELP.get(command))(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fmado_dist {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass  # Typer reads the options that come before a command from this signature


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    """Run the command line. Exit 2 for bad input, 1 for a failed run, 130 on Ctrl-C."""
    warnings.showwarning = _show_warning
    # Collecting garbage would take a fifth of the time to load the libraries, and more at exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # Batch systems end a job with SIGTERM; unwinding cancels the workers' jobs too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="fmado")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
