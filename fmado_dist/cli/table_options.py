"""The options of `read_sites`, shared by every command that reads a table."""

from __future__ import annotations

import csv
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer


def _option(kind: Any, description: str, *flags: str, metavar: str | None = None) -> Any:
    """Return the annotation from which Typer makes an option that may be left out."""
    option = typer.Option(*flags, help=f"Table: {description}", metavar=metavar)
    return Annotated[kind | None, option]


_OPTIONS = {
    "stations": _option(Path, "the file of ids, lon, lat and alt.", metavar="FILE"),
    "sites": _option(list[str], "read only these sites.", metavar="A,B"),
    "missing": _option(list[str], "a code for missing, e.g. -999. Repeatable.", metavar="CODE"),
    "time": _option(str, "the column of times.", metavar="COLUMN"),
    "site": _option(str, "the column of sites, if it is long.", metavar="COLUMN"),
    "value": _option(str, "the column of values.", metavar="COLUMN"),
    "dayfirst": _option(bool, "how to read 01/02/2003.", "--dayfirst/--monthfirst"),
    "decimal": _option(str, "the decimal mark, . or ,", metavar="MARK"),
    "encoding": _option(str, "e.g. cp1251.", metavar="NAME"),
    "sheet": _option(str, "the sheet of a workbook.", metavar="NAME"),
    "skip_rows": _option(int, "leave out rows at the top.", metavar="N"),
    "skip_after_header": _option(int, "leave out rows under the header.", metavar="N"),
    "skip_footer": _option(int, "leave out rows at the end.", metavar="N"),
}


def split_names(lists: list[str]) -> list[str]:
    """Split at commas. A name with a comma in it goes in double quotes."""
    rows = csv.reader(lists, skipinitialspace=True)
    return [name.strip() for row in rows for name in row]


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to `command`, which receives those given as its parameter `reading`."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        reading = {}
        for name in _OPTIONS:
            value = arguments.pop(name)
            if value is not None:
                reading[name] = value
        if "sites" in reading:
            reading["sites"] = split_names(reading["sites"])
        command(reading=reading, **arguments)

    # Typer learns a command's options from its signature and its annotations.
    signature = _signature_with_options(command)
    wrapper.__signature__ = signature  # type: ignore[attr-defined]
    wrapper.__annotations__ = {
        name: parameter.annotation for name, parameter in signature.parameters.items()
    }
    return wrapper


def _signature_with_options(command: Callable[..., None]) -> inspect.Signature:
    """Return the signature of `command`, with the options in place of `reading`."""
    signature = inspect.signature(command, eval_str=True)
    own = [parameter for name, parameter in signature.parameters.items() if name != "reading"]
    options = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _OPTIONS.items()
    ]
    return signature.replace(parameters=own + options)
