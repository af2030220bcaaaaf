"""The log-likelihood at the sampler's point, and its gradient."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.fitting.bayes.model import Model, logistic
from fmado_dist.fitting.bayes.storms import Evaluation, Partition
from fmado_dist.fitting.margins.gev import MarginTerms, margin_terms


@dataclass(frozen=True)
class Likelihood:
    """`storms` is there if the sites depend on each other and the value is finite."""

    value: float
    gradient: Floats
    storms: Evaluation | None = None


def log_likelihood(model: Model, partition: Partition | None, point: Floats) -> Likelihood:
    """Return the log-likelihood, with the priors of α and τ; −inf outside the support.

    The values go to the Gumbel scale, g, where they are independent if there is no `partition`.
    """
    gradient = np.zeros(point.size)
    if model.designs:
        location, scale, shape = model.margins(point)
        # A gap is filled with μ, which is always in the support, and has no weight in the sums.
        terms = margin_terms(np.where(model.seen, model.values, location), location, scale, shape)
        gumbel = terms.gumbel
        value = float(np.vdot(terms.jacobian, model.seen))
    else:
        gumbel = np.log(np.where(model.seen, model.values, 1))
        value = 0.0

    if partition is None:
        storms = None
        tail = np.exp(-gumbel)
        value -= float(np.vdot(gumbel + tail, model.seen))
        in_gumbel = (tail - 1) * model.seen
    else:
        # A beta(a, b) prior on p gives its logit the density p^a·(1 − p)^b.
        p = logistic(point[-2:])
        a, b = np.array([model.priors.alpha, model.priors.tau]).T
        alpha, tau = p
        storms = Evaluation(partition, gumbel, alpha, tau)
        value = value + storms.value + a @ np.log(p) + b @ np.log1p(-p)
        in_gumbel = storms.in_gumbel
        in_log_p = np.array([storms.in_alpha * alpha, storms.in_log_tau])
        gradient[-2:] = in_log_p * (1 - p) + a - (a + b) * p

    if model.designs:
        gradient[: model.margin_size] = _margin_gradient(model, terms, scale, in_gumbel)
    if not np.isfinite(value + gradient.sum()):
        return Likelihood(value=-math.inf, gradient=np.zeros(point.size))
    return Likelihood(value=value, gradient=gradient, storms=storms)


def _margin_gradient(model: Model, terms: MarginTerms, scale: Floats, in_gumbel: Floats) -> Floats:
    """Carry the slopes in g to the point's locations, log scales and shapes."""
    by_site = (in_gumbel * terms.slopes + model.seen * terms.jacobian_slopes).sum(axis=1)
    in_location, in_scale, in_shape = by_site
    if model.has_single_shape:
        in_shape = in_shape.sum(keepdims=True)
    return np.concatenate([in_location, in_scale * scale, model.priors.shape_sd * in_shape])
