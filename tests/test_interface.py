"""The released interface keeps working, and interface.txt lists all of it."""

import dataclasses
from typing import Annotated

import interface_facts as facts
import pytest
import typer
import typer.main
from interface_list import HEADER, LIST, add_to_list, breaks, read_list

import fmado_dist as fm


@pytest.fixture(scope="module")
def current():
    return facts.current_facts()


def test_nothing_released_is_broken(current):
    messages = breaks(read_list(), current)
    assert not messages, "\n".join(["Undo these changes:", *messages])


def test_every_addition_is_listed(current):
    unlisted = sorted(current - read_list())
    assert not unlisted, "\n".join(["To promise these, run `make interface`:", *unlisted])


def test_the_list_is_sorted():
    assert LIST.read_text("utf-8").splitlines() == [HEADER, *sorted(read_list())]


# The checker itself, on made-up changes.


def of_function(function):
    return set(facts.function_facts("f", function))


RELEASED = of_function(lambda a, b, c=1, *, d=2, e=3: None)
BREAKING = {
    "removed": lambda a, b, *, d=2, e=3: None,
    "renamed": lambda a, z, c=1, *, d=2, e=3: None,
    "reordered": lambda b, a, c=1, *, d=2, e=3: None,
    "keywords reordered": lambda a, b, c=1, *, e=3, d=2: None,
    "inserted": lambda a, b, z=0, c=1, *, d=2, e=3: None,
    "default changed": lambda a, b, c=10, *, d=2, e=3: None,
    "default removed": lambda a, b, c, *, d=2, e=3: None,
    "made keyword only": lambda a, b, *, c=1, d=2, e=3: None,
    "made positional only": lambda a, /, b, c=1, *, d=2, e=3: None,
    "new and required": lambda a, b, c=1, *, d=2, e=3, z: None,
}
ADDING = {
    "last position": lambda a, b, c=1, z=0, *, d=2, e=3: None,
    "keyword among others": lambda a, b, c=1, *, d=2, z=0, e=3: None,
    "default given": lambda a, b=0, c=1, *, d=2, e=3: None,
}


@pytest.fixture
def released_list(tmp_path):
    path = tmp_path / "interface.txt"
    path.touch()
    add_to_list(RELEASED, path)
    return path


@pytest.mark.parametrize("change", BREAKING)
def test_a_breaking_change_fails_and_cannot_be_listed(released_list, change):
    changed = of_function(BREAKING[change])
    assert breaks(RELEASED, changed)
    with pytest.raises(SystemExit, match="nothing was added"):
        add_to_list(changed, released_list)
    assert read_list(released_list) == RELEASED


@pytest.mark.parametrize("change", ADDING)
def test_an_addition_passes_and_is_a_promise_once_listed(released_list, change):
    changed = of_function(ADDING[change])
    assert not breaks(RELEASED, changed)
    assert add_to_list(changed, released_list)
    listed = read_list(released_list)
    assert listed == RELEASED | changed
    assert not breaks(listed, changed)
    assert breaks(listed, RELEASED)


def test_a_new_function_may_have_required_parameters():
    new = set(facts.function_facts("g", lambda a: None))
    assert not breaks(RELEASED, RELEASED | new)


def test_annotations_are_not_listed():
    def annotated(a: int, b: str, c: float = 1, *, d: int = 2, e: int = 3) -> None: ...

    assert of_function(annotated) == RELEASED


def of_class(fields, **members):
    cls = dataclasses.make_dataclass("Fit", fields, namespace=members)
    return set(facts.class_facts("Fit", cls))


def test_changes_to_a_class():
    members = {"level": lambda self, period: None, "error": property(lambda self: None)}
    released = of_class(["a", "b"], **members)
    assert breaks(released, of_class(["a"], **members))
    assert breaks(released, of_class(["b", "a"], **members))
    assert breaks(released, of_class(["a", "b", "c"], **members))
    assert breaks(released, of_class(["a", "b"], level=members["level"]))
    assert breaks(released, of_class(["a", "b"], error=members["error"]))
    assert breaks(released, of_class(["a", "b"], **members | {"error": lambda self: None}))
    assert breaks(released, of_class(["a", "b"], **members | {"level": lambda self, n: None}))
    assert not breaks(released, of_class(["a", "b", ("c", int, 0)], **members))
    assert of_class(["a", "b"], _private=lambda self: None, **members) == released


def of_command(function):
    app = typer.Typer(add_completion=False)
    app.command()(function)
    return set(facts.command_facts("run", typer.main.get_command(app)))


def test_changes_to_a_command():
    def released(file: str, seed: int = 0): ...
    def renamed(file: str, seed: Annotated[int, typer.Option("--rng")] = 0): ...
    def other_default(file: str, seed: int = 1): ...
    def new_argument(file: str, store: str, seed: int = 0): ...
    def new_flag(file: str, quiet: bool = False, seed: int = 0): ...

    listed = of_command(released)
    assert breaks(listed, of_command(renamed))
    assert breaks(listed, of_command(other_default))
    assert breaks(listed, of_command(new_argument))
    assert not breaks(listed, of_command(new_flag))


def of_study(*options):
    study = fm.Study(
        name="s", axes=[fm.Axis("x"), *options], exact=lambda cell: {}, exact_dims={"y": ()}
    )
    return set(facts.study_facts("study s", study))


def test_changes_to_a_study():
    method = fm.Option("method", default="a", choices=["a", "b"])
    released = of_study(method)
    assert breaks(released, of_study())
    assert breaks(released, of_study(dataclasses.replace(method, default="b")))
    assert breaks(released, of_study(dataclasses.replace(method, choices=["a"])))
    assert breaks(released, of_study(method, fm.Option("size")))
    assert not breaks(released, of_study(method, fm.Option("size", default=1)))
