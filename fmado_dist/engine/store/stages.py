"""The finished stages of an analysis, kept so that one that was killed goes on.

A stage's file is named by a digest of all that it depends on, so none is ever used for other input.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from fmado_dist import errors
from fmado_dist._version import __version__
from fmado_dist.engine.store.address import open_storage
from fmado_dist.engine.store.storage import FOLDER, UNFINISHED, StorePath, explained
from fmado_dist.errors import FmadoWarning, StoreError

Result = TypeVar("Result")

_MARK = "fmado_stages.json"
_MARK_CONTENT = b'{"fmado_stages_version": 1}\n'


class Codec(NamedTuple, Generic[Result]):
    """How a result becomes bytes, and back. Nothing is pickled."""

    encode: Callable[[Result], bytes]
    decode: Callable[[bytes], Result]


def _array_bytes(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


ARRAY: Codec[np.ndarray] = Codec(_array_bytes, lambda content: np.load(io.BytesIO(content)))


def stage_name(kind: str, *inputs: object) -> str:
    """Name a stage by its inputs: arrays, and things whose `repr` tells them apart."""
    digest = hashlib.sha256(__version__.encode())
    for one in inputs:
        if isinstance(one, np.ndarray) and one.dtype.kind in "biufMm":
            digest.update(repr((one.dtype, one.shape)).encode() + one.tobytes())
        else:
            digest.update(repr(one.tolist() if isinstance(one, np.ndarray) else one).encode())
    return f"{kind}-{digest.hexdigest()[:24]}"


class Stages:
    """A folder or an ``s3://`` address of stages. Without one, nothing is kept."""

    def __init__(self, store: StorePath | None = None) -> None:
        self.address = store
        self._storage = None if store is None else open_storage(store)
        if self._storage is None:
            return
        try:
            with explained(self._storage, "read"):
                names = self._storage.listing("")
        except NotADirectoryError:
            names = {"": 0}
        is_new = all(name.endswith(UNFINISHED) for name in names)
        if not is_new and _MARK not in names:
            raise StoreError(f"{self._storage.name} is not a store of stages; left as it is")

    def address_of(self, name: str) -> str | None:
        """Return where a stage may keep a store of its own."""
        if self.address is None:
            return None
        self._write(_MARK, _MARK_CONTENT)
        return f"{os.fspath(self.address).rstrip('/')}/{name}"

    def keep(
        self,
        name: str,
        compute: Callable[[], Result],
        codec: Codec[Result],
        on_reuse: Callable[[], object] = lambda: None,
    ) -> Result:
        """Return the stage's result, computing it if it is not kept. Its warnings are repeated."""
        if self._storage is None:
            return compute()
        found = self._read(name)
        if found is not None:
            on_reuse()
            notes, content = found
            for category, message in notes:
                errors.warn(message, _category(category))
            return codec.decode(content)
        with _noting_warnings() as notes:
            result = compute()
        self.save(name, codec.encode(result), notes)
        return result

    def load(self, name: str) -> bytes | None:
        """Return what `save` kept, if it is there and whole."""
        found = self._read(name)
        return None if found is None else found[1]

    def save(self, name: str, content: bytes, notes: list[list[str]] | None = None) -> None:
        """Keep `content`, with the category and the message of each warning."""
        body = json.dumps(notes or []).encode() + b"\n" + content
        self._write(_MARK, _MARK_CONTENT)
        self._write(name, hashlib.sha256(body).digest() + body)

    def discard(self) -> None:
        """Remove all the stages."""
        storage = self._storage
        if storage is None:
            return
        with explained(storage, "write to"):
            if _MARK in storage.listing(""):
                for name, size in storage.listing("").items():
                    remove = storage.remove_folder if size == FOLDER else storage.remove
                    if name != _MARK:  # it goes last, so that the folder is never a stranger's
                        remove(name)
                storage.remove_folder("")

    def _write(self, name: str, content: bytes) -> None:
        if self._storage is not None:
            with explained(self._storage, "write to"):
                self._storage.update(name, content)

    def _read(self, name: str) -> tuple[list[list[str]], bytes] | None:
        if self._storage is None:
            return None
        with explained(self._storage, "read"):
            stored = self._storage.read_if_there(name) or b""
        checksum = stored[:32]
        body = stored[32:]
        if hashlib.sha256(body).digest() != checksum:
            return None
        notes, _, content = body.partition(b"\n")
        return json.loads(notes), content


def _category(name: str) -> type[FmadoWarning]:
    found: Any = getattr(errors, name, None)
    is_ours = isinstance(found, type) and issubclass(found, FmadoWarning)
    return found if is_ours else FmadoWarning


@contextlib.contextmanager
def _noting_warnings() -> Iterator[list[list[str]]]:
    """List this package's warnings, and raise all of them again at the end."""
    notes: list[list[str]] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FmadoWarning)
            yield notes
    finally:
        for warning in caught:
            if issubclass(warning.category, FmadoWarning):
                notes.append([warning.category.__name__, str(warning.message)])
                errors.warn(str(warning.message), warning.category)
            else:
                warnings.warn(warning.message, stacklevel=1)
