"""The latent model's 100-year levels at held-out stations, against their own GEV fits.

Usage: python held_out_levels.py MAXIMA STATIONS
"""

import sys

import numpy as np

import fmado_dist as fm

maxima = fm.read_sites(sys.argv[1], sys.argv[2])
is_held_out = np.arange(maxima.sizes["site"]) % 5 == 2
held_out, trend = maxima.isel(site=is_held_out), ["lon", "lat"]
fit = fm.fit_bayesian(maxima.isel(site=~is_held_out), "latent", {"location": trend, "scale": trend})
kriged, alone = fit.return_level(100, held_out), fm.fit_gev(held_out, periods=[100]).squeeze()
print("| Station | Latent model | Site-wise fit |\n|---|---|---|")
for site in held_out["site"].values:
    levels = (one.sel(site=site) for one in (kriged, alone))
    cells = (f"{one['return_level']:.0f} ± {one['return_level_se']:.0f}" for one in levels)
    print(f"| {site} | {' | '.join(cells)} |")
gaps = (kriged - alone)["return_level"]
scores = gaps / np.hypot(kriged["return_level_se"], alone["return_level_se"])
print(f"Mean gap {gaps.mean():.1f}, root mean square {np.sqrt((gaps**2).mean()):.1f}.")
print(f"{(abs(scores) < 2).sum():d} of {scores.size} agree within two standard errors.")
