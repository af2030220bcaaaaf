"""Reading tables of ten million cells, beside pandas.read_csv. An argument gives another size."""

from __future__ import annotations

import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import describe_machine, report, side_by_side

# isort: split
import numpy as np
import pandas as pd

import fmado_dist as fm

SITES = 500


def simulated_rain(days: int) -> pd.DataFrame:
    values = np.random.default_rng(1).gamma(0.5, 8, (days, SITES))
    dates = pd.date_range("1950-01-01", periods=days, name="date")
    return pd.DataFrame(values, dates, pd.Index([f"S{n}" for n in range(SITES)], name="station"))


def pivoted(path: Path) -> pd.DataFrame:
    """Return what `read_sites` makes of the long table: dates down, and sites across."""
    rows = pd.read_csv(path, parse_dates=["date"])
    return rows.pivot(index="date", columns="station", values="rain")


def main(cells: int) -> None:
    describe_machine()
    wide = simulated_rain(cells // SITES)
    long = simulated_rain(cells // SITES // 3).stack().rename("rain")
    tables = {"wide": wide.round(1), "long": long.round(1), "wide, with 17 digits": wide}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rain.csv")
        for name, table in tables.items():
            table.to_csv(path)
            calls = {"ours": partial(fm.read_sites, path), "pandas": partial(pd.read_csv, path)}
            if name == "long":
                calls["pivoted"] = partial(pivoted, path)
            seconds = side_by_side(calls, rounds=5)
            report(f"{cells:,} cells, {name}", seconds["ours"], "s")
            report("  over pandas' time", seconds["ours"] / seconds["pandas"], "×", at_most=3)
            if "pivoted" in seconds:
                ratio = seconds["ours"] / seconds["pivoted"]
                report("  over pandas' time, with its dates parsed and its pivot", ratio, "×")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)
