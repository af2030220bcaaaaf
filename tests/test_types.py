"""Public signatures say what they take."""

import inspect
import re

import fmado_dist as fm


def public_functions():
    for name in fm.__all__:
        one = getattr(fm, name)
        if inspect.isfunction(one):
            yield name, one
        elif inspect.isclass(one):
            for key, method in inspect.getmembers(one, inspect.isfunction):
                if key == "__init__" or not key.startswith("_"):
                    yield f"{name}.{key}", method


def test_nothing_is_typed_as_any():
    vague = [
        f"{name}: {parameter}"
        for name, function in public_functions()
        for parameter, annotation in function.__annotations__.items()
        if re.fullmatch(r"Any( \| None)?", str(annotation))
    ]
    assert vague == []
