"""Wind at the scale of ERA5: the study of a continent, the fits, the portfolio, fields, the globe.

It takes about half an hour. Name parts on the command line to run only those. All data are
simulated.
"""

from __future__ import annotations

import re
import socket
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from timing import describe_machine, report, side_by_side  # isort: skip

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from scipy import ndimage, special

import fmado_dist as fm
from fmado_dist.analysis.losses.laid_out import Portfolio
from fmado_dist.models.geometry import regular_grid

FIELD = fm.field("brown_resnick", range=3.39, smooth=0.81)
SEASONS = pd.date_range("1979-10-01", periods=42, freq="YS-OCT")
FMADO = [sys.executable, "-m", "fmado_dist"]


def margins_at(lon: np.ndarray, lat: np.ndarray) -> fm.GEV:
    location = 25.7 + 3 * np.sin(lon / 7) * np.cos(lat / 9) + (lat - 55) / 10
    return fm.GEV(location, 3.03 * (location / 25.7) ** 0.7, -0.12)


def europe(folder: Path) -> xr.DataArray:
    """Return maxima on 200 × 160 cells, of which 38% are sea. They are made once."""
    path = folder / "europe.nc"
    if not path.exists():
        labels = {"time": SEASONS, "lat": 35 + np.arange(160) / 4, "lon": np.arange(200) / 4 - 12}
        lon, lat = np.meshgrid(labels["lon"], labels["lat"])
        land = np.sin(lon / 5) + np.cos(lat / 4) + 0.5 * np.sin((lon + lat) / 2) > -0.55
        z = FIELD.sample(np.c_[lon[land], lat[land]], SEASONS.size, 0)
        values = np.full((SEASONS.size, *land.shape), np.nan, np.float32)
        values[:, land] = margins_at(lon[land], lat[land]).from_frechet(z)
        attrs = {"units": "m s-1", "simulated": repr(FIELD)}
        xr.DataArray(values, labels, name="fg10", attrs=attrs).to_netcdf(path)
    return xr.load_dataarray(path)


def write_book(maxima: xr.DataArray, path: Path, count: int = 100_000) -> None:
    """Write an OED file: half of the places in 300 towns, and half all over the land."""
    rng = np.random.default_rng(1)
    cells = maxima[0].stack(site=["lat", "lon"]).dropna("site")
    land = np.c_[cells["lon"], cells["lat"]]
    half = count // 2
    in_towns = rng.choice(rng.choice(land, 300), half) + rng.normal(0, 0.08, (half, 2))
    scattered = rng.choice(land, half) + rng.uniform(-0.12, 0.12, (half, 2))
    lon, lat = np.vstack([in_towns, scattered]).round(5).T
    buildings = rng.lognormal(12.5, 1, count).round()
    columns = {"Latitude": lat, "Longitude": lon, "BuildingTIV": buildings}
    columns |= {"ContentsTIV": (0.3 * buildings).round(), "LocCurrency": "EUR"}
    pd.DataFrame(columns).rename_axis("LocNumber").to_csv(path)


def measured(
    arguments: list[str], folder: Path, others: tuple[subprocess.Popen, ...] = ()
) -> tuple[float, float, str]:
    """Run a command. Return its seconds, its peak GB with its workers and `others`, and output."""
    started = time.perf_counter()
    peak = 0
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen([*FMADO, *arguments], cwd=folder, stdout=output, stderr=output)
        roots = [psutil.Process(one.pid) for one in (process, *others)]
        while process.poll() is None:
            try:
                family = [one for root in roots for one in (root, *root.children(recursive=True))]
                peak = max(peak, sum(one.memory_info().rss for one in family))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.05)
        output.seek(0)
        text = output.read()
    if process.returncode:
        raise SystemExit(text)
    return time.perf_counter() - started, peak / 1e9, text


def study(folder: Path) -> None:
    write_book(europe(folder), folder / "book.csv")
    for flags in ([], ["--workers", "2"]):
        arguments = ["wind", "europe.nc", "--exposure", "book.csv", *flags]
        seconds, gigabytes, text = measured(arguments, folder)
        report(f"fmado {' '.join(arguments)}", seconds, "s", at_most=600)
        report("  peak memory", gigabytes, "GB", at_most=4)
    for name in ("range", "smooth"):
        estimate, error = map(float, re.search(rf"{name} +(\S+) +± (\S+)", text).groups())
        miss = abs(estimate - FIELD.parameters[name]) / error
        report(f"  {name} {estimate:.3f} ± {error:.3f}: errors from the truth", miss, "", at_most=3)


def fits(folder: Path) -> None:
    maxima = europe(folder)
    quarter = maxima[:, ::2, ::2]

    def fit(values: xr.DataArray, **options: int) -> fm.MaxStableFit:
        return fm.fit_max_stable(values, margins="sitewise", one_shape=True, **options)

    # With one number of pairs to a site, since smaller fits otherwise get more.
    for label, options in (("by default", {}), ("with 8 pairs a site", {"max_pairs": 1})):
        calls = {
            "all": lambda options=options: fit(maxima, **options),
            "quarter": lambda options=options: fit(quarter, **options),
        }
        seconds = side_by_side(calls, rounds=2)
        text = f"4× the cells {label}: {seconds['all']:.1f} s against {seconds['quarter']:.1f} s"
        report(text, seconds["all"] / seconds["quarter"], "×", at_most=6)

    box = regular_grid(20, 15, 0.25)
    errors = {"all": [], "chosen": []}
    for seed in range(60):
        z = FIELD.sample(box, SEASONS.size, seed)
        for name, most in (("all", 10**6), ("chosen", 1)):
            found = fm.fit_max_stable(z, margins="ranks", coords=box, max_pairs=most).params
            errors[name].append([np.log(found["range"] / 3.39), found["smooth"] - 0.81])
    of_all, of_chosen = (np.sqrt(np.mean(np.square(one), axis=0)) for one in errors.values())
    for name, ratio in zip(("log range", "smooth"), of_chosen / of_all, strict=True):
        report(f"20 × 15 cells, 8 pairs a site against all: RMSE of {name}", ratio, "×")


