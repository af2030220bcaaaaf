"""``fmado madogram``: the dependence of two series."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import fmado_dist as fm
from fmado_dist.cli.table_options import with_table_options
from fmado_dist.errors import InputError

_LIMITS = ("estimate", "stderr", "lower", "upper", "band_lower", "band_upper")


@with_table_options
def madogram(
    reading: dict[str, Any],
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="Maxima, as CSV, TSV or xlsx.")],
    method: Annotated[str, typer.Option(help="For A: madogram, pickands or cfg.")] = "madogram",
    project: Annotated[bool, typer.Option("--project", help="Make A a valid function.")] = False,
    estimator: Annotated[str, typer.Option(help="For ν: corrected or hybrid.")] = "corrected",
    denominator: Annotated[str, typer.Option(help="Of the ranks: n+1 or n.")] = "n+1",
    blocks: Annotated[int, typer.Option(metavar="K", help="Add the median of K means.")] = 1,
    level: Annotated[float, typer.Option(help="Confidence level.")] = 0.95,
    fit: Annotated[bool, typer.Option(help="Fit the copula families.")] = True,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: TABLE's name + _madogram.csv")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: TABLE's name + _madogram.png")
    ] = None,
) -> None:
    """Estimate the dependence of two series of maxima."""
    from fmado_dist._files import write_csv
    from fmado_dist.cli.printing import print_table, refuse_overwriting
    from fmado_dist.plots.figures import save
    from fmado_dist.plots.pair import pair_figure

    csv, out = csv or Path(f"{table.stem}_madogram.csv"), out or Path(f"{table.stem}_madogram.png")
    refuse_overwriting([table, reading.get("stations")], [csv, out])
    maxima = fm.read_sites(table, **reading)
    names = maxima["site"].values.tolist()
    if len(names) != 2:
        listed = ", ".join(names[:10]) + ", ..." * (len(names) > 10)
        raise InputError(f"choose two sites with --sites A,B; found {len(names)}: {listed}")
    x, y = maxima.values.T
    if (pairs := int(maxima.notnull().all("site").sum())) < 5:
        raise InputError(f"{names[0]} and {names[1]} have {pairs} complete pairs; 5 are needed")
    grid, shared = [step / 100 for step in range(101)], {"denominator": denominator, "level": level}
    with warnings.catch_warnings(record=True) as caught:
        curve = fm.madogram_bands(x, y, grid, estimator=estimator, **shared)  # type: ignore[arg-type]
        pickands = fm.pickands_bands(x, y, grid, method=method, project=project, **shared)  # type: ignore[arg-type]
        coefficients = {k: fm.extremal_coefficient(x, y, blocks=k, **shared) for k in {1, blocks}}  # type: ignore[arg-type]
        fits = fm.fit_copulas(x, y) if fit else None

    print(
        f"{len(x)} rows: {names[0]} has {int(curve['n_x'])} values, {names[1]} has "
        f"{int(curve['n_y'])}, and {pairs} pairs are complete.\n"
    )
    shown = {
        "extremal coefficient" + f", median of {k} means" * (k > 1): coefficients[k]
        for k in sorted(coefficients)
    }
    shown |= {f"A({t})": pickands.sel(t=t) for t in (0.25, 0.5, 0.75)}
    shown |= {f"madogram({lam})": curve.sel(lam=lam) for lam in (0.25, 0.5, 0.75)}
    title = f"with {100 * level:g}% intervals"
    print_table([{title: k, **{n: float(row[n]) for n in _LIMITS[:4]}} for k, row in shown.items()])
    if fits is not None:
        print()
        print_table([_fit_row(name, row) for name, row in fits.iterrows()])
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warnings.warn(message, stacklevel=1)

    curves = {"madogram": curve, "pickands": pickands}
    rows = (
        {"x": names[0], "y": names[1], "lam": lam}
        | {
            f"{k}_{n}".removesuffix("_estimate"): float(c[n][i])
            for k, c in curves.items()
            for n in _LIMITS
        }
        for i, lam in enumerate(grid)
    )
    save(pair_figure(names, pickands, curve, None if fits is None else fits["copula"].iloc[0]), out)
    write_csv(csv, rows)
    print(f"\nWrote {csv} and {out}.")


def _fit_row(name: Any, row: Any) -> dict[str, Any]:
    parameters = ", ".join(
        f"{key} = {value:.3g}" for key, value in row["copula"].parameters.items()
    )
    note = "DID NOT CONVERGE" if not row["converged"] else "on a bound" * row["on_bound"]
    return {
        "family": name,
        "AIC": row["aic"],
        "loglik": row["loglik"],
        "parameters": parameters,
        "": note,
    }
