"""The copula families fitted to a user's own pairs, and ranked."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from fmado_dist.data.pairing import labelled_pair
from fmado_dist.errors import ConvergenceWarning, InputError, one_of
from fmado_dist.estimators.influence import RankedPair
from fmado_dist.fitting.copulas import fit_family
from fmado_dist.models.copulas.registry import FAMILIES

MIN_PAIRS = 5


def fit_copulas(x: Any, y: Any, families: Sequence[str] | str | None = None) -> pd.DataFrame:
    """Fit copula families to the ranks of one pair of series, by maximum likelihood.

    Parameters
    ----------
    x, y : array_like, pandas.Series or DataArray
        One-dimensional. NaN is missing.
    families : list of str, optional
        Default: all nine.

    Returns
    -------
    pandas.DataFrame
        A row for each family, best first: ``aic``, ``loglik``, the parameters,
        ``converged``, ``on_bound``, and the fitted ``copula``.

    Notes
    -----
    It maximises Σ log c(Û, V̂) over the complete pairs, each margin being ranked among its
    own values over n + 1 (Genest, Ghoudi and Rivest 1995). AIC = 2k − 2·loglik, for k
    parameters, takes the ranks as known.
    """
    first, second, _ = labelled_pair(x, y, None, 0)
    if first.ndim != 1 or second.ndim != 1:
        raise InputError("fit_copulas takes one pair of one-dimensional series")
    sample = RankedPair.of(first.values.astype(float), second.values.astype(float), "n+1")
    if sample.pairs < MIN_PAIRS:
        raise InputError(f"a fit needs {MIN_PAIRS} complete pairs, not {sample.pairs}")
    u, v = sample.u[sample.complete], sample.v[sample.complete]
    if u.min() == u.max() or v.min() == v.max():
        raise InputError("a series is constant over the complete pairs: there is nothing to fit")
    names = [families] if isinstance(families, str) else list(families or FAMILIES)
    rows = {}
    for name in names:
        fit = fit_family(one_of("family", name, FAMILIES), u, v)
        if not fit.converged:
            warnings.warn(f"the fit of {name} did not converge", ConvergenceWarning, stacklevel=2)
        rows[name] = {
            "aic": 2 * fit.free_parameters - 2 * fit.loglik,
            "loglik": fit.loglik,
            **fit.copula.parameters,
            "converged": fit.converged,
            "on_bound": fit.on_bound,
            "copula": fit.copula,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("family")
    last = ["converged", "on_bound", "copula"]
    return table[[*table.columns.drop(last), *last]].sort_values("aic", kind="stable")
