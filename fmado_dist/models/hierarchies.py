"""The Bayesian spatial models, and what sets them apart."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

BayesianModel: TypeAlias = Literal["latent", "hkevp"]


@dataclass(frozen=True)
class Hierarchy:
    """A model of maxima whose GEV parameters are Gaussian processes.

    Attributes
    ----------
    name : str
        What users ask for it by.
    title : str
        What messages call it.
    has_dependence : bool
        Whether the maxima depend on each other once the margins are given. If they do, the model
        has knots, α, τ and yearly effects, and can be fitted to unit Fréchet values too.
    """

    name: BayesianModel
    title: str
    has_dependence: bool


HIERARCHIES: dict[str, Hierarchy] = {
    "latent": Hierarchy(name="latent", title="the latent variable model", has_dependence=False),
    "hkevp": Hierarchy(name="hkevp", title="the HKEVP", has_dependence=True),
}
