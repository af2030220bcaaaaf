"""A million pairs from each family, against R's evd::rbvevd."""

from __future__ import annotations

import functools
import shutil
import subprocess

from timing import describe_machine, report, side_by_side  # isort: skip

import fmado_dist as fm

PAIRS = 10**6
# Each family's parameters here, and its arguments in R.
FAMILIES = {
    "gumbel": ({"theta": 2}, 'dep=0.5, model="log"'),
    "asym_logistic": (
        {"theta": 2.5, "psi1": 0.1, "psi2": 1},
        'dep=0.4, asy=c(1,0.1), model="alog"',
    ),
    "galambos": ({"theta": 2.5}, 'dep=2.5, model="neglog"'),
    "asym_neg_logistic": (
        {"theta": 10, "psi1": 0.5, "psi2": 1},
        'dep=10, asy=c(1,0.5), model="aneglog"',
    ),
    "husler_reiss": ({"theta": 1}, 'dep=1, model="hr"'),
    "mixed": ({"theta": 0.8}, 'alpha=0.8, beta=0, model="amix"'),
    "asym_mixed": ({"theta": 1.1, "kappa": -0.2}, 'alpha=0.5, beta=0.2, model="amix"'),
}


def seconds_in_r(arguments: str) -> float | None:
    if not shutil.which("Rscript"):
        return None
    code = f"library(evd); cat(min(replicate(3, system.time(rbvevd({PAIRS}, {arguments}))[3])))"
    result = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True)
    return None if result.returncode else float(result.stdout)


def main() -> None:
    describe_machine()
    for name, (parameters, arguments) in FAMILIES.items():
        draw = functools.partial(fm.copula(name, **parameters).sample, PAIRS, 0)
        ours = side_by_side({name: draw})[name]
        theirs = seconds_in_r(arguments)
        if theirs is None:
            report(f"{name} (skipped evd: R or the package is missing)", 1e3 * ours, "ms")
        else:
            label = f"{name}: {1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms"
            report(label, theirs / ours, "×", at_least=4)


if __name__ == "__main__":
    main()
