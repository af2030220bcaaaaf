"""Whether each replicate's interval covers the truth, and whether it excludes the null."""

from __future__ import annotations

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.layout import Layout, spread_over
from fmado_dist.engine.spec.study import Output


def limits_of(name: str, output: Output, values: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Return each replicate's interval: its own, or else the estimate ± z standard errors."""
    if output.lower and output.upper:
        return values[output.lower], values[output.upper]
    assert output.se is not None
    with np.errstate(invalid="ignore", over="ignore"):
        reach = NormalDist().inv_cdf((1 + output.level) / 2) * values[output.se]
        lower = np.where(np.isfinite(reach), values[name] - reach, np.nan)
        return lower, values[name] + reach


def indicators(
    layout: Layout, values: dict[str, Floats], exact: Callable[[], dict[str, Floats]]
) -> dict[str, Floats]:
    """Return each of `layout.indicators` as 0 or 1, and NaN without an estimate or interval."""
    found = {}
    for key, (measure, name) in layout.indicators.items():
        output = layout.outputs[name]
        lower, upper = limits_of(name, output, values)
        is_known = np.isfinite(values[name]) & ~np.isnan(lower) & ~np.isnan(upper)
        if measure == "coverage":
            assert output.truth is not None
            truth = spread_over(exact()[output.truth], layout.dims(output.truth), layout.dims(name))
            holds = (lower <= truth) & (truth <= upper)
            is_known &= ~np.isnan(truth)
        else:
            holds = (lower > output.null) | (upper < output.null)
        found[key] = np.where(is_known, holds, np.nan)
    return found
