"""A user's own study: Hill's estimator of the tail index, on Pareto samples."""

import numpy as np

import fmado_dist as fm


def simulate(cell: dict, rng: np.random.Generator, n: int) -> np.ndarray:
    logs = cell["xi"] * rng.standard_exponential((n, cell["T"]))
    descending = np.sort(logs, axis=1)[:, ::-1]
    k = cell["k"]
    mean_of_largest = np.cumsum(descending, axis=1)[:, k - 1] / k
    return mean_of_largest - descending[:, k]


def exact(cell: dict) -> dict:
    return {"tail_index": cell["xi"], "exact_variance": cell["xi"] ** 2 / cell["k"]}


STUDY = fm.Study(
    name="hill",
    stream_version=1,
    axes=[
        fm.Axis("xi", positive=True),
        fm.Axis("T", integer=True, low=200),
        fm.Axis("k", integer=True, low=1, high=199, whole=True),
    ],
    outputs={"hill": fm.Output(("replicate", "k"), truth="tail_index", limit="exact_variance")},
    simulate=simulate,
    exact=exact,
    exact_dims={"tail_index": (), "exact_variance": ("k",)},
)
