"""Temporary."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hierarchy:
    name: str
    has_dependence: bool


HIERARCHIES = {"latent": Hierarchy("latent", False), "hkevp": Hierarchy("hkevp", True)}
