"""The experiment files that come with the package."""

from __future__ import annotations

from pathlib import Path

from fmado_dist.errors import InputError, one_of


def _files() -> dict[str, Path]:
    package = Path(__file__).parent
    folder = package / "experiments"  # in a wheel
    if not folder.is_dir():
        folder = package.parent / "experiments"  # in a checkout
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def descriptions() -> dict[str, str]:
    """Return each experiment's name with the first line of its file."""
    first_lines = {}
    for name, path in _files().items():
        first_line = path.read_text("utf-8").partition("\n")[0]
        first_lines[name] = first_line.removeprefix("# ")
    return first_lines


def copy_here(name: str) -> Path:
    """Write the experiment `name` to the current folder, never over a different file."""
    files = _files()
    name = one_of("experiment", name.removesuffix(".toml"), files)
    source = files[name]
    content = source.read_bytes()
    target = Path(source.name)
    try:
        is_there_already = target.is_file() and target.read_bytes() == content
        if not is_there_already:
            with target.open("xb") as file:
                file.write(content)
    except FileExistsError:
        raise InputError(f"{target} exists and differs; left as it is") from None
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    return target
