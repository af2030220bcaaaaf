"""Whole files, written atomically, in a folder or in an S3-compatible bucket."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from fmado_dist._files import FilePath
from fmado_dist.errors import InputError, StoreError, missing_extra

StorePath: TypeAlias = FilePath  # a folder, or an s3:// address
StorageOptions: TypeAlias = Mapping[str, Any]  # keywords of s3fs.S3FileSystem

UNFINISHED = ".partial"  # ends the name of a file while it is being written
FOLDER = -1  # the size of a subfolder in a listing
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


class Storage(ABC):
    """Failures are `OSError`; a missing key is `FileNotFoundError`."""

    name: str

    @abstractmethod
    def listing(self, folder: str) -> dict[str, int]:
        """Return the size of each file in `folder`, with `FOLDER` for subfolders."""

    @abstractmethod
    def read(self, key: str) -> bytes: ...

    @abstractmethod
    def write(self, key: str, *parts: Any, durable: bool = False) -> None:
        """Store the buffers `parts` end to end. Readers see all of them or none."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove `key` if it is there."""

    @abstractmethod
    def size(self, key: str) -> int | None:
        """Return the size of `key`, or None if it is not there."""

    def free_bytes(self) -> int | None:
        """Return the room left, where that is known."""
        return None

    def prune(self, folder: str) -> None:  # noqa: B027 (buckets have no folders)
        """Remove `folder` and its parents inside the store, as far as they are empty."""

    def update(self, key: str, *parts: Any, durable: bool = False) -> None:
        """Write `key` unless it already holds exactly this."""
        if self.size(key) is None or self.read(key) != b"".join(parts):
            self.write(key, *parts, durable=durable)


class LocalStorage(Storage):
    """A folder on a local or shared file system."""

    def __init__(self, path: StorePath) -> None:
        self.name = os.fspath(path)
        self._root = Path(path).expanduser().absolute()  # workers have other working folders

    def listing(self, folder: str) -> dict[str, int]:
        sizes = {}
        with contextlib.suppress(FileNotFoundError), os.scandir(self._root / folder) as entries:
            for entry in entries:
                with contextlib.suppress(FileNotFoundError):  # a run has just renamed it
                    sizes[entry.name] = FOLDER if entry.is_dir() else entry.stat().st_size
        return sizes

    def read(self, key: str) -> bytes:
        return (self._root / key).read_bytes()

    def write(self, key: str, *parts: Any, durable: bool = False) -> None:
        path = self._root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = f"{path}.{secrets.token_hex(6)}{UNFINISHED}"
        try:
            with open(unfinished, "wb") as file:
                file.writelines(parts)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(unfinished, path)
        except BaseException:
            Path(unfinished).unlink(missing_ok=True)
            raise

    def remove(self, key: str) -> None:
        (self._root / key).unlink(missing_ok=True)

    def size(self, key: str) -> int | None:
        try:
            return (self._root / key).stat().st_size
        except FileNotFoundError:
            return None

    def free_bytes(self) -> int:
        upwards = (self._root, *self._root.parents)
        nearest_existing = next(path for path in upwards if path.exists())
        return shutil.disk_usage(nearest_existing).free

    def prune(self, folder: str) -> None:
        parents_below_root = Path(folder).parents[:-1]
        for inner in (Path(folder), *parents_below_root):
            with contextlib.suppress(OSError):
                (self._root / inner).rmdir()


class EmptyStorage(LocalStorage):
    """Stands in for a store that has not been named, to plan a run from nothing."""

    def __init__(self) -> None:
        super().__init__(os.devnull)

    def listing(self, folder: str) -> dict[str, int]:
        return {}


class S3Storage(Storage):
    """A prefix in a bucket. Each process finds its credentials as the AWS tools do."""

    def __init__(self, url: str, options: StorageOptions) -> None:
        self.name = url.rstrip("/")
        self._root = self.name.removeprefix("s3://")
        self._options = dict(options)

    @contextlib.contextmanager
    def _bucket(self) -> Iterator[Any]:
        """Yield the file system, and turn its failures into `OSError` without secrets."""
        try:
            from s3fs import S3FileSystem
        except ImportError:
            raise missing_extra("A store on S3", "s3") from None
        try:
            yield S3FileSystem(**{**self._options, "use_listings_cache": False})
        except Exception as error:
            kind = FileNotFoundError if isinstance(error, FileNotFoundError) else OSError
            message = self._without_secrets(f"{type(error).__name__}: {error}")
            raise kind(message) from None

    def _without_secrets(self, message: str) -> str:
        from_environment = [os.environ.get(name, "") for name in _SECRET_VARIABLES]
        for secret in (*_texts(self._options), *from_environment):
            if len(secret) > 3:
                message = message.replace(secret, "***")
        return message

    def listing(self, folder: str) -> dict[str, int]:
        prefix = f"{self._root}/{folder}".rstrip("/")
        try:
            with self._bucket() as bucket:
                found = bucket.ls(prefix, detail=True)
        except FileNotFoundError:
            return {}
        if [(item["name"], item["type"]) for item in found] == [(prefix, "file")]:
            raise NotADirectoryError(prefix)
        sizes = {}
        for item in found:
            if name := item["name"][len(prefix) + 1 :]:
                sizes[name] = FOLDER if item["type"] == "directory" else item["size"]
        return sizes

    def read(self, key: str) -> bytes:
        with self._bucket() as bucket:
            return bucket.cat_file(f"{self._root}/{key}")

    def write(self, key: str, *parts: Any, durable: bool = False) -> None:
        with self._bucket() as bucket:
            bucket.pipe_file(f"{self._root}/{key}", b"".join(parts))

    def remove(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError), self._bucket() as bucket:
            bucket.rm_file(f"{self._root}/{key}")

    def size(self, key: str) -> int | None:
        with contextlib.suppress(FileNotFoundError), self._bucket() as bucket:
            return bucket.size(f"{self._root}/{key}")
        return None


def _texts(options: StorageOptions) -> Iterator[str]:
    """Yield every text among nested options, since any of them may be a secret."""
    for value in options.values():
        if isinstance(value, Mapping):
            yield from _texts(value)
        elif isinstance(value, str):
            yield value


def open_storage(store: StorePath, options: StorageOptions | None = None) -> Storage:
    """Return the storage at a path or an ``s3://`` address."""
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise InputError("a store is the path of a folder, or an s3:// address")
    address = os.fspath(store)
    scheme, separator, rest = address.partition("://")
    if not separator:
        if address.startswith("s3:/"):
            raise InputError("give an S3 address as text that starts with s3://, not as a Path")
        return LocalStorage(store)
    # Neither message repeats the address, which may hold a secret.
    if scheme != "s3":
        raise InputError("a store's address must be a folder or start with s3://")
    bucket = rest.partition("/")[0]
    if "@" in rest or "?" in rest or ":" in bucket:
        raise InputError(
            "a store's address must not hold credentials or a query: "
            "set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL instead"
        )
    return S3Storage(address, options or {})


@contextlib.contextmanager
def explained(storage: Storage, action: str) -> Iterator[None]:
    """Turn a failure of the storage into one message."""
    try:
        yield
    except OSError as error:
        raise StoreError(f"cannot {action} {storage.name}: {error.strerror or error}") from None
