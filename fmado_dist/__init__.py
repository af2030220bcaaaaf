"""A distributed Monte Carlo engine for the dependence of extremes.

Each public name is imported on first use, so that importing the package stays quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from fmado_dist._version import __version__ as __version__

_HOMES = {
    "Axis": "engine.axes",
    "COPULA_AXIS": "studies.common",
    "Copula": "models.copula",
    "Experiment": "experiment",
    "InputError": "errors",
    "Option": "engine.axes",
    "Output": "engine.study",
    "RunError": "errors",
    "StoreError": "errors",
    "Study": "engine.study",
    "asymptotic_variance": "theory.variance",
    "copula": "models.families",
    "family": "models.custom",
    "estimate_pickands": "analysis.estimates",
    "extremal_coefficient": "analysis.bands",
    "fit_copulas": "analysis.copula_fits",
    "lambda_madogram": "analysis.estimates",
    "madogram_bands": "analysis.bands",
    "pickands_bands": "analysis.bands",
    "GEV": "models.gev",
    "binned_madogram": "analysis.all_pairs",
    "cluster_sites": "analysis.all_pairs",
    "extremal_coefficients": "analysis.all_pairs",
    "field": "models.fields",
    "fit_gev": "analysis.margins",
    "fit_max_stable": "analysis.max_stable",
    "load_fit": "analysis.saved_fits",
    "fit_bayesian": "analysis.bayes",
    "krige": "analysis.kriging",
    "plot_traces": "plots.bayes",
    "pairwise_madogram": "analysis.all_pairs",
    "plot_clusters": "plots.spatial",
    "plot_fit_checks": "plots.spatial",
    "open_gridded": "data.gridded",
    "block_maxima": "data.block_maxima",
    "open_maxima": "data.maxima_store",
    "simulate_era5": "data.simulated_era5",
    "read_exposure": "data.exposure",
    "power_correlation": "analysis.correlation",
    "power_covariance": "analysis.correlation",
    "correlation_distance": "analysis.correlation",
    "correlation_interval": "analysis.correlation",
    "correlation_matrix": "analysis.grid_correlation",
    "correlation_map": "analysis.grid_correlation",
    "empirical_correlation": "analysis.grid_correlation",
    "portfolio_loss": "analysis.portfolio",
    "portfolio_risk": "analysis.portfolio",
    "wind_study": "analysis.wind",
    "write_wind_report": "plots.wind_report",
    "fit_gpd": "analysis.thresholds",
    "to_pareto": "analysis.thresholds",
    "decluster": "analysis.thresholds",
    "extremal_index": "analysis.thresholds",
    "tail_dependence": "analysis.thresholds",
    "check_maxima": "analysis.thresholds",
    "failure_probability": "analysis.failure",
    "failure_map": "analysis.failure_map",
    "plot_tail_dependence": "plots.thresholds",
    "read_sites": "data.sites",
    "open_results": "engine.datasets",
    "plot_results": "plots.results",
    "provenance": "engine.status",
    "store_status": "engine.status",
    "summarize": "engine.summary",
    "use_backend": "_backend",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from fmado_dist._backend import use_backend as use_backend
    from fmado_dist.analysis.all_pairs import binned_madogram as binned_madogram
    from fmado_dist.analysis.all_pairs import cluster_sites as cluster_sites
    from fmado_dist.analysis.all_pairs import extremal_coefficients as extremal_coefficients
    from fmado_dist.analysis.all_pairs import pairwise_madogram as pairwise_madogram
    from fmado_dist.analysis.bands import extremal_coefficient as extremal_coefficient
    from fmado_dist.analysis.bands import madogram_bands as madogram_bands
    from fmado_dist.analysis.bands import pickands_bands as pickands_bands
    from fmado_dist.analysis.bayes import fit_bayesian as fit_bayesian
    from fmado_dist.analysis.copula_fits import fit_copulas as fit_copulas
    from fmado_dist.analysis.correlation import correlation_distance as correlation_distance
    from fmado_dist.analysis.correlation import correlation_interval as correlation_interval
    from fmado_dist.analysis.correlation import power_correlation as power_correlation
    from fmado_dist.analysis.correlation import power_covariance as power_covariance
    from fmado_dist.analysis.estimates import estimate_pickands as estimate_pickands
    from fmado_dist.analysis.estimates import lambda_madogram as lambda_madogram
    from fmado_dist.analysis.failure import failure_probability as failure_probability
    from fmado_dist.analysis.failure_map import failure_map as failure_map
    from fmado_dist.analysis.grid_correlation import correlation_map as correlation_map
    from fmado_dist.analysis.grid_correlation import correlation_matrix as correlation_matrix
    from fmado_dist.analysis.grid_correlation import empirical_correlation as empirical_correlation
    from fmado_dist.analysis.kriging import krige as krige
    from fmado_dist.analysis.margins import fit_gev as fit_gev
    from fmado_dist.analysis.max_stable import fit_max_stable as fit_max_stable
    from fmado_dist.analysis.portfolio import portfolio_loss as portfolio_loss
    from fmado_dist.analysis.portfolio import portfolio_risk as portfolio_risk
    from fmado_dist.analysis.saved_fits import load_fit as load_fit
    from fmado_dist.analysis.thresholds import check_maxima as check_maxima
    from fmado_dist.analysis.thresholds import decluster as decluster
    from fmado_dist.analysis.thresholds import extremal_index as extremal_index
    from fmado_dist.analysis.thresholds import fit_gpd as fit_gpd
    from fmado_dist.analysis.thresholds import tail_dependence as tail_dependence
    from fmado_dist.analysis.thresholds import to_pareto as to_pareto
    from fmado_dist.analysis.wind import wind_study as wind_study
    from fmado_dist.data.block_maxima import block_maxima as block_maxima
    from fmado_dist.data.exposure import read_exposure as read_exposure
    from fmado_dist.data.gridded import open_gridded as open_gridded
    from fmado_dist.data.maxima_store import open_maxima as open_maxima
    from fmado_dist.data.simulated_era5 import simulate_era5 as simulate_era5
    from fmado_dist.data.sites import read_sites as read_sites
    from fmado_dist.engine.axes import Axis as Axis
    from fmado_dist.engine.axes import Option as Option
    from fmado_dist.engine.datasets import open_results as open_results
    from fmado_dist.engine.status import provenance as provenance
    from fmado_dist.engine.status import store_status as store_status
    from fmado_dist.engine.study import Output as Output
    from fmado_dist.engine.study import Study as Study
    from fmado_dist.engine.summary import summarize as summarize
    from fmado_dist.errors import InputError as InputError
    from fmado_dist.errors import RunError as RunError
    from fmado_dist.errors import StoreError as StoreError
    from fmado_dist.experiment import Experiment as Experiment
    from fmado_dist.models.copula import Copula as Copula
    from fmado_dist.models.custom import family as family
    from fmado_dist.models.families import copula as copula
    from fmado_dist.models.fields import field as field
    from fmado_dist.models.gev import GEV as GEV
    from fmado_dist.plots.bayes import plot_traces as plot_traces
    from fmado_dist.plots.results import plot_results as plot_results
    from fmado_dist.plots.spatial import plot_clusters as plot_clusters
    from fmado_dist.plots.spatial import plot_fit_checks as plot_fit_checks
    from fmado_dist.plots.thresholds import plot_tail_dependence as plot_tail_dependence
    from fmado_dist.plots.wind_report import write_wind_report as write_wind_report
    from fmado_dist.studies.common import COPULA_AXIS as COPULA_AXIS
    from fmado_dist.theory.variance import asymptotic_variance as asymptotic_variance


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
