"""Print the path of the newest released Python on PATH or in pyenv."""

import os
import re
import subprocess
import sys
from pathlib import Path

Version = tuple[int, ...]

PRINT_VERSION = "import platform; print(platform.python_version())"


def candidates() -> list[Path]:
    # A pyenv shim runs only the selected version, so look in pyenv's own folders too.
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [Path(folder) for folder in os.get_exec_path()]
    folders += sorted(pyenv.glob("versions/*/bin"))
    found = []
    for folder in folders:
        for path in sorted(folder.glob("python3*")):
            if re.fullmatch(r"python3(\.\d+)?", path.name):
                found.append(path)
    return found


def version_of(python: Path) -> Version | None:
    """Return None for a Python that does not start, and for a pre-release."""
    command = [python, "-c", PRINT_VERSION]
    try:
        printed = subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True, timeout=60)
        return tuple(int(part) for part in printed.split("."))
    except (OSError, ValueError, subprocess.SubprocessError):
        return None


def main() -> None:
    own_version: Version = sys.version_info[:3]
    newest = Path(sys.executable)
    newest_version = own_version
    for python in candidates():
        version = version_of(python)
        if version is not None and version > newest_version:
            newest = python
            newest_version = version

    name = ".".join(map(str, newest_version))
    if newest_version[:2] == own_version[:2]:
        print(f"NO NEWER PYTHON on PATH or in pyenv: testing on {name} only.", file=sys.stderr)
    else:
        print(f"The newest Python here is {name}.", file=sys.stderr)
    print(newest)


if __name__ == "__main__":
    main()
