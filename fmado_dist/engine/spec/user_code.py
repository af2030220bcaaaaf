"""Loading a user's ``module:object``, and carrying it to workers that lack the file."""

from __future__ import annotations

import contextlib
import importlib
import os
import site
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

import cloudpickle
import psutil

from fmado_dist.errors import InputError, unknown

_registry_lock = threading.Lock()
_loaded_sources: dict[str, bytes] = {}
_CLOCK_SLACK_SECONDS = 60
_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


def _is_users_namespace(namespace: dict[str, Any]) -> bool:
    """Tell a notebook, a script or a loose file from what is installed."""
    name = namespace.get("__name__") or ""
    if name.partition(".")[0] == "fmado_dist" or name in sys.builtin_module_names:
        return False
    return not (namespace.get("__file__") or "").startswith(_INSTALLED)


def is_users(thing: Any) -> bool:
    """Tell whether a function, class or module is the user's own."""
    if isinstance(thing, ModuleType):
        return _is_users_namespace(vars(thing))
    if hasattr(thing, "__globals__"):
        return _is_users_namespace(thing.__globals__)
    module = sys.modules.get(getattr(thing, "__module__", ""))
    return module is None or is_users(module)


def _place(inner_to_outer: Iterable[tuple[FrameType, int]]) -> str:
    """Name the user's innermost line, or else the innermost of all."""
    frames = []
    for frame, line in inner_to_outer:
        name = frame.f_globals.get("__name__", "")
        if name.startswith("fmado_dist.engine."):
            break
        if name not in ("warnings", "_py_warnings"):
            frames.append((frame, line))
    own = [(frame, line) for frame, line in frames if _is_users_namespace(frame.f_globals)]
    if not frames:
        return "the study"
    frame, line = (own or frames)[0]
    # Code that was sent to a worker has lost its file's name, but its globals have not.
    file = os.path.basename(frame.f_globals.get("__file__") or "")
    return f"{file or frame.f_code.co_name}, line {line}"


def place_of_error(error: BaseException) -> str:
    return _place(reversed(list(traceback.walk_tb(error.__traceback__))))


def place_of_caller(frame: FrameType) -> str:
    return _place(traceback.walk_stack(frame))


@contextlib.contextmanager
def importable(folder: Path | None) -> Iterator[None]:
    """Put the experiment's folder at the head of the search path."""
    if folder is None:
        yield
        return
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


def forget_modules_in(folder: Path) -> None:
    """Have a long-lived worker import the user's files afresh, if they have been edited."""
    importlib.invalidate_caches()
    files = {}
    for name, module in list(sys.modules.items()):
        if name == "__main__" or not isinstance(module, ModuleType) or not is_users(module):
            continue
        top = folder / name.partition(".")[0]
        file = vars(module).get("__file__") or ""
        if file.startswith((f"{top}.py", f"{top}{os.sep}")) and file.endswith(".py"):
            files[name] = Path(file)
    started = psutil.Process().create_time() - _CLOCK_SLACK_SECONDS
    if any(not file.exists() or file.stat().st_mtime > started for file in files.values()):
        for name in files:
            del sys.modules[name]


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
    importlib.invalidate_caches()
    with importable(folder):
        module = importlib.import_module(module_name)
        _follow_edits(module, folder)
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
    found = []
    for name, module in list(sys.modules.items()):
        is_top_level = "." not in name and name != "__main__"
        if not (is_top_level and isinstance(module, ModuleType) and module.__name__ == name):
            continue
        file = vars(module).get("__file__") or ""
        if file.endswith(f"{name}.py") and not file.startswith(_INSTALLED):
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
