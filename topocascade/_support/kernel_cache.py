"""Keeps the machine code of kernels on disk, so that only the first run has to compile it.

A kernel is a function that numba compiles.

The cache is content-addressed: each file is named by the digest of all that went into its code
(see `kernel_digest`). A changed kernel therefore asks for another file, and never gets a stale
one. There is no index that could disagree with the files, and they are written atomically, so
processes and checkouts can share a folder. A cache that cannot be used never stops a run.

This module uses numba's internals, and only `numba_internals` imports it.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import user_cache_dir

from topocascade._support.kernel_digest import kernel_digest

# A folder is kept below this size, which holds all of the package's kernels several times over.
_MOST_BYTES = 256 * 2**20
_SUFFIX = ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):  # type: ignore[misc]
    """The cache of one kernel. numba asks it before compiling, and hands it the result after.

    numba's word for the code of a kernel for one list of argument types is an overload.
    `compiler` lists our subclasses of numba's compiler classes, whose code enters the digest too.
    """

    def __init__(self, kernel: Any, compiler: Sequence[type]) -> None:
        self._kernel = kernel
        self._compiler = compiler

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored code, or None if there is no intact file of it."""
        name = self._file_name(signature, context)
        if name is None:
            return None
        for folder in _folders():
            if (payload := _read(folder / name)) is not None:
                context.refresh()  # registers the functions of numba's that the code may call
                # If the code cannot be loaded after all, compiling it again is always right.
                with contextlib.suppress(Exception):
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the code in the first folder that can be written to, if there is one."""
        name = self._file_name(signature, compiled.target_context)
        # Code with "dynamic globals" holds addresses that are valid in this process only.
        if name is None or compiled.library.has_dynamic_globals:
            return
        payload = serialize.dumps(compiled._reduce())
        for folder in _folders():
            with contextlib.suppress(OSError):
                _write(folder / name, payload)
                _remove_least_recently_used(folder)
                return

    def _file_name(self, signature: Any, context: Any) -> str | None:
        argument_types, _ = sigutils.normalize_signature(signature)
        processor = context.codegen().magic_tuple()
        digest = kernel_digest(self._kernel, argument_types, processor, self._compiler)
        return None if digest is None else digest + _SUFFIX


def _folders() -> list[Path]:
    """Return the folders in which kernels are kept, in order of preference."""
    if numba.config.CACHE_DIR:  # the environment variable NUMBA_CACHE_DIR
        return [Path(numba.config.CACHE_DIR, "topocascade")]
    beside_the_package = Path(__file__).parents[1] / "__pycache__" / "kernels"
    return [beside_the_package, Path(user_cache_dir("topocascade", appauthor=False), "kernels")]


def _checksum(path: Path, payload: bytes) -> bytes:
    """Return the bytes with which a file starts. They expose a damaged or a renamed file."""
    return hashlib.sha256(path.name.encode() + payload).digest()


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    if checksum != _checksum(path, payload):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # marks it as recently used
    return payload


def _write(path: Path, payload: bytes) -> None:
    """Write under another name and then rename, so that no process ever sees half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"draft-{uuid.uuid4().hex[:16]}{_SUFFIX}")
    try:
        draft.write_bytes(_checksum(path, payload) + payload)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache  # once in a process is often enough
def _remove_least_recently_used(folder: Path) -> None:
    """Keep the most recently used files that fit into `_MOST_BYTES`, and remove the rest."""
    with contextlib.suppress(OSError):  # another process may be doing the same
        files = [(path.stat(), path) for path in folder.glob(f"*{_SUFFIX}")]
        files.sort(key=lambda file: file[0].st_mtime, reverse=True)
        total_bytes = 0
        for status, path in files:
            total_bytes += status.st_size
            if total_bytes > _MOST_BYTES:
                path.unlink()
