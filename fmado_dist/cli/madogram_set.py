"""What ``fmado madogram`` does for three sites or more."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import fmado_dist as fm
from fmado_dist._checks import Floats
from fmado_dist._files import write_csv
from fmado_dist.analysis.spatial.site_sets import ROWS_FOR_EACH_SITE
from fmado_dist.cli.printing import print_estimates, print_table, warnings_at_the_end
from fmado_dist.errors import InputError
from fmado_dist.estimators.w_madogram import checked_weights, triangle_of_weights
from fmado_dist.plots.figures import save
from fmado_dist.plots.simplex import pickands_figure

_TRIANGLE_STEPS = 30
_MOST_LISTED_SITES = 10
_LIMITS = ("stderr", "lower", "upper")


def report_set(
    maxima: xr.DataArray, typed_weights: list[str], options: dict[str, Any], csv: Path, out: Path
) -> None:
    """Print the dependence of a set of sites, and write its table; for three, its figure too."""
    names = [str(name) for name in maxima["site"].values]
    count = len(names)
    points = {f"A({text})": _weights_in(text, count) for text in typed_weights}
    with warnings_at_the_end():
        coefficient = fm.set_extremal_coefficient(maxima, level=options["level"])
        rows = int(coefficient["n_complete"])
        has_centre = count == 3 or rows >= ROWS_FOR_EACH_SITE * count
        if has_centre:
            points = {"A(equal weights)": np.full(count, 1 / count)} | points
        w = np.reshape(list(points.values()), (-1, count))
        if count == 3:
            w = np.vstack([w, triangle_of_weights(_TRIANGLE_STEPS)])
        pickands = fm.w_pickands(maxima, w, **options) if len(w) else xr.Dataset()

        _print_counts(names, maxima, rows)
        shown = {label: pickands.isel(w=index) for index, label in enumerate(points)}
        print_estimates({"extremal coefficient": coefficient} | shown, options["level"])
        print(f"\nThe coefficient is 1 if the sites act as one, and {count} if independently.")
        if not has_centre:
            print(f"A at equal weights would need {ROWS_FOR_EACH_SITE * count:,} complete rows.")

    if count == 3:
        triangle = slice(len(points), None)
        save(pickands_figure(names, w[triangle], pickands.isel(w=triangle)), out)
    write_csv(csv, _csv_rows(names, w, pickands, coefficient))
    print(f"\nWrote {csv} and {out}." if count == 3 else f"\nWrote {csv}.")


def _weights_in(text: str, count: int) -> Floats:
    """Read one number for each site, and scale them to sum to 1."""
    try:
        numbers = np.array(text.split(","), dtype=float)
    except ValueError:
        numbers = np.zeros(0)
    if numbers.size != count or not 0 < numbers.sum() < math.inf:
        raise InputError(f"--weights takes a number for each of the {count} sites, not {text!r}")
    return checked_weights(numbers / numbers.sum(), count)


def _print_counts(names: list[str], maxima: xr.DataArray, complete: int) -> None:
    rows = maxima.sizes["time"]
    print(f"{len(names):,} sites and {rows:,} rows, of which {complete:,} are complete.\n")
    if len(names) <= _MOST_LISTED_SITES:
        counts = maxima.count("time").values.tolist()
        print_table([{"site": name, "values": n} for name, n in zip(names, counts, strict=True)])
        print()


def _csv_rows(
    names: list[str], w: Floats, pickands: xr.Dataset, coefficient: xr.Dataset
) -> Iterator[dict[str, Any]]:
    """Yield the coefficient, and then A and ν at each point of `w`."""
    blanks = dict.fromkeys(["madogram", "madogram_se", *(f"w_{name}" for name in names)], "")

    def row(quantity: str, result: xr.Dataset) -> dict[str, Any]:
        keys = ("estimate", *_LIMITS, "reliable", "n_complete")
        return {"quantity": quantity, **{key: result[key].item() for key in keys}, **blanks}

    yield row("extremal_coefficient", coefficient)
    for index, weights in enumerate(w):
        result = pickands.isel(w=index)
        madogram = {key: result[key].item() for key in ("madogram", "madogram_se")}
        of_sites = {f"w_{name}": float(one) for name, one in zip(names, weights, strict=True)}
        yield row("pickands", result) | madogram | of_sites
