"""Fitting the Bayesian spatial models, with chains on Dask."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import hashlib
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._backend import requested_backend, use_backend
from fmado_dist._checks import whole
from fmado_dist.analysis.bayes.result import BayesianFit, load_arviz
from fmado_dist.analysis.bayes.store import ChainStore, read_settings
from fmado_dist.analysis.spatial.max_stable import read_trends, unit_frechet
from fmado_dist.data.site_arrays import (
    as_sites,
    checked_for_fitting,
    covariate,
    refuse_coincident,
    refuse_constant,
    site_coords,
)
from fmado_dist.engine.cluster.destination import Destination, Pool
from fmado_dist.engine.cluster.threads import one_blas_thread
from fmado_dist.engine.run.progress import Display
from fmado_dist.engine.store.claim import claim
from fmado_dist.engine.store.storage import LocalStorage, StorePath, explained
from fmado_dist.errors import ConvergenceWarning, InputError, RunError, one_of
from fmado_dist.fitting.bayes.chain import Schedule, State, joined, run_segment
from fmado_dist.fitting.bayes.model import BAYESIAN_MODELS, MAX_SITES, Model, Priors, build_model
from fmado_dist.fitting.bayes.posterior import in_own_units
from fmado_dist.models.geometry import centre, positions, site_array

MAX_DRAWN_VALUES = 200_000_000


def fit_bayesian(
    maxima: Any,
    model: str = "hkevp",
    margins: str | Mapping[str, Sequence[str]] = "smooth",
    *,
    coords: ArrayLike | None = None,
    knots: ArrayLike | None = None,
    distance: str = "euclidean",
    priors: Mapping[str, Any] | None = None,
    chains: int = 4,
    warm_up: int = 500,
    draws: int = 1000,
    thin: int = 1,
    seed: int = 0,
    store: StorePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: StorePath | None = None,
    progress: bool = True,
) -> BayesianFit:
    """Fit the latent variable model or the HKEVP by Markov chain Monte Carlo.

    Parameters
    ----------
    maxima, coords, distance
        As in `fit_max_stable`, with 3 to 300 sites.
    model : {"hkevp", "latent"}
    margins : {"smooth", "frechet", "ranks"} or dict
        The location and log scale are Gaussian processes, and there is one shape. A dict such
        as ``{"location": ["alt"]}`` gives their means covariates; naming ``"shape"`` in it
        makes that a process too. The other two choices fit the HKEVP's dependence alone.
    knots : array_like, optional
        (lon, lat) of the HKEVP's knots. Default: the sites.
    priors : dict, optional
        On standardised values and covariates: ``coefficient_sd`` (100), ``shape_sd`` (0.25),
        the inverse gamma ``sill`` (0.1, 0.1), and the beta laws of ``alpha`` (1, 1), and of
        ``range`` and ``tau`` (2, 5) over twice the largest distance.
    chains, warm_up, draws, thin, seed : int
    store : path, optional
        A Zarr folder for checkpoints, so that the same call resumes, and then for the result.
    workers, scheduler, cluster, progress
        As in `Experiment.run`.

    Returns
    -------
    BayesianFit
        It warns if the chains have not mixed.

    Notes
    -----
    Given the margins, the latent variable model's maxima are independent (Davison, Padoan and
    Ribatet 2012), and the HKEVP's are those of `field` (Reich and Shaby 2012). The processes
    have the covariance sill·exp(−h/range).
    """
    load_arviz()
    sites, model = as_sites(maxima, coords), one_of("model", model, BAYESIAN_MODELS)
    values = checked_for_fitting(sites)
    whole("the number of sites", len(values), 3, MAX_SITES)
    refuse_coincident(sites)
    refuse_constant(sites, values)
    trends = _trends(margins, model)
    if not trends:
        values = unit_frechet(sites, values, by_ranks=margins == "ranks")
    observed, origin = ~np.isnan(values).all(axis=0), centre(site_coords(sites), distance)
    places, columns = (
        positions(site_coords(sites), origin),
        {name: covariate(sites, name) for names in trends for name in names},
    )
    if knots is not None and model == "latent":
        raise InputError("the latent variable model has no knots")
    at_knots = (
        None
        if model == "latent"
        else places
        if knots is None
        else positions(site_array(knots, "knots"), origin)
    )
    standard, units = build_model(
        np.ascontiguousarray(values.T[observed]),
        places,
        at_knots,
        trends,
        columns,
        Priors.of(priors),
    )
    chains = whole("chains", chains, 2, 64)
    schedule = Schedule(
        whole("warm_up", warm_up, 0, 10**7),
        whole("draws", draws, 4),
        whole("thin", thin, 1, 10**4),
        whole("seed", seed),
    )
    effects = 0 if at_knots is None else len(at_knots) * int(observed.sum())
    whole(
        "the number of values drawn (lower draws, and raise thin)",
        chains * schedule.draws * (standard.size + effects),
        1,
        MAX_DRAWN_VALUES,
    )

    constant = xr.Dataset(
        {"position": (("site", "axis"), places)}
        | {f"covariate_{k}": ("site", v) for k, v in columns.items()},
        {"site": sites["site"].values},
    )
    constant = constant.assign(
        {} if at_knots is None else {"knot_position": (("knot", "axis"), at_knots)}
    )
    digest = hashlib.sha256(
        b"".join(np.ascontiguousarray(a).tobytes() for a in (values, *constant.values()))
    )
    settings: dict[str, Any] = {
        "model": model,
        "trends": trends,
        "distance": distance,
        "origin": origin,
        "chains": chains,
    }
    settings |= {
        "data": digest.hexdigest()[:16],
        "priors": dataclasses.asdict(standard.priors),
        **dataclasses.asdict(schedule),
    }
    destination, kept = (
        Destination(workers, scheduler, cluster),
        None if store is None else ChainStore(Path(store)),
    )
    with contextlib.ExitStack() as stack:
        if kept is not None:
            read_settings(kept.path)  # refuses a foreign folder before the claim touches it
            stack.enter_context(explained(LocalStorage(kept.path), "write to"))
            stack.enter_context(claim(LocalStorage(kept.path)))
            kept.begin(settings)
        if kept is not None and (finished := kept.finished()):
            constant, posterior = finished
        else:
            named = in_own_units(
                standard,
                units,
                trends,
                _sample(standard, schedule, chains, destination, kept, progress),
            )
            posterior = _labelled(named, sites.isel(time=observed))
            if kept is not None:
                kept.finish(constant, posterior)
    fit = BayesianFit.of(settings, constant, posterior)
    if fit.problem:
        warnings.warn(
            f"the fit of {model}: {fit.problem}; raise warm_up and thin, or do not trust it",
            ConvergenceWarning,
            stacklevel=2,
        )
    return fit


def _trends(margins: Any, model: str) -> list[list[str]]:
    if not isinstance(margins, Mapping):
        allowed = ("smooth", "frechet", "ranks") if model == "hkevp" else ("smooth",)
        return (
            [[], []] if one_of(f"kind of margins for {model}", margins, allowed) == "smooth" else []
        )
    given = read_trends(margins)
    return [
        given.get("location", []),
        given.get("scale", []),
        *([given["shape"]] if "shape" in given else []),
    ]


def _labelled(named: State, sites: xr.DataArray) -> xr.Dataset:
    dims = {2: (), 3: ("site",), 4: ("time", "knot")}
    posterior = xr.Dataset(
        {name: (("chain", "draw", *dims[values.ndim]), values) for name, values in named.items()}
    )
    labels = {
        dim: sites[dim].values if dim in sites.dims else np.arange(size)
        for dim, size in posterior.sizes.items()
    }
    return posterior.assign_coords(labels)


def _segment_task(backend: str, *arguments: Any) -> tuple[State, State]:
    with use_backend(backend), one_blas_thread():
        return run_segment(*arguments)


def _sample(
    model: Model,
    schedule: Schedule,
    chains: int,
    destination: Destination,
    kept: ChainStore | None,
    progress: bool,
) -> State:
    """Return the draws of all chains, with the chain as their first axis."""
    states: list[State | None] = [None] * chains
    drawn = []
    with destination.connect(chains) as pool, Display(schedule.segments, progress) as display:
        for segment in range(schedule.segments):
            results = kept.load_segment(segment, chains) if kept else None
            if results is None:
                tasks = [
                    (requested_backend(), model, schedule, chain, segment, state)
                    for chain, state in enumerate(states)
                ]
                results = _gather(pool, tasks)
                if kept:
                    kept.save_segment(segment, results)
            states = [state for state, _ in results]
            drawn.append([draws for _, draws in results])
            display.advance(1)
    by_chain = [joined(list(segments)) for segments in zip(*drawn, strict=True)]
    return {key: np.array([draws[key] for draws in by_chain]) for key in by_chain[0]}


def _gather(pool: Pool, tasks: list[tuple[Any, ...]]) -> list[tuple[State, State]]:
    from distributed import KilledWorker

    # Packed in a partial, so that Dask does not look for its own keys in the arguments.
    futures = [
        pool.client.submit(functools.partial(_segment_task, *task), pure=False) for task in tasks
    ]
    results: list[tuple[State, State]] = []
    while len(results) < len(futures):
        pool.check_scheduler()
        if pool.local:
            pool.local.tend(progressed=False)
        try:
            with contextlib.suppress(TimeoutError):
                results.append(futures[len(results)].result(timeout=1))
        except (KilledWorker, CancelledError, OSError) as error:
            raise RunError(f"the cluster lost a chain: {error}") from None
    return results
