"""Writes direct_fmadogram.csv and direct_lmadogram.csv from the definitions, without fmado_dist."""

import itertools
import math
from pathlib import Path
from statistics import fmean

import pandas as pd

HERE = Path(__file__).parent


def uniforms(values):
    """Rank among the observed values, averaging ties, and divide by their number plus one."""
    observed = [value for value in values if not math.isnan(value)]
    result = []
    for value in values:
        below = sum(other < value for other in observed)
        tied = sum(other == value for other in observed)
        rank = math.nan if math.isnan(value) else below + (tied + 1) / 2
        result.append(rank / (len(observed) + 1))
    return result


def complete_pairs(x, y):
    """Rank each margin first, then drop the years in which either is missing."""
    pairs = zip(uniforms(x), uniforms(y), strict=True)
    return [(u, v) for u, v in pairs if not math.isnan(u + v)]


def f_madogram(x, y):
    return fmean(abs(u - v) / 2 for u, v in complete_pairs(x, y))


def lambda_madogram(x, y, lam):
    """The corrected estimator of Naveau, Guillou, Cooley and Diebolt (2009)."""
    terms = []
    for u, v in complete_pairs(x, y):
        s = u**lam
        r = v ** (1 - lam)
        terms.append(abs(s - r) / 2 - lam * (1 - s) / 2 - (1 - lam) * (1 - r) / 2)
    return fmean(terms) + (1 - lam + lam**2) / (2 * (2 - lam) * (1 + lam))


def main():
    maxima = pd.read_csv(HERE / "simulated_maxima.csv", index_col="year")
    rows = []
    for first, second in itertools.combinations(maxima, 2):
        madogram = f_madogram(maxima[first], maxima[second])
        coefficient = (1 + 2 * madogram) / (1 - 2 * madogram)
        rows.append([first, second, madogram, coefficient])
    table = pd.DataFrame(rows, columns=["first", "second", "madogram", "extremal_coefficient"])
    table.to_csv(HERE / "direct_fmadogram.csv", index=False)

    rows = []
    for first, second in [("sim1", "sim2"), ("sim3", "sim7"), ("sim5", "sim6")]:
        for tenths in range(11):
            lam = tenths / 10
            rows.append([first, second, lam, lambda_madogram(maxima[first], maxima[second], lam)])
    table = pd.DataFrame(rows, columns=["first", "second", "lambda", "madogram"])
    table.to_csv(HERE / "direct_lmadogram.csv", index=False)


if __name__ == "__main__":
    main()
