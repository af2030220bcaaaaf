"""Loading a user's ``module:object``, and carrying it to workers that lack the file."""

from __future__ import annotations

import importlib
import site
import sys
import sysconfig
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from fmado_dist.errors import InputError, unknown

_registry_lock = threading.Lock()
_loaded_sources: dict[str, bytes] = {}


def load_reference(reference: str, folder: Path | None) -> Any:
    """Import ``module:object``, looking first in `folder` (default: the current one)."""
    module_name, _, attribute = reference.partition(":")
    if not all(part.isidentifier() for part in [*module_name.split("."), attribute]):
        raise InputError(f"{reference!r} is not of the form module:object (leave out .py)")
    folder = (folder or Path.cwd()).resolve()
    try:
        module = _import_from(folder, module_name)
    except Exception as error:
        raise InputError(f"cannot import {reference!r}: {type(error).__name__}: {error}") from error

    beside = folder / f"{module_name}.py"
    if beside.is_file() and beside.resolve() != Path(getattr(module, "__file__", "")).resolve():
        raise InputError(
            f"another module called {module_name!r} is loaded already: rename {beside}"
        )
    if not hasattr(module, attribute):
        public = [name for name in vars(module) if not name.startswith("_")]
        raise unknown(f"object in {module_name}", attribute, public)
    return getattr(module, attribute)


def _import_from(folder: Path, module_name: str) -> ModuleType:
    """Import a module with `folder` at the head of the search path."""
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
        _follow_edits(module, folder)
    finally:
        sys.path.remove(str(folder))
    return module


def _follow_edits(module: ModuleType, folder: Path) -> None:
    """Run a file in `folder` again if it was edited, or a notebook would keep its old code."""
    file = Path(getattr(module, "__file__", None) or "").resolve()
    if file != folder / f"{module.__name__}.py":
        return
    source = file.read_bytes()
    loaded_source = _loaded_sources.setdefault(str(file), source)
    if source != loaded_source:
        # importlib.reload misses an edit that keeps the file's size and is made within a second.
        exec(compile(source, file, "exec"), vars(module))
        _loaded_sources[str(file)] = source


def loose_modules() -> list[ModuleType]:
    """Return the loaded single-file modules that no installer put in place."""
    installed = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    found = []
    for name, module in list(sys.modules.items()):
        is_top_level = "." not in name and name != "__main__"
        if not (is_top_level and isinstance(module, ModuleType) and module.__name__ == name):
            continue
        file = vars(module).get("__file__") or ""
        if file.endswith(f"{name}.py") and not file.startswith(installed):
            found.append(module)
    return found


def pack(value: object, by_value: list[ModuleType]) -> bytes:
    """Pickle `value` with the code of the modules `by_value` inside it."""
    with _registry_lock:
        already = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in by_value if module.__name__ not in already]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(value)
        except Exception as error:
            raise InputError(f"the study cannot be sent to workers: {error}") from error
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
