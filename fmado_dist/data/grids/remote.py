"""Zarr stores at s3://, gs:// and https:// addresses."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fmado_dist._files import FilePath
from fmado_dist.errors import InputError, missing_extra

# The second slash is lost if the address has passed through a `Path`.
_ADDRESS = re.compile(r"(?P<scheme>s3|gs|https?):[/\\]{1,2}(?P<rest>.*)", re.DOTALL)


@dataclass(frozen=True)
class RemoteZarr:
    """An address, with the keywords of its fsspec file system."""

    address: str
    options: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def at(cls, path: FilePath, options: Mapping[str, Any] | None = None) -> RemoteZarr | None:
        """Return the store that `path` names, or None if that is not an address."""
        match = _ADDRESS.fullmatch(os.fspath(path))
        if match is None:
            return None
        # No message repeats such an address, which may hold a secret.
        if "@" in match["rest"] or "?" in match["rest"]:
            raise InputError(
                "an address must not hold credentials or a query: use the provider's environment "
                "variables, fsspec's configuration or storage_options"
            )
        rest = match["rest"].replace("\\", "/").rstrip("/")
        return cls(f"{match['scheme']}://{rest}", dict(options or {}))

    def __str__(self) -> str:
        return self.address

    def for_zarr(self) -> Any:
        """Return what xarray opens."""
        from zarr.storage import FsspecStore

        try:
            return FsspecStore.from_url(self.address, dict(self.options), read_only=True)
        except ImportError:
            raise missing_extra(f"Reading {self.address}", "remote") from None