def portfolio(folder: Path) -> None:
    rng = np.random.default_rng(2)
    lon, lat = rng.uniform([[-12], [35]], [[38], [75]], (2, 1000))
    places = {"lon": ("site", lon), "lat": ("site", lat)}
    exposure = xr.DataArray(rng.lognormal(0, 1, 1000), places, "site")
    margins = margins_at(lon, lat)
    exact = fm.portfolio_loss(FIELD, exposure, margins)
    full = fm.portfolio_risk(FIELD, exposure, margins, levels=0.99, replicates=10_000)
    laid_out = Portfolio.of(FIELD, exposure, margins, 10, 82.2)
    reduction, moments = laid_out.reduced
    count = len(reduction.centres)
    options = {"levels": 0.99, "replicates": 20_000, "centres": count}
    reduced = fm.portfolio_risk(FIELD, exposure, margins, **options)

    report(f"1,000 sites at {count} centres: the reduction's error", moments.error, "of the sd")
    mean = float(exact["expected_loss"])
    report("  its mean over the exact, less 1", laid_out.insured.moments.mean.sum() / mean - 1, "")
    report(
        "  its variance over the exact", moments.reduced_variance / float(exact["variance"]), "×"
    )
    loss = reduced["loss"].values
    for name, terms in (("expected_loss", loss), ("variance", (loss - mean) ** 2)):
        miss = abs(terms.mean() - float(exact[name])) / (terms.std() / np.sqrt(terms.size))
        report(f"  simulated {name} from the exact", miss, "errors", at_most=3)
    gap = (reduced["value_at_risk"] - full["value_at_risk"]).item()
    error = np.hypot(reduced["value_at_risk_se"], full["value_at_risk_se"]).item()
    report(
        "  99% value at risk over full simulation's", 1 + gap / full["value_at_risk"].item(), "×"
    )
    report("  which is", abs(gap) / error, "errors", at_most=3)


def fields(folder: Path) -> None:
    grid = regular_grid(80, 50, 0.25)
    seeds = iter(range(100))

    def densely() -> None:
        # A site off the grid rules out the transform, and a new one rules out the cached factor.
        seed = next(seeds)
        FIELD.sample(np.vstack([grid[1:], [0.0123 + seed / 1e4, 0.0171]]), 1, seed)

    seconds = side_by_side({"grid": lambda: FIELD.sample(grid, 1, 0), "dense": densely}, rounds=3)
    label = f"a field on 80 × 50: {seconds['grid']:.2f} s against {seconds['dense']:.1f} s densely"
    report(label, seconds["grid"] / seconds["dense"], "×", at_most=0.25)
    started = time.perf_counter()
    for seed in range(3):
        FIELD.sample(regular_grid(200, 160, 0.25), 1, seed)
    report("a field on 200 × 160", (time.perf_counter() - started) / 3, "s", at_most=30)


def write_globe(path: Path) -> None:
    """Write smoothed noise with GEV margins on 721 × 1440 cells. It is not max-stable."""
    rng = np.random.default_rng(3)
    values = np.empty((SEASONS.size, 721, 1440), np.float32)
    for season in values:
        noise = rng.standard_normal(season.shape)
        smooth = ndimage.gaussian_filter(noise, 6, mode=["reflect", "wrap"])
        gaussian = 0.97 * smooth / smooth.std() + 0.243 * rng.standard_normal(season.shape)
        season[:] = fm.GEV(25, 3, -0.12).quantile(special.ndtr(gaussian))
    labels = {"time": SEASONS, "lat": np.linspace(90, -90, 721), "lon": np.arange(1440) / 4}
    attrs = {"units": "m s-1", "simulated": "smoothed noise"}
    xr.DataArray(values, labels, name="fg10", attrs=attrs).to_netcdf(path)


def globe(folder: Path) -> None:
    write_globe(folder / "globe.nc")
    seconds, gigabytes, _ = measured(["correlate", "globe.nc", "--out", "here.zarr"], folder)
    pairs = int(xr.open_zarr(folder / "here.zarr")["n_pairs"].sum())
    report(f"fmado correlate on 721 × 1440 to 500 km: {pairs:,} pairs", seconds, "s")
    report("  peak memory", gigabytes, "GB", at_most=4)

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask = [sys.executable, "-m", "dask"]
    worker = [*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny"]
    commands = [[*dask, "scheduler", *local, "--port", port], worker, worker]
    cluster = tuple(subprocess.Popen(one, stderr=subprocess.DEVNULL) for one in commands)
    try:
        arguments = ["correlate", "globe.nc", "--out", "there.zarr", "--scheduler", address]
        seconds, gigabytes, _ = measured(arguments, folder, cluster)
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    report("  through a separate scheduler with two workers", seconds, "s")
    report("  peak memory of all four processes", gigabytes, "GB", at_most=4)
    here, there = (xr.open_zarr(folder / f"{name}.zarr") for name in ("here", "there"))
    report("  the two stores are identical", float(here.identical(there)), "", at_least=1)


PARTS = {part.__name__: part for part in (fields, study, fits, portfolio, globe)}

if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore", fm.FmadoWarning)
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or PARTS:
            PARTS[name](Path(scratch))
