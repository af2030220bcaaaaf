"""Whole files, written atomically: what every storage does, and the one in a folder."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from fmado_dist._files import FilePath, patiently
from fmado_dist.engine.store import page_cache
from fmado_dist.errors import StoreError

StorePath: TypeAlias = FilePath  # a folder, or an s3:// address
StorageOptions: TypeAlias = Mapping[str, Any]  # keywords of s3fs.S3FileSystem

UNFINISHED = ".partial"  # ends the name of a file while it is being written
FOLDER = -1  # the size of a subfolder in a listing
_USUAL_BLOCK = 4096


def is_clutter(name: str) -> bool:
    """Tell the files that macOS, Windows and NFS leave in any folder."""
    return (
        name in (".DS_Store", "Thumbs.db", "desktop.ini")
        or name.startswith(("._", ".nfs"))
        or name.endswith("Zone.Identifier")
    )


class Room(NamedTuple):
    """What a storage can still take. None where that is unknown or unlimited."""

    bytes: int | None = None
    files: int | None = None
    block: int = 1  # a file takes a whole number of these


class Storage(ABC):
    """Failures are `OSError`; a missing key is `FileNotFoundError`.

    Attributes
    ----------
    name : str
        The address, for messages.
    fence_seconds : float
        How often a worker may ask whether its run still holds the store.
    """

    name: str
    fence_seconds = 0.25

    @abstractmethod
    def listing(self, folder: str) -> dict[str, int]:
        """Return the size of each file in `folder`, with `FOLDER` for subfolders."""

    @abstractmethod
    def read(self, key: str, limit: int | None = None) -> bytes:
        """Return the content of `key`, or its first `limit` bytes."""

    @abstractmethod
    def write(self, key: str, *parts: Any, durable: bool = False) -> None:
        """Store the buffers `parts` end to end. Readers see all of them or none."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove `key` if it is there."""

    @abstractmethod
    def remove_folder(self, folder: str) -> None:
        """Remove `folder` with all that is in it, if it is there."""

    @abstractmethod
    def size(self, key: str) -> int | None:
        """Return the size of `key`, or None if it is not there."""

    @abstractmethod
    def identity(self) -> str:
        """Return a text that tells this store from a copy of it."""

    @abstractmethod
    def for_zarr(self, folder: str = "") -> Any:
        """Return what Zarr and xarray open as the group or array at `folder`."""

    def room(self) -> Room:
        return Room()

    def ignores_case(self) -> bool:
        """Tell whether ``T`` and ``t`` are one folder, as on Windows and macOS."""
        return False

    def prune(self, folder: str) -> None:  # noqa: B027 (buckets have no folders)
        """Remove `folder` and its parents inside the store, as far as they are empty."""

    def read_each(self, keys: Sequence[str], limit: int | None = None) -> list[bytes | None]:
        """Read many files, with None for those that are gone."""
        return [self.read_if_there(key, limit) for key in keys]

    def read_if_there(self, key: str, limit: int | None = None) -> bytes | None:
        try:
            return self.read(key, limit)
        except FileNotFoundError:
            return None

    def update(self, key: str, *parts: Any, durable: bool = False) -> None:
        """Write `key`, unless it already holds exactly this and finding that out is cheap."""
        if self.size(key) is None or self.read(key) != b"".join(parts):
            self.write(key, *parts, durable=durable)


class LocalStorage(Storage):
    """A folder on a local or shared file system."""

    def __init__(self, path: StorePath) -> None:
        self.name = os.fspath(path)
        self.root = Path(path).expanduser().absolute()  # workers have other working folders

    def listing(self, folder: str) -> dict[str, int]:
        sizes = {}
        with contextlib.suppress(FileNotFoundError), os.scandir(self.root / folder) as entries:
            for entry in entries:
                if is_clutter(entry.name):
                    continue
                with contextlib.suppress(FileNotFoundError):  # a run has just renamed it
                    sizes[entry.name] = FOLDER if entry.is_dir() else entry.stat().st_size
        return sizes

    def read(self, key: str, limit: int | None = None) -> bytes:
        def read_now() -> bytes:
            with open(self.root / key, "rb") as file:
                return file.read(limit)

        return patiently(read_now)

    def write(self, key: str, *parts: Any, durable: bool = False) -> None:
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = f"{path}.{secrets.token_hex(6)}{UNFINISHED}"
        try:
            with open(unfinished, "wb") as file:
                file.writelines(parts)
                size = file.tell()
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            patiently(os.replace, unfinished, path)
        except BaseException:
            Path(unfinished).unlink(missing_ok=True)
            raise
        page_cache.note_written(path, size)

    def remove(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            patiently(os.unlink, self.root / key)

    def remove_folder(self, folder: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            patiently(shutil.rmtree, self.root / folder)

    def size(self, key: str) -> int | None:
        try:
            return (self.root / key).stat().st_size
        except FileNotFoundError:
            return None

    def identity(self) -> str:
        return str(self.root.stat().st_ino)  # the same by any path, and on a cluster's every node

    def for_zarr(self, folder: str = "") -> Path:
        return self.root / folder

    def room(self) -> Room:
        upwards = (self.root, *self.root.parents)
        nearest_existing = next(path for path in upwards if path.exists())
        free_bytes = shutil.disk_usage(nearest_existing).free
        if not hasattr(os, "statvfs"):
            return Room(bytes=free_bytes, block=_USUAL_BLOCK)
        disk = os.statvfs(nearest_existing)
        free_files = disk.f_favail if disk.f_files else None
        # Network file systems report the size of a transfer, which is far above a file's least.
        block = min(disk.f_frsize, _USUAL_BLOCK) or _USUAL_BLOCK
        return Room(bytes=free_bytes, files=free_files, block=block)

    def ignores_case(self) -> bool:
        return self.size("LEDGER") is not None  # a store always has `ledger`

    def prune(self, folder: str) -> None:
        parents_below_root = Path(folder).parents[:-1]
        for inner in (Path(folder), *parents_below_root):
            with contextlib.suppress(OSError):
                (self.root / inner).rmdir()


class EmptyStorage(LocalStorage):
    """Stands in for a store that has not been named, to plan a run from nothing."""

    def __init__(self) -> None:
        super().__init__(os.devnull)

    def listing(self, folder: str) -> dict[str, int]:
        return {}

    def room(self) -> Room:
        return Room(block=_USUAL_BLOCK)


@contextlib.contextmanager
def explained(storage: Storage, action: str) -> Iterator[None]:
    """Turn a failure of the storage into one message."""
    try:
        yield
    except OSError as error:
        raise StoreError(f"cannot {action} {storage.name}: {error.strerror or error}") from None
