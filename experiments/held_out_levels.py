"""The latent model's 100-year levels at held-out stations, against their own GEV fits.

Usage: python held_out_levels.py MAXIMA STATIONS
"""

import sys

import numpy as np
import xarray as xr

import fmado_dist as fm


def with_error(levels: xr.Dataset, site: str) -> str:
    level = levels.sel(site=site)
    return f"{level['return_level']:.0f} ± {level['return_level_se']:.0f}"


maxima = fm.read_sites(sys.argv[1], sys.argv[2])
is_held_out = np.arange(maxima.sizes["site"]) % 5 == 2
held_out = maxima.isel(site=is_held_out)
training = maxima.isel(site=~is_held_out)

trend = ["lon", "lat"]
fit = fm.fit_bayesian(training, "latent", {"location": trend, "scale": trend})
kriged = fit.return_level(100, held_out)
alone = fm.fit_gev(held_out, periods=[100]).squeeze()

print("| Station | Latent model | Site-wise fit |\n|---|---|---|")
for site in held_out["site"].values:
    print(f"| {site} | {with_error(kriged, site)} | {with_error(alone, site)} |")

gaps = (kriged - alone)["return_level"]
scores = gaps / np.hypot(kriged["return_level_se"], alone["return_level_se"])
print(f"Mean gap {gaps.mean():.1f}, root mean square {np.sqrt((gaps**2).mean()):.1f}.")
print(f"{(abs(scores) < 2).sum():d} of {scores.size} agree within two standard errors.")
