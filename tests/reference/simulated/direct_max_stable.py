"""Writes direct_max_stable_fits.json from the formulas, without fmado_dist.

The pairwise likelihood is that of Padoan, Ribatet and Sisson (2010). A pair of unit Fréchet
values has the density (V₁V₂ − V₁₂)·exp(−V), with V = first/x + second/y,
V₁ = −first/x², V₂ = −second/y² and V₁₂ = −slope/x², where slope = ∂first/∂y.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

HERE = Path(__file__).parent
DEPENDENCE_STARTS = {
    "brown_resnick": {"range": 20, "smooth": 1},
    "smith": {"cov11": 200, "cov12": 20, "cov22": 200},
    "schlather": {"range": 20, "smooth": 1},
    "extremal_t": {"range": 50, "smooth": 1, "df": 3},
}
MARGIN_STARTS = {"constant": {"location": 30, "scale": 8, "shape": 0.1}, "ranks": {}}
RELATIVE_STEP = 1e-3


def husler_reiss_terms(x, y, semivariogram):
    a = np.sqrt(2 * semivariogram)
    w = a / 2 + np.log(y / x) / a
    return stats.norm.cdf(w), stats.norm.cdf(a - w), stats.norm.pdf(w) / (a * y)


def student_terms(x, y, rho, df):
    b = np.sqrt((df + 1) / (1 - rho**2))
    ratio = (y / x) ** (1 / df)
    first = stats.t.cdf(b * (ratio - rho), df + 1)
    second = stats.t.cdf(b * (1 / ratio - rho), df + 1)
    slope = stats.t.pdf(b * (ratio - rho), df + 1) * b * ratio / (df * y)
    return first, second, slope


def pair_terms(model, params, lags, x, y):
    if model == "smith":
        covariance = [[params["cov11"], params["cov12"]], [params["cov12"], params["cov22"]]]
        semivariogram = np.sum(lags @ np.linalg.inv(covariance) * lags, axis=1) / 2
        return husler_reiss_terms(x, y, semivariogram)
    powered = (np.linalg.norm(lags, axis=1) / params["range"]) ** params["smooth"]
    if model == "brown_resnick":
        return husler_reiss_terms(x, y, powered)
    return student_terms(x, y, np.exp(-powered), params.get("df", 1))


def to_frechet(maxima, margins, params):
    """Return unit Fréchet values, and the logarithm of the Jacobian of each."""
    if margins == "ranks":
        uniforms = maxima.rank() / (maxima.count() + 1)
        return -1 / np.log(uniforms.to_numpy()), np.zeros(maxima.shape)
    standard = (maxima.to_numpy() - params["location"]) / params["scale"]
    z = (1 + params["shape"] * standard) ** (1 / params["shape"])
    return z, (1 - params["shape"]) * np.log(z) - np.log(params["scale"])


def yearly_logliks(maxima, coords, model, margins, params):
    z, log_jacobian = to_frechet(maxima, margins, params)
    i, j = np.triu_indices(len(coords), 1)
    x = z[:, i]
    y = z[:, j]
    first, second, slope = pair_terms(model, params, coords[i] - coords[j], x, y)
    log_density = np.log(first * second / (x * y) ** 2 + slope / x**2) - first / x - second / y
    terms = log_density + log_jacobian[:, i] + log_jacobian[:, j]
    observed = maxima.notna().to_numpy()
    return np.where(observed[:, i] & observed[:, j], terms, 0).sum(axis=1)


def derivatives(function, point):
    """Return central differences, with a row for each coordinate of `point`."""
    rows = []
    for index, value in enumerate(point):
        step = np.zeros(len(point))
        step[index] = RELATIVE_STEP * max(abs(value), 0.1)
        rows.append((function(point + step) - function(point - step)) / (2 * step[index]))
    return np.array(rows)


def maximise(yearly, start):
    def cost(multiples):
        with np.errstate(all="ignore"):
            total = yearly(multiples * start).sum()
        return -total if np.isfinite(total) else np.inf

    options = {"xatol": 1e-6, "fatol": 1e-7, "maxiter": 10_000}
    found = optimize.minimize(cost, np.ones(len(start)), method="Nelder-Mead", options=options)
    assert found.success, found.message
    return found.x * start


def fit(maxima, coords, model, margins):
    start = DEPENDENCE_STARTS[model] | MARGIN_STARTS[margins]

    def named(values):
        return dict(zip(start, values.tolist(), strict=True))

    def yearly(point):
        return yearly_logliks(maxima, coords, model, margins, named(point))

    def total_score(point):
        return derivatives(yearly, point).sum(axis=1)

    best = maximise(yearly, np.array(list(start.values()), dtype=float))
    loglik = yearly(best).sum()
    inverse_hessian = np.linalg.inv(-derivatives(total_score, best))
    score_variance = len(maxima) * np.cov(derivatives(yearly, best))
    sandwich = inverse_hessian @ score_variance @ inverse_hessian
    return {
        "model": model,
        "margins": margins,
        "params": named(best),
        "stderr": named(np.sqrt(np.diag(sandwich))),
        "loglik": loglik,
        "clic": -2 * loglik + 2 * np.trace(score_variance @ inverse_hessian),
    }


def main():
    maxima = pd.read_csv(HERE / "simulated_maxima.csv", index_col="year")
    stations = pd.read_csv(HERE / "simulated_stations.csv", index_col="id")
    coords = stations.loc[maxima.columns, ["lon", "lat"]].to_numpy()
    fits = []
    for margins in MARGIN_STARTS:
        for model in DEPENDENCE_STARTS:
            fits.append(fit(maxima, coords, model, margins))
    (HERE / "direct_max_stable_fits.json").write_text(json.dumps(fits, indent=1) + "\n")


if __name__ == "__main__":
    main()
