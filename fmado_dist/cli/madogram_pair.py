"""What ``fmado madogram`` does for two sites."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import fmado_dist as fm
from fmado_dist._files import write_csv
from fmado_dist.cli.printing import print_estimates, print_table, warnings_at_the_end
from fmado_dist.errors import InputError, one_of
from fmado_dist.estimators.madogram import ESTIMATORS
from fmado_dist.estimators.pickands import METHODS
from fmado_dist.estimators.ranks import DENOMINATORS
from fmado_dist.plots.figures import save
from fmado_dist.plots.pair import pair_figure

_MIN_PAIRS = 5
_GRID = [step / 100 for step in range(101)]  # of λ, and of t
_PRINTED_POINTS = (0.25, 0.5, 0.75)
_ERROR_COLUMNS = ("stderr", "lower", "upper", "band_lower", "band_upper")


@dataclass(frozen=True)
class _Dependence:
    """All that the command estimates."""

    madogram: xr.Dataset
    pickands: xr.Dataset
    coefficients: dict[int, xr.Dataset]  # by the number of blocks
    fits: pd.DataFrame | None  # the best first


def report_pair(maxima: xr.DataArray, options: dict[str, Any], csv: Path, out: Path) -> None:
    """Print the dependence of two sites, and write its table and its figure."""
    names = [str(name) for name in maxima["site"].values]
    pairs = int(maxima.notnull().all("site").sum())
    if pairs < _MIN_PAIRS:
        raise InputError(
            f"{names[0]} and {names[1]} have {pairs} complete pairs; {_MIN_PAIRS} are needed"
        )
    with warnings_at_the_end():
        found = _estimate(maxima, **options)
        _print_counts(names, maxima.sizes["time"], found.madogram)
        _print_estimates(found, options["level"])
        if found.fits is not None:
            _print_fits(found.fits)
    _write_figure(names, found, out)
    write_csv(csv, _csv_rows(names, found))
    print(f"\nWrote {csv} and {out}.")


def _estimate(
    maxima: xr.DataArray,
    *,
    method: str,
    project: bool,
    estimator: str,
    denominator: str,
    blocks: int,
    level: float,
    fit: bool,
) -> _Dependence:
    """Estimate ν, A and the extremal coefficient, and fit the families if that is asked for."""
    x, y = maxima.values.T
    estimator = one_of("estimator", estimator, ESTIMATORS)
    denominator = one_of("denominator", denominator, DENOMINATORS)
    curve = fm.madogram_bands(
        x, y, _GRID, estimator=estimator, denominator=denominator, level=level
    )
    method = one_of("method", method, METHODS)
    pickands = fm.pickands_bands(
        x, y, _GRID, method=method, project=project, denominator=denominator, level=level
    )
    coefficients = {
        count: fm.extremal_coefficient(x, y, blocks=count, denominator=denominator, level=level)
        for count in {1, blocks}
    }
    fits = fm.fit_copulas(x, y) if fit else None
    return _Dependence(madogram=curve, pickands=pickands, coefficients=coefficients, fits=fits)


def _print_counts(names: list[str], rows: int, curve: xr.Dataset) -> None:
    print(
        f"{rows} rows: {names[0]} has {int(curve['n_x'])} values, {names[1]} has "
        f"{int(curve['n_y'])}, and {int(curve['n_pairs'])} pairs are complete.\n"
    )


def _print_estimates(found: _Dependence, level: float) -> None:
    """Print the extremal coefficient, and A and ν at a few points."""
    shown = {}
    for blocks in sorted(found.coefficients):
        label = "extremal coefficient"
        if blocks > 1:
            label += f", median of {blocks} means"
        shown[label] = found.coefficients[blocks]
    for t in _PRINTED_POINTS:
        shown[f"A({t})"] = found.pickands.sel(t=t)
    for lam in _PRINTED_POINTS:
        shown[f"madogram({lam})"] = found.madogram.sel(lam=lam)
    print_estimates(shown, level)


def _print_fits(fits: pd.DataFrame) -> None:
    print()
    print_table([_fit_row(str(family), fit) for family, fit in fits.iterrows()])


def _fit_row(family: str, fit: pd.Series) -> dict[str, str | float]:
    parameters = [f"{name} = {value:.3g}" for name, value in fit["copula"].parameters.items()]
    if not fit["converged"]:
        note = "DID NOT CONVERGE"
    elif fit["degenerate"]:
        note = "degenerate"
    elif fit["on_bound"]:
        note = "on a bound"
    else:
        note = ""
    return {
        "family": family,
        "AIC": fit["aic"],
        "loglik": fit["loglik"],
        "parameters": ", ".join(parameters),
        "": note,
    }


def _write_figure(names: list[str], found: _Dependence, out: Path) -> None:
    best = None if found.fits is None else found.fits["copula"].iloc[0]
    figure = pair_figure(names, pickands=found.pickands, madogram=found.madogram, fitted=best)
    save(figure, out)


def _csv_rows(names: list[str], found: _Dependence) -> Iterator[dict[str, str | float]]:
    """Yield a row for each point of the grid, with ν and A and their limits."""
    curves = {"madogram": found.madogram, "pickands": found.pickands}
    for index, lam in enumerate(_GRID):
        row: dict[str, str | float] = {"x": names[0], "y": names[1], "lam": lam}
        for name, curve in curves.items():
            row[name] = float(curve["estimate"][index])
            for column in _ERROR_COLUMNS:
                row[f"{name}_{column}"] = float(curve[column][index])
        yield row
