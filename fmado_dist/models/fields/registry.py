"""Max-stable fields by name."""

from __future__ import annotations

from typing import Any

from fmado_dist.errors import one_of
from fmado_dist.models.fields.gaussian import BrownResnick, ExtremalT, Schlather, Smith
from fmado_dist.models.fields.hkevp import HKEVP, Logistic

FIELDS: dict[str, Any] = {
    kind.name: kind for kind in (BrownResnick, Smith, Schlather, ExtremalT, HKEVP, Logistic)
}


def field(name: str, /, **parameters: Any) -> Any:
    """Build a max-stable field with unit Fréchet margins.

    Parameters
    ----------
    name : str
        The field, which takes these `parameters`:

        - ``brown_resnick``: ``range``, ``smooth``; ``ratio`` and ``angle`` for anisotropy.
        - ``smith``: ``cov11``, ``cov12``, ``cov22``.
        - ``extremal_t``: ``range``, ``smooth``, ``df``, ``nugget``, and ``correlation``
          ("exponential" or "matern").
        - ``schlather``: the same without ``df``.
        - ``hkevp``: ``alpha``, ``tau``, ``knots``.
        - ``logistic``: ``alpha``.

    Returns
    -------
    Field
    """
    return FIELDS[one_of("field", name, FIELDS)](**parameters)
