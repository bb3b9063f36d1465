"""What the user's code can read besides its own variables: libraries, files, the environment."""

import contextlib
import hashlib
import importlib.util
import os
import sys
import sysconfig
from pathlib import Path, PurePath

CHECKPOINT_FORMAT = "topocascade-checkpoint"

# A new release of one of these makes no other experiment.
_STANDARD_PACKAGES = {"topocascade", "numpy", "scipy", "pandas", "networkx", "igraph", "numba"}


def is_standard(module: str) -> bool:
    """Whether a module is Python's own, ours, or part of a library that we build on."""
    package = module.partition(".")[0]
    if package not in sys.stdlib_module_names:
        return package in _STANDARD_PACKAGES
    path = _file_of(package)  # a user's file may have a standard name
    return path is None or path.is_relative_to(sysconfig.get_path("stdlib"))


def is_library(module: str) -> bool:
    if module == "__main__":  # under a profiler, it has the profiler's file and the user's code
        return False
    path = _file_of(module)
    return is_standard(module) or (path is not None and _lies_among_packages(path))


def is_installed(module: str) -> bool:
    """The same for a module that may not have been imported yet."""
    package = module.partition(".")[0]
    spec = None if package in sys.modules else importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        return is_library(package)
    return _lies_among_packages(Path(spec.origin))


def _lies_among_packages(path: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(path.parts))


def package_digest(module: str) -> str:
    """A digest of an installed package's source, which may change without a new version number."""
    path = _file_of(module.partition(".")[0]) or _file_of(module)
    if path is None:
        return ""
    files = sorted(path.parent.rglob("*.py")) if path.stem == "__init__" else [path]
    return hashlib.sha256("".join(map(_file_digest, files)).encode()).hexdigest()


def file_content(text: str | PurePath) -> list[str]:
    """The digest of the file that this text names, if there is one."""
    with contextlib.suppress(OSError, ValueError):
        path = Path(os.path.expanduser(text))
        if path.is_file() and not _is_checkpoint(path):
            return [_file_digest(path)]
    return []


def variable_content(text: str | PurePath) -> list[str]:
    """The value of the environment variable that this text names, if there is one."""
    with contextlib.suppress(KeyError, ValueError):
        return [os.environ[str(text)]]
    return []


def _file_of(module: str) -> Path | None:
    name = getattr(sys.modules.get(module), "__file__", None)
    return Path(name) if name else None


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_checkpoint(path: Path) -> bool:
    with path.open("rb") as file:
        return f'{{"format": "{CHECKPOINT_FORMAT}"'.encode() in file.read(64)
