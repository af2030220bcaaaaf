"""The GEV with a covariate for 100,000 simulated series, against R's evd on 1,000 of them."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

from timing import describe_machine, report, side_by_side  # isort: skip

import numpy as np

import fmado_dist as fm

SERIES = 100_000
IN_R = 1000
WARMING = np.linspace(0, 1, 80) ** 2
R_SCRIPT = """
library(evd)
values <- as.matrix(read.csv("values.csv", header = FALSE))
g <- data.frame(g = scan("warming.csv", quiet = TRUE))
fit <- function(y) tryCatch(-fgev(y, nsloc = g)$deviance / 2, error = function(e) -Inf)
seconds <- Inf
for (round in 1:3) {
  seconds <- min(seconds, system.time(loglik <- suppressWarnings(apply(values, 2, fit)))[[3]])
}
writeLines(format(c(seconds, loglik), digits = 15))
"""


def in_r(values: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the seconds that `fgev` takes, without starting R or reading, and its likelihoods."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "values.csv"), values, delimiter=",")
        np.savetxt(Path(folder, "warming.csv"), WARMING)
        Path(folder, "fit.R").write_text(R_SCRIPT)
        output = subprocess.check_output(["Rscript", "fit.R"], cwd=folder, text=True)
    seconds, *loglik = map(float, output.split())
    return seconds, np.array(loglik)


def main() -> None:
    describe_machine()
    warnings.simplefilter("ignore", fm.FmadoWarning)
    shapes = np.random.default_rng(0).uniform(-0.3, 0.3, SERIES)
    values = fm.GEV(30 + 2 * WARMING[:, None], 2, shapes).sample(1, 1)[0]
    trend = {"margins": {"location": ["g"]}, "covariates": {"g": WARMING}}
    calls = {
        "fits": lambda: fm.fit_gev(values, periods=[], **trend),
        "limits": lambda: fm.fit_gev(values, **trend),
    }
    seconds = side_by_side(calls, rounds=2)
    report("100,000 fits of 80 years, with errors and checks", seconds["fits"], "s")
    report("  with the profile limits of two levels too", seconds["limits"], "s")
    if not shutil.which("Rscript"):
        print("R is not installed, so evd is not compared.")
        return
    theirs, loglik = in_r(values[:, :IN_R])
    ratio = theirs / IN_R / (seconds["fits"] / SERIES)
    report(
        f"  for each series, against evd::fgev's {theirs / IN_R * 1e3:.1f} ms",
        ratio,
        "×",
        at_least=30,
    )
    gain = fm.fit_gev(values[:, :IN_R], periods=[], **trend)["loglik"].fillna(-np.inf) - loglik
    report("  series whose likelihood is lower than evd's by 10⁻⁶", int((gain < -1e-6).sum()), "")
    report("  the largest gain over evd", float(gain.where(np.isfinite(gain)).max()), "")


if __name__ == "__main__":
    main()
