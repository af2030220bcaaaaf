"""The one reading of a store's address, for every kind of store."""

from __future__ import annotations

import os
import re

from fmado_dist.engine.store.bucket import S3Storage
from fmado_dist.engine.store.storage import LocalStorage, Storage, StorageOptions, StorePath
from fmado_dist.errors import InputError

# What `Path` makes of an address. One letter would be a drive of Windows.
_FLATTENED_URL = re.compile(r"[A-Za-z][A-Za-z0-9+]+:[/\\]")


def open_storage(store: StorePath, options: StorageOptions | None = None) -> Storage:
    """Return the storage at a path, in which ``~`` is the home folder, or an ``s3://`` address."""
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise InputError("a store is the path of a folder, or an s3:// address")
    address = os.fspath(store)
    scheme, separator, rest = address.partition("://")
    if not separator:
        return _local(address)
    # No message repeats the address, which may hold a secret.
    if scheme != "s3":
        raise InputError("a store's address must be a folder or start with s3://")
    bucket = rest.partition("/")[0]
    if "@" in rest or "?" in rest or ":" in bucket:
        raise InputError(
            "a store's address must not hold credentials or a query: "
            "set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL instead"
        )
    if not bucket:
        raise InputError("a store's address must name a bucket: s3://bucket/name.zarr")
    return S3Storage(address, options or {})


def _local(path: str) -> LocalStorage:
    if path.startswith(("s3:/", "s3:\\")):
        raise InputError("give an S3 address as text that starts with s3://, not as a Path")
    if _FLATTENED_URL.match(path) and not os.path.exists(path):
        raise InputError("a store's address must be a folder or start with s3://")
    try:
        return LocalStorage(path)
    except RuntimeError:
        raise InputError(f"cannot find the home folder that {path} names") from None
