"""A model that is a name and some checked numbers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fmado_dist._checks import Interval, real
from fmado_dist.errors import InputError, unknown


class Parametric:
    """Checks keyword arguments against `domain`, and keeps them in `parameters`."""

    name: str
    builder: str  # the public function that makes it
    stream_version: int = 1
    domain: Mapping[str, Interval] = {}
    defaults: Mapping[str, float] = {}

    def __init__(self, **parameters: Any) -> None:
        given = {**self.defaults, **parameters}
        for key in given.keys() - self.domain.keys():
            raise unknown(f"{self.name} parameter", key, self.domain)
        for key in self.domain:
            if key not in given:
                raise InputError(f"{self.name} needs {key}, in {self.domain[key]}")
        self.parameters: dict[str, Any] = {
            key: real(f"{self.name}: {key}", given[key], domain)
            for key, domain in self.domain.items()
        }

    def __repr__(self) -> str:
        values = "".join(f", {key}={value!r}" for key, value in self.parameters.items())
        return f"{self.builder}({self.name!r}{values})"
