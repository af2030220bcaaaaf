"""The experiment files that come with the package."""

from __future__ import annotations

from pathlib import Path

from fmado_dist.errors import InputError, one_of


def _files() -> dict[str, Path]:
    package = Path(__file__).parent
    folder = package / "experiments"  # in a wheel; a checkout has it beside the package
    folder = folder if folder.is_dir() else package.parent / "experiments"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def descriptions() -> dict[str, str]:
    """Return each experiment's name with the first line of its file."""
    return {
        name: path.read_text("utf-8").partition("\n")[0].removeprefix("# ")
        for name, path in _files().items()
    }


def copy_here(name: str) -> Path:
    """Write the experiment `name` to the current folder, never over a different file."""
    files = _files()
    source = files[one_of("experiment", name.removesuffix(".toml"), files)]
    target, content = Path(source.name), source.read_bytes()
    try:
        if not (target.is_file() and target.read_bytes() == content):
            with target.open("xb") as file:
                file.write(content)
    except FileExistsError:
        raise InputError(f"{target} exists and differs; left as it is") from None
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    return target
