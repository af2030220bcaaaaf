"""A model that is a name and some checked numbers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fmado_dist._checks import Interval, real
from fmado_dist.errors import InputError, unknown
from fmado_dist.models.search import Search


class Parametric:
    """Checks keyword arguments against `domain`, and keeps them in `parameters`.

    A model that can be fitted has a `search` for each parameter to estimate.
    """

    name: str
    builder: str  # the public function that makes it
    stream_version: int = 1
    domain: Mapping[str, Interval] = {}
    defaults: Mapping[str, float] = {}
    search: Mapping[str, Search] = {}

    def __init__(self, **parameters: float) -> None:
        given = {**self.defaults, **parameters}
        if strangers := [key for key in given if key not in self.domain]:
            raise unknown(f"{self.name} parameter", strangers[0], self.domain)
        if absent := [key for key in self.domain if key not in given]:
            raise InputError(f"{self.name} needs {absent[0]}, in {self.domain[absent[0]]}")
        self.parameters: dict[str, Any] = {
            key: real(f"{self.name}: {key}", given[key], domain)
            for key, domain in self.domain.items()
        }

    @classmethod
    def _from_search(cls, found: dict[str, float], held: Mapping[str, Any]) -> dict[str, float]:
        """Return the free parameters, from the values `found` by each one's `search`.

        A model whose parameters limit one another maps the search's box onto them here.
        """
        return found

    def __repr__(self) -> str:
        values = "".join(f", {key}={value!r}" for key, value in self.parameters.items())
        return f"{self.builder}({self.name!r}{values})"
