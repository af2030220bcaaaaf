"""The package's exceptions and warnings, and the wording that its messages share."""

from __future__ import annotations

import difflib
import inspect
import sys
import warnings
from collections.abc import Iterable
from typing import TypeVar, cast

Name = TypeVar("Name", bound=str)


class InputError(ValueError):
    """Bad input. The message names the cause; the command line exits with 2."""


class StoreError(InputError):
    """A store that is missing, damaged, in use, or at odds with the experiment."""


class RunError(RuntimeError):
    """A run that started and could not finish. Finished work stays in the store."""


class FmadoWarning(UserWarning):
    """The base of every warning of this package."""


class ConvergenceWarning(FmadoWarning):
    """A search, a chain or a run ended before its answer was settled, or on a bound."""


class DataWarning(FmadoWarning):
    """Some of the data were left out, are too few, or look other than they were declared."""


class UndefinedWarning(DataWarning, RuntimeWarning):
    """Some results are NaN. It is a `RuntimeWarning` too, which programs may filter it by."""


class MisfitWarning(FmadoWarning):
    """The model, or an assumption of the method, does not suit the data."""


class IndependenceWarning(MisfitWarning):
    """The extremes look asymptotically independent, which a max-stable model cannot be."""


def warn(message: str, category: type[FmadoWarning]) -> None:
    """Warn at the user's line that called the package, however deep the cause lies."""
    outermost = 1
    depth = 1
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("fmado_dist."):
            outermost = depth
        depth += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=outermost + 1)


def warn_from_task(message: str, category: type[FmadoWarning]) -> None:
    """Warn from code that may run on a Dask worker, whose own warnings no user would see."""
    distributed = sys.modules.get("distributed")
    try:
        worker = distributed.get_worker() if distributed else None
    except ValueError:
        worker = None
    if distributed and worker:
        distributed.warn(message, category)
    else:
        warn(message, category)


def as_sentence(text: str) -> str:
    """Return a message with a capital and a full stop, to stand in a page or a report."""
    return f"{text[:1].upper()}{text[1:].rstrip('.')}." if text else ""


def sites_have(count: int) -> str:
    """Return the start of a message about so many sites."""
    return "1 site has" if count == 1 else f"{count:,} sites have"


def unknown(kind: str, given: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, suggesting the nearest."""
    by_folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(str(given).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[near[0]]!r}?" if near else ""
    choices = ", ".join(list(by_folded.values())[:30]) or "none"
    return InputError(f"unknown {kind} {given!r}.{hint} Known: {choices}.")


def one_of(kind: str, given: object, known: Iterable[Name]) -> Name:
    """Return `given` if it is among `known`, and raise otherwise."""
    names = list(known)
    if not isinstance(given, str) or given not in names:
        raise unknown(kind, given, names)
    return cast(Name, given)


def missing_extra(purpose: str, extra: str) -> InputError:
    """Return the error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs the {extra!r} extra. In the fmado_dist checkout, run: "
        f'pip install ".[{extra}]"'
    )
