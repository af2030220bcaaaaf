"""Two estimators of the shape of a generalised Pareto law (Hosking and Wallis 1987)."""

import numpy as np
from scipy import optimize, stats

import fmado_dist as fm


def by_moments(x: np.ndarray) -> tuple[float, float]:
    """Return the estimate from probability-weighted moments, and its standard error."""
    chances = (np.arange(1, x.size + 1) - 0.35) / x.size
    weighted = np.mean(np.sort(x) * (1 - chances))
    xi = 2 - x.mean() / (x.mean() - 2 * weighted)
    variance = (1 - xi) * (2 - xi) ** 2 * (1 - xi + 2 * xi**2) / ((1 - 2 * xi) * (3 - 2 * xi))
    return xi, np.sqrt(variance / x.size)


def by_likelihood(x: np.ndarray) -> tuple[float, float]:
    """Return the maximum-likelihood estimate, found along t = shape/scale, and its error."""

    def score(t: float) -> float:
        return ((1 + np.log1p(t * x).mean()) * np.mean(1 / (1 + t * x)) - 1) / t**2

    t = optimize.brentq(score, -0.97 / x.max(), 100 / x.mean())
    xi = np.log1p(t * x).mean()
    return xi, (1 + xi) / np.sqrt(x.size)


def simulate(cell: dict, rng: np.random.Generator, n: int) -> dict:
    x = stats.genpareto.rvs(cell["xi"], size=cell["T"], random_state=rng)
    estimate, error = {}, {}
    estimate["moments"], error["moments"] = by_moments(x)
    estimate["likelihood"], error["likelihood"] = by_likelihood(x)
    return {"estimate": estimate, "error": error}


DIMS = ("replicate", "estimator")
METHODS = ["moments", "likelihood"]
STUDY = fm.Study(
    name="shape",
    axes=[
        fm.Axis("xi"),
        fm.Axis("T", integer=True, low=10),
        fm.Axis("estimator", choices=METHODS, default=METHODS, whole=True),
    ],
    outputs={"estimate": fm.Output(DIMS, truth="truth", se="error"), "error": fm.Output(DIMS)},
    simulate=simulate,
    exact=lambda cell: cell["xi"],
    exact_dims={"truth": ()},
    block_size=1,
)
