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
    return Annotated[
        kind | None, typer.Option(*flags, help=f"Table: {description}", metavar=metavar)
    ]


_OPTIONS = {
    "stations": _option(Path, "the file of ids, lon, lat and alt.", metavar="FILE"),
    "sites": _option(list[str], "read only these sites.", metavar="A,B"),
    "missing": _option(list[str], "a code for missing, e.g. -999. Repeatable.", metavar="CODE"),
    "time": _option(str, "the column of times.", metavar="COLUMN"),
    "site": _option(str, "the column of sites, if it is long.", metavar="COLUMN"),
    "value": _option(str, "the column of values, if it is long.", metavar="COLUMN"),
    "dayfirst": _option(bool, "how to read 01/02/2003.", "--dayfirst/--monthfirst"),
    "decimal": _option(str, "the decimal mark, . or ,", metavar="MARK"),
    "encoding": _option(str, "e.g. cp1251.", metavar="NAME"),
    "sheet": _option(str, "the sheet of a workbook.", metavar="NAME"),
}


def split_names(lists: list[str]) -> list[str]:
    """Split at commas. A name with a comma in it goes in double quotes."""
    return [name.strip() for row in csv.reader(lists, skipinitialspace=True) for name in row]


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to `command`, which receives those given as its parameter `reading`."""
    signature = inspect.signature(command, eval_str=True)
    parameters = [p for p in signature.parameters.values() if p.name != "reading"]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _OPTIONS.items()
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: value for name in _OPTIONS if (value := arguments.pop(name)) is not None}
        if "sites" in given:
            given["sites"] = split_names(given["sites"])
        command(reading=given, **arguments)

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
