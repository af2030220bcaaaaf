"""Describes the package's interface as lines of text, one fact to a line.

A line is ``owner: fact`` or ``owner [parameter]: fact``. Annotations are left out.
"""

import dataclasses
import functools
import inspect
import sys
from pathlib import PurePath

import typer.main

import fmado_dist as fm
from fmado_dist import shipped, studies
from fmado_dist.cli.main import app

Parameter = inspect.Parameter
NO_DEFAULT = Parameter.empty

# Functions return these, so they are public whether or not they are exported.
RETURNED_CLASSES = (
    "BayesianFit",
    "FailureEstimate",
    "Family",
    "Field",
    "Forecast",
    "GaussianField",
    "MaxStableFit",
    "RunReport",
    "StoreStatus",
    "WindStudy",
)

# A valid entry for each table of an experiment file that holds neither a copula nor a field.
# A default that follows from other keys, as p_xy does, is listed with its value here.
TABLE_EXAMPLES = {
    "damage": [{"xi": -0.1, "power": 2}],
    "generator": [
        {"name": "gaussian", "range": 1},
        {"name": "hkevp", "alpha": 0.5},
        {"name": "student", "range": 1},
    ],
    "missingness": [{"p_x": 0.5, "p_y": 0.5}],
    "setting": [{"location": 25, "scale": 3, "range": 1}],
}


def default_text(default):
    if default is NO_DEFAULT:
        return "required"
    if isinstance(default, PurePath):
        default = default.as_posix()
    if inspect.isroutine(default):
        return f"default {default.__name__}"
    return f"default {default!r}"


def parameter_facts(owner, parameters):
    keywords = []
    for position, parameter in enumerate(parameters, start=1):
        start = f"{owner} [{parameter.name}]"
        default = default_text(parameter.default)
        if parameter.kind is Parameter.VAR_POSITIONAL:
            yield f"{owner} [*]: any more values, from position {position}"
        elif parameter.kind is Parameter.VAR_KEYWORD:
            yield f"{owner} [**]: any more keywords"
        elif parameter.kind is Parameter.POSITIONAL_ONLY:
            yield f"{start}: position {position} only, {default}"
        elif parameter.kind is Parameter.POSITIONAL_OR_KEYWORD:
            yield f"{start}: position {position} or keyword, {default}"
        else:
            keywords.append(parameter.name)
            yield f"{start}: keyword only, {default}"
    if len(keywords) > 1:
        yield f"{owner}: keywords in the order {' '.join(keywords)}"


def parameters_of(function):
    return list(inspect.signature(function).parameters.values())


def function_facts(owner, function):
    yield f"{owner}: function"
    yield from parameter_facts(owner, parameters_of(function))


def public_members(cls):
    """Return what `cls` defines or inherits, leaving out Python's own classes."""
    members = {}
    for base in reversed(cls.__mro__):
        if base.__module__ != "builtins":
            members |= vars(base)
    return {
        name: member
        for name, member in members.items()
        if name == "__call__" or not name.startswith("_")
    }


def member_facts(owner, cls):
    """Describe the methods, properties and dataclass fields."""
    for name, member in public_members(cls).items():
        path = f"{owner}.{name}"
        if isinstance(member, property | functools.cached_property):
            yield f"{path}: property"
        elif isinstance(member, classmethod | staticmethod):
            yield f"{path}: method of the class"
            yield from parameter_facts(path, parameters_of(getattr(cls, name)))
        elif inspect.isfunction(member):
            yield f"{path}: method"
            yield from parameter_facts(path, parameters_of(member)[1:])
    if dataclasses.is_dataclass(cls):
        for field in dataclasses.fields(cls):
            yield f"{owner}.{field.name}: field"


def class_facts(owner, cls):
    yield f"{owner}: class"
    if inspect.isfunction(cls.__init__):
        yield from parameter_facts(owner, parameters_of(cls.__init__)[1:])
    yield from member_facts(owner, cls)


def ancestry_facts(owner, cls):
    """Name the bases that users can write in ``except`` or ``isinstance``."""
    for base in cls.__mro__[1:-1]:
        name = base.__name__
        if base.__module__ == "builtins" or name in fm.__all__ or name in RETURNED_CLASSES:
            yield f"{owner}: subclass of {name}"


def loaded_class(name):
    """Find a class by its name alone, since its module is no part of the interface."""
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith("fmado_dist.") and inspect.isclass(vars(module).get(name)):
            return vars(module)[name]
    raise LookupError(f"fmado_dist has no class {name}")


