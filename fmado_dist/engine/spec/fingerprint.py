"""Looking through a user's code and all that it refers to.

A changed fingerprint proves nothing by itself: it only says that results should be compared.
"""

from __future__ import annotations

import functools
import hashlib
import pickle
import random
import secrets
from collections.abc import Iterable
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from fmado_dist.engine.spec.user_code import is_users

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_LONGEST_WALK = 1000  # longer containers are data


class CodeSurvey:
    """A walk from some functions through their globals, closures and defaults.

    Attributes
    ----------
    has_user_code : bool
    generators : dict
        The random generators that the code holds, by the name that leads to each.
    """

    def __init__(
        self, roots: Iterable[object], folder: Path | None, reads_data: bool = True
    ) -> None:
        self.has_user_code = False
        self.generators: dict[str, Any] = {}
        self._folder = folder
        self._reads_data = reads_data
        self._hash = hashlib.blake2b(digest_size=16)
        self._seen: dict[int, object] = {}  # holds them, so that no id is used twice
        try:
            for root in roots:
                self._visit(root, "")
        except RecursionError:
            self._note(secrets.token_hex())

    @property
    def fingerprint(self) -> str:
        """Empty if there is only this package's code, which has stream versions instead."""
        return self._hash.hexdigest() if self.has_user_code else ""

    def _note(self, *facts: object) -> None:
        self._hash.update(repr(facts).encode())

    def _visit(self, value: Any, name: str) -> None:
        if isinstance(value, _PLAIN):
            self._note(value)
            return
        if id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if isinstance(value, _GENERATORS):
            self.generators[name] = value
        elif isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, ModuleType):
            self._note(value.__name__)
        elif isinstance(value, type):
            self._visit_class(value)
        elif (parts := _parts_of(value)) is not None:
            for key, part in parts:
                self._visit(part, key or name)
        elif self._reads_data:
            self._read_data(value)

    def _visit_class(self, kind: type) -> None:
        self._note(kind.__qualname__)
        if not is_users(kind):
            return
        self.has_user_code = True
        for key, member in vars(kind).items():
            if isinstance(member, FunctionType) or not key.startswith(("__", "_abc")):
                self._visit(member, key)
        self._visit(kind.__bases__, "")

    def _visit_function(self, function: FunctionType) -> None:
        self._note(function.__qualname__)
        for key, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            if not repr(cell).endswith("empty>"):
                self._visit(cell.cell_contents, key)
        if not is_users(function):
            return
        self.has_user_code = True
        self._visit([function.__defaults__, function.__kwdefaults__], function.__name__)
        names = sorted(self._read_code(function.__code__))
        for name in names:
            if name in function.__globals__:
                self._visit_global(function.__globals__[name], name, names)
            else:
                self._read_late_import(name)

    def _visit_global(self, value: Any, name: str, names: list[str]) -> None:
        """Of a user's module, follow only the attributes that the code may mean."""
        is_new = id(value) not in self._seen
        self._visit(value, name)
        if isinstance(value, ModuleType) and is_users(value):
            for key in names:
                if key in vars(value) and (is_new or not isinstance(vars(value)[key], ModuleType)):
                    self._visit_global(vars(value)[key], key, names)

    def _read_code(self, code: CodeType) -> set[str]:
        """Note the instructions but not their lines, and return the names that they use."""
        self._note(code.co_code, code.co_names)
        names = set(code.co_names)
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                names |= self._read_code(constant)
            else:
                self._note(
                    sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
                )
        return names

    def _read_late_import(self, name: str) -> None:
        if self._folder is None or not self._reads_data:
            return
        top = self._folder / name.partition(".")[0]
        is_package = (top / "__init__.py").is_file()
        for file in sorted(top.rglob("*.py")) if is_package else [top.with_suffix(".py")]:
            if file.is_file():
                self._hash.update(file.read_bytes())

    def _read_data(self, value: Any) -> None:
        try:
            if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
                self._note(value.shape, value.dtype.str)
                self._hash.update(np.ascontiguousarray(value).data)
            else:
                self._hash.update(pickle.dumps(value))
        except Exception:  # what cannot be read may have changed
            self._note(secrets.token_hex())


def _parts_of(value: Any) -> list[tuple[str, Any]] | None:
    """Return what a container or a wrapper holds, with any names; None for plain data."""
    if isinstance(value, functools.partial):
        return [("", value.func), ("", value.args), ("", value.keywords)]
    if isinstance(value, MethodType):
        return [("", value.__func__), ("", value.__self__)]
    if isinstance(value, dict) and len(value) <= _LONGEST_WALK:
        return [("", part) for item in value.items() for part in item]
    if isinstance(value, list | tuple) and len(value) <= _LONGEST_WALK:
        return [("", part) for part in value]
    if isinstance(value, set | frozenset):
        return [("", text) for text in sorted(map(repr, value))]
    for attribute in ("py_func", "__wrapped__", "fget"):  # Numba, functools, property
        if isinstance(inner := getattr(value, attribute, None), FunctionType):
            return [("", inner)]
    is_ours = type(value).__module__.startswith("fmado_dist.")  # such as a user's `family`
    if hasattr(value, "__dict__") and (is_ours or is_users(type(value))):
        return [("", type(value)), *vars(value).items()]
    return None
