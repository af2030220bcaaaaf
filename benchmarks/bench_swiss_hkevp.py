"""The default HKEVP fit to the 79 Swiss rainfall stations, beside the first release's.

Usage: python benchmarks/bench_swiss_hkevp.py [SEED ...]
"""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path

from timing import describe_machine, report  # isort: skip

from release import CHECKOUT, RELEASE, importing_from, released

STATIONS = Path(__file__).parents[2] / "shared" / "data" / "stations"
FIT = """
import sys, warnings, psutil, fmado_dist as fm
warnings.simplefilter("ignore")
rain = fm.read_sites(sys.argv[1] + "/rainfall_maxima.csv", sys.argv[1] + "/rainfall_stations.csv")
before = psutil.cpu_times()
fit = fm.fit_bayesian(rain, seed=int(sys.argv[2]), workers=2, progress=False)
after = psutil.cpu_times()
seconds = after.user + after.system - before.user - before.system  # of the whole machine
print(seconds, fit.diagnostics["r_hat"].max(), fit.diagnostics["ess"].min())
"""


def fit(package: Path, seed: str) -> list[float]:
    """Return the CPU seconds, the highest R-hat and the fewest effective draws."""
    command = [sys.executable, "-P", "-c", FIT, STATIONS, seed]
    return list(map(float, subprocess.check_output(command, env=importing_from(package)).split()))


def main() -> None:
    describe_machine()
    if not STATIONS.exists():
        print("skipped: ../shared/data is not here")
        return
    with released() as old:
        for seed in sys.argv[1:] or ["0"]:
            old_seconds, old_r_hat, old_draws = fit(old, seed)
            seconds, r_hat, draws = fit(CHECKOUT, seed)
            report(
                f"seed {seed}: highest R-hat ({RELEASE}: {old_r_hat:.3f})", r_hat, "", at_most=1.05
            )
            report(f"  fewest effective draws ({old_draws:.0f})", draws, "", at_least=100)
            report(f"  CPU time ({seconds:.0f} s), over its", seconds / old_seconds, "×", at_most=1)


if __name__ == "__main__":
    main()
