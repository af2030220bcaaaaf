"""Storage in an S3-compatible bucket."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from fmado_dist.engine.store.storage import FOLDER, Storage, StorageOptions, is_clutter
from fmado_dist.errors import missing_extra

Answer = TypeVar("Answer")

RETRY_SECONDS = (0.5, 2.0, 8.0)
_READERS = 16
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


class S3Storage(Storage):
    """A prefix in a bucket. Each process finds its credentials as the AWS tools do."""

    fence_seconds = 5.0

    def __init__(self, url: str, options: StorageOptions) -> None:
        self.name = url.rstrip("/")
        self._root = self.name.removeprefix("s3://")
        self._options = {**options, "use_listings_cache": False}

    def _ask(self, request: Callable[[Any], Answer]) -> Answer:
        """Make a request of the file system; again, after a failure that may pass."""
        try:
            from s3fs import S3FileSystem
        except ImportError:
            raise missing_extra("A store on S3", "s3") from None
        pauses = iter(RETRY_SECONDS)
        while True:
            try:
                return request(S3FileSystem(**self._options))
            except Exception as error:
                pause = next(pauses, None)
                if pause is None or not _may_pass(error):
                    kind = FileNotFoundError if isinstance(error, FileNotFoundError) else OSError
                    raise kind(self._without_secrets(f"{type(error).__name__}: {error}")) from None
            time.sleep(pause)

    def _without_secrets(self, message: str) -> str:
        from_environment = [os.environ.get(name, "") for name in _SECRET_VARIABLES]
        for secret in (*_texts(self._options), *from_environment):
            if len(secret) > 3:
                message = message.replace(secret, "***")
        return message

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    def listing(self, folder: str) -> dict[str, int]:
        prefix = self._path(folder)
        try:
            found = self._ask(lambda bucket: bucket.ls(prefix, detail=True))
        except FileNotFoundError:
            return {}
        if [(item["name"], item["type"]) for item in found] == [(prefix, "file")]:
            raise NotADirectoryError(prefix)
        sizes = {}
        for item in found:
            name = item["name"][len(prefix) + 1 :]
            if name and not is_clutter(name):
                sizes[name] = FOLDER if item["type"] == "directory" else item["size"]
        return sizes

    def read(self, key: str, limit: int | None = None) -> bytes:
        # With a range, s3fs does not first ask for the size.
        span = {"start": 0, "end": limit} if limit else {}
        return self._ask(lambda bucket: bucket.cat_file(self._path(key), **span))

    def read_each(self, keys: Sequence[str], limit: int | None = None) -> list[bytes | None]:
        with ThreadPoolExecutor(_READERS) as readers:
            return list(readers.map(lambda key: self.read_if_there(key, limit), keys))

    def write(self, key: str, *parts: Any, durable: bool = False) -> None:
        content = b"".join(parts)
        self._ask(lambda bucket: bucket.pipe_file(self._path(key), content))

    def update(self, key: str, *parts: Any, durable: bool = False) -> None:
        self.write(key, *parts)  # comparing would take more requests

    def remove(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._ask(lambda bucket: bucket.rm_file(self._path(key)))

    def remove_folder(self, folder: str) -> None:
        for name, size in self.listing(folder).items():
            remove = self.remove_folder if size == FOLDER else self.remove
            remove(f"{folder}/{name}")

    def size(self, key: str) -> int | None:
        name, _, path = self._path(key).partition("/")
        try:
            # s3fs's own `size` also lists, in case a missing key is a folder.
            head = self._ask(lambda bucket: bucket.call_s3("head_object", Bucket=name, Key=path))
        except FileNotFoundError:
            return None
        return head["ContentLength"]

    def identity(self) -> str:
        return self.name

    def for_zarr(self, folder: str = "") -> Any:
        from zarr.storage import FsspecStore

        return FsspecStore.from_url(f"s3://{self._path(folder)}", storage_options=self._options)


def _may_pass(error: Exception) -> bool:
    """Tell trouble of the network or the server from a request that is wrong."""
    from botocore.exceptions import ConnectionError, HTTPClientError

    if isinstance(error, FileNotFoundError | PermissionError):
        return False
    is_of_network = type(error).__module__.startswith("aiohttp")
    return is_of_network or isinstance(error, OSError | ConnectionError | HTTPClientError)


def _texts(options: StorageOptions) -> Iterator[str]:
    """Yield every text among nested options, since any of them may be a secret."""
    for value in options.values():
        if isinstance(value, Mapping):
            yield from _texts(value)
        elif isinstance(value, str):
            yield value
