"""The one reader of tables of values at sites."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fmado_dist._files import FilePath
from fmado_dist.data.tables.files import read_table
from fmado_dist.data.tables.layouts import (
    SiteSeries,
    TimedTable,
    find_value_columns,
    holds_sites,
    read_long,
    read_wide,
)
from fmado_dist.data.tables.numbers import DecimalMark, MissingCodes, warn_of_undeclared_codes
from fmado_dist.data.tables.stations import SITE_NAMES, station_coordinates
from fmado_dist.data.tables.time_columns import TIME_NAMES, find_time_columns, read_times


def read_sites(
    path: FilePath,
    stations: FilePath | None = None,
    sites: Sequence[str] | str | None = None,
    *,
    missing: MissingCodes = (),
    time: str | None = None,
    site: str | None = None,
    value: str | None = None,
    dayfirst: bool | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.DataArray:
    """Read a table of values at sites, from CSV, TSV or xlsx.

    A wide table has a column for each site. A long one has a column of times, one of sites
    and one of values. Anything ambiguous is an error that gives the row and the column.

    Parameters
    ----------
    path : path
    stations : path, optional
        A table with each site's id, ``lon``, ``lat``, and optionally ``alt`` and more.
    sites : list of str, optional
        The sites to read, in this order. Default: all.
    missing : number, str or list of them
        Codes for missing values, such as -999. Blanks, NA, NaN and - always are.
    time, site, value : str, optional
        The headings of these columns, where they are not recognised.
    dayfirst : bool, optional
        Whether 01/02/2003 is 1 February, where the table does not show it.
    decimal : {".", ","}, optional
        The decimal mark, where the table does not show it.
    encoding : str, optional
        Needed for text that is not UTF-8, UTF-16 or Windows-1252.
    sheet : str, optional
        Needed for a workbook with several.

    Returns
    -------
    xarray.DataArray
        Dimensions (time, site), sorted by time, with the stations' columns as coordinates.
    """
    wanted = [sites] if isinstance(sites, str) else sites
    table = read_table(path, (*TIME_NAMES, *SITE_NAMES), encoding, sheet)

    site_columns = [table.find(site)] if site else table.named(SITE_NAMES)
    time_columns = find_time_columns(table, time, site_columns)
    timed = TimedTable(
        table=table,
        times=read_times(table, time_columns.used, dayfirst),
        time_columns=time_columns.used,
        value_columns=find_value_columns(table, time_columns, site_columns, wanted),
    )

    if site_columns and (site is not None or holds_sites(timed, site_columns[0])):
        series = read_long(
            timed, site_columns[0], wanted=wanted, value=value, decimal=decimal, missing=missing
        )
    else:
        series = read_wide(timed, wanted=wanted, decimal=decimal, missing=missing)
    warn_of_undeclared_codes(table.name, series.values)

    coordinates = {}
    if stations is not None:
        station_table = read_table(stations, SITE_NAMES, encoding, sheet=None)
        coordinates = station_coordinates(station_table, series.sites, decimal, missing)
    return _labelled(series, coordinates, table.title)


def _labelled(series: SiteSeries, of_sites: dict[str, np.ndarray], title: str) -> xr.DataArray:
    labels = {"time": series.times, "site": series.sites}
    along_sites = {name: ("site", column) for name, column in of_sites.items()}
    attributes = {"title": title} if title else {}
    array = xr.DataArray(
        series.values, coords=labels | along_sites, dims=("time", "site"), attrs=attributes
    )
    return array.sortby("time")
