"""The w-madogram's kernel and its limit variance.

To compare with PyPI's `clayton`, install it beside the package.
"""

from __future__ import annotations

from timing import describe_machine, report, side_by_side  # isort: skip

import functools
import importlib.util

import numpy as np

import fmado_dist as fm
from fmado_dist.studies.madogram.w_madogram_variance import STUDY

BLOCK = 64
FIELD = fm.field("logistic", alpha=0.5)


def direct_numpy(places: np.ndarray, size: int, w: np.ndarray) -> np.ndarray:
    """Use the same sampler, rank a block at once, and evaluate the definition for each w."""
    values = FIELD.sample(places, BLOCK * size, rng=0).T.reshape(len(places), BLOCK, size)
    uniforms = (values.argsort().argsort() + 1) / (size + 1)
    estimates = []
    for weights in w:
        powers = uniforms ** (1 / weights[:, None, None])
        estimates.append((powers.max(axis=0) - powers.mean(axis=0)).mean(axis=-1))
    return np.transpose(estimates)


def replicates() -> None:
    size = 512
    places = np.array([[0.0, 0], [1, 0], [2, 0]])
    w = np.random.default_rng(0).dirichlet(np.ones(3), 200)
    cell = {
        "field": FIELD,
        "d": 3,
        "T": size,
        "p": 1,
        "estimator": np.array(["hybrid"]),
        "denominator": "n+1",
        "weights": {"points": w},
        "sites": {"places": places},
    }

    def study(backend: str) -> np.ndarray:
        with fm.use_backend(backend):
            return STUDY.simulate(cell, np.random.default_rng(0), BLOCK)[0]

    calls = {"direct": functools.partial(direct_numpy, places, size, w)}
    calls |= {backend: functools.partial(study, backend) for backend in ("numpy", "numba")}
    np.testing.assert_allclose(calls["numba"](), calls["direct"](), atol=1e-12)
    seconds = side_by_side(calls)
    report("A replicate at d = 3, T = 512, 200 w: direct", 1e6 * seconds["direct"] / BLOCK, "µs")
    report("  NumPy kernel", seconds["direct"] / seconds["numpy"], "times as fast")
    report("  compiled", seconds["direct"] / seconds["numba"], "times as fast", at_least=10)


def variance() -> None:
    sites = 10
    p = 0.95
    w = np.random.default_rng(0).dirichlet(np.full(sites, 5))
    calls = {"ours": functools.partial(fm.w_madogram_variance, FIELD, np.arange(sites), w, p)}
    if importlib.util.find_spec("clayton"):
        from clayton.rng.evd import Logistic

        pairs = np.where(np.eye(sites), p, p * p)
        peer = Logistic(theta=0.5, n_samples=1, dim=sites)
        calls["clayton"] = functools.partial(peer.var_mado, w, pairs, p**sites)
        np.testing.assert_allclose(calls["ours"](), calls["clayton"](), atol=1e-7)
    seconds = side_by_side(calls, rounds=3)
    report("The limit variance at d = 10", 1e3 * seconds["ours"], "ms")
    if "clayton" in seconds:
        report("  against clayton", seconds["clayton"] / seconds["ours"], "times", at_least=50)


if __name__ == "__main__":
    describe_machine()
    replicates()
    variance()