def python_facts():
    public = {name: getattr(fm, name) for name in fm.__all__}
    for name in public:
        yield f"{name}: exported"
    for name in RETURNED_CLASSES:
        if name not in public:
            public[name] = loaded_class(name)
    for name, value in public.items():
        if inspect.isclass(value):
            yield from class_facts(name, value)
            yield from ancestry_facts(name, value)
        elif callable(value):
            yield from function_facts(name, value)


def attribute_facts():
    """Describe the plain attributes that users read, which only an instance shows."""
    hkevp = fm.field("hkevp", alpha=0.5, tau=1)
    examples = {
        "Copula": (fm.copula("gumbel", theta=2), ["name", "parameters", "stream_version"]),
        "Field": (hkevp, ["name", "parameters", "stream_version"]),
        "field hkevp": (hkevp, ["knots"]),
        "GEV": (fm.GEV(0, 1, 0), ["location", "scale", "shape"]),
    }
    for owner, (example, names) in examples.items():
        for name in names:
            if hasattr(example, name):
                yield f"{owner}.{name}: attribute"


def model_facts():
    """Describe each built-in copula and field, and the copulas that have no name."""
    registries = {
        "copula": inspect.getmodule(fm.copula).FAMILIES,
        "field": inspect.getmodule(fm.field).FIELDS,
    }
    for builder, kinds in registries.items():
        for name, kind in kinds.items():
            owner = f"{builder} {name}"
            yield f"{owner}: built in"
            defaults = {key: kind.defaults.get(key, NO_DEFAULT) for key in kind.domain}
            for parameter in parameters_of(kind):
                if parameter.kind is not Parameter.VAR_KEYWORD:
                    defaults[parameter.name] = parameter.default
            for key, default in defaults.items():
                yield f"{owner} [{key}]: key, {default_text(default)}"
            yield from ancestry_facts(owner, kind)
            yield from member_facts(owner, kind)

    own = fm.copula(lambda t, theta: 1 - theta * t * (1 - t), theta=0.5)
    yield from member_facts("copula of a user", type(own))
    pair = fm.field("hkevp", alpha=0.5, tau=1).pair([0, 0], [1, 0])
    yield from member_facts("copula of an hkevp pair", type(pair))


def command_facts(owner, command):
    yield f"{owner}: command"
    position = 0
    for parameter in command.params:
        default = default_text(NO_DEFAULT if parameter.required else parameter.default)
        if parameter.param_type_name == "argument":
            position += 1
            kind = "arguments from" if parameter.nargs == -1 else "argument"
            yield f"{owner} [{parameter.name}]: {kind} {position}, {default}"
            continue
        kind = "switch" if parameter.is_flag else f"option of {parameter.nargs} value"
        if parameter.multiple:
            kind += ", repeatable"
        for flag in parameter.opts:
            yield f"{owner} [{flag}]: {kind}, {default}"
        for flag in parameter.secondary_opts:
            yield f"{owner} [{flag}]: opposite of {parameter.opts[0]}"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from command_facts(f"{owner} {name}", subcommand)


def table_facts(study_owner, axis):
    """Find the keys of a table, and their defaults, by building it without each in turn."""
    if axis.build in (fm.copula, fm.field):
        yield f"{study_owner} [{axis.name}]: accepts each {axis.build.__name__}"
        return
    for example in TABLE_EXAMPLES[axis.name]:
        given = dict(example)
        name = given.pop("name", None)
        owner = f"{study_owner} {axis.name} {name or ''}".strip()
        yield f"{owner}: table"
        for key in axis.build(name, **given).parameters:
            others = {other: value for other, value in given.items() if other != key}
            try:
                default = axis.build(name, **others).parameters[key]
            except fm.InputError:
                default = NO_DEFAULT
            yield f"{owner} [{key}]: key, {default_text(default)}"


def study_facts(owner, study):
    yield f"{owner}: built in"
    for axis in study.axes:
        default = NO_DEFAULT if axis.default is None else axis.default
        yield f"{owner} [{axis.name}]: key, {default_text(default)}"
        if isinstance(axis, fm.Axis):
            yield f"{owner} [{axis.name}]: accepts a list"
        for choice in getattr(axis, "choices", None) or ():
            yield f"{owner} [{axis.name}]: accepts {choice!r}"
        if hasattr(axis, "build"):
            yield from table_facts(owner, axis)


def experiment_facts():
    for key in inspect.getmodule(fm.Study).ENGINE_KEYS:
        yield f"every study [{key}]: key"
    for name in studies.BUILT_IN:
        yield from study_facts(f"study {name}", studies.find_study(name, None))
    for name in shipped.descriptions():
        yield f"experiment {name}: shipped"


def current_facts():
    """Return every fact about the package as it is imported."""
    return {
        *python_facts(),
        *attribute_facts(),
        *model_facts(),
        *command_facts("fmado", typer.main.get_command(app)),
        *experiment_facts(),
    }
