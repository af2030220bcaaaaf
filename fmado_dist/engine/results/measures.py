"""The measures of a simulation study (Morris, White and Crowther 2019), and their names."""

from __future__ import annotations

from collections.abc import Container
from typing import Any

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.layout import Layout
from fmado_dist.engine.spec.study import STATISTICS
from fmado_dist.engine.store.moments import (
    COUNT,
    EXPONENT,
    MEAN,
    ROWS,
    rescaled,
    variance_with_error,
)

_XARRAY_METHODS = ("mean", "median", "quantile")


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _statistics_of(layout: Layout, name: str, has_quantiles: bool) -> list[str]:
    output = layout.outputs[name]
    statistics = ["n_replicates", "mean", "mean_se", "variance", "variance_se"]
    if output.truth:
        statistics += ["bias", "mse"]
    if output.scale:
        statistics += ["scaled_variance", "scaled_variance_se"]
    statistics += ["n_failed", "empirical_se", "empirical_se_se"]
    if output.truth:
        statistics += ["bias_se", "mse_se", "rmse", "rmse_se"]
    for measure, source in layout.indicators.values():
        if source == name:
            statistics += [measure, f"{measure}_se"]
    if output._has_interval:
        statistics.append("n_intervals")
    for stem in ("median", "quantile") if has_quantiles else ():
        statistics += [stem, f"{stem}_se"]
        if layout.is_sketched:
            statistics.append(f"{stem}_bound")
    return statistics


def variable_names(
    layout: Layout, taken: set[str], has_quantiles: bool
) -> dict[str, dict[str, str]]:
    """Return the summary variable of each statistic of each output.

    Those of the first output have no suffix, unless the name is `taken`, as by an axis.
    """
    names = {
        name: dict.fromkeys(_statistics_of(layout, name, has_quantiles), "")
        for name in layout.outputs
    }
    first_output = next(iter(layout.outputs), None)
    pairs = [(name, statistic) for name in names for statistic in names[name]]
    # mean_se_x may be the mean of se_x, or the error of x's. Means and older names come first.
    pairs.sort(key=lambda pair: (pair[1] != "mean", pair[1] not in STATISTICS))
    taken = taken | set(_XARRAY_METHODS)
    for name, statistic in pairs:
        is_bare = name == first_output and statistic not in taken
        variable = statistic if is_bare else unused_name(f"{statistic}_{name}", taken)
        names[name][statistic] = variable
        taken.add(variable)
    return names


def of_moments(moments: Floats, truth: Floats | None, scale: float | None) -> dict[str, Any]:
    """Return the statistics of one output, NaN where it has no replicates."""
    exponent = moments[EXPONENT].astype(int)
    has_replicates = moments[COUNT] > 0
    count = np.where(has_replicates, moments[COUNT], np.nan)
    variance, variance_se = variance_with_error(moments)
    with np.errstate(over="ignore"):  # the variance of huge values is infinite
        statistics = {
            "n_replicates": moments[COUNT].astype(np.int64),
            "mean": np.ldexp(np.where(has_replicates, moments[MEAN], np.nan), exponent),
            "mean_se": np.ldexp(np.sqrt(variance / count), exponent),
            "variance": np.ldexp(variance, 2 * exponent),
            "variance_se": np.ldexp(variance_se, 2 * exponent),
            "empirical_se": np.ldexp(np.sqrt(variance), exponent),
            "empirical_se_se": np.ldexp(_error_of_root(variance, variance_se), exponent),
        }
        if truth is not None:
            statistics["bias"] = statistics["mean"] - truth
            statistics["bias_se"] = statistics["mean_se"]
            statistics |= _squared_errors(moments, statistics["bias"], count)
        if scale is not None:
            statistics["scaled_variance"] = scale * statistics["variance"]
            statistics["scaled_variance_se"] = scale * statistics["variance_se"]
    return statistics


def _error_of_root(value: Floats, error: Floats) -> Floats:
    """The delta method's; where the value is 0, so is its error."""
    return error / (2 * np.sqrt(np.where(value == 0, 1, value)))


def _squared_errors(moments: Floats, bias: Floats, count: Floats) -> dict[str, Floats]:
    """With d = x − x̄, each squared error is (d + bias)², whose spread the moments give."""
    _, of_bias = np.frexp(bias)
    is_huge = of_bias - moments[EXPONENT] > 150
    exponent = np.where(is_huge, of_bias, moments[EXPONENT]).astype(int)
    _, _, second, third, fourth = rescaled(moments, exponent)[:ROWS] / count
    bias = np.ldexp(bias, -exponent)
    mse = second + bias**2
    with np.errstate(invalid="ignore"):  # the truth may be infinite
        spread = fourth - second**2 + 4 * bias * third + 4 * bias**2 * second
        mse_se = np.sqrt(np.maximum(spread, 0) / np.where(count > 1, count - 1, np.nan))
        rmse_se = _error_of_root(mse, mse_se)
    return {
        "mse": np.ldexp(mse, 2 * exponent),
        "mse_se": np.ldexp(mse_se, 2 * exponent),
        "rmse": np.ldexp(np.sqrt(mse), exponent),
        "rmse_se": np.ldexp(rmse_se, exponent),
    }


def of_indicator(measure: str, moments: Floats) -> dict[str, Any]:
    """Return a share, and its binomial error."""
    count = np.where(moments[COUNT] > 0, moments[COUNT], np.nan)
    share = np.rint(moments[MEAN] * count) / count
    error = np.sqrt(share * (1 - share) / count)
    return {measure: share, f"{measure}_se": error, "n_intervals": moments[COUNT].astype(np.int64)}
