"""numba's cache on disk, made to notice every change, and never to stop a run."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

_COMPILER_OPTIONS = "".join(
    Path(__file__).with_name(name).read_text(encoding="utf-8")
    for name in ("jit.py", "inner_kernels.py")
)
_source_of = functools.cache(inspect.getsource)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """numba looks at a kernel's own file only. Its machine code also holds the kernels that it
    calls, the constants that it reads, and the order of its arguments' fields.
    """

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        parts = [_COMPILER_OPTIONS, *_ingredients(self._py_func, set()), *_field_names(signature)]
        digest = hashlib.sha256("\n".join(parts).encode()).hexdigest()
        return (signature, codegen.magic_tuple()), digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged file fails to unpickle in many ways
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # a full disk, or a damaged index that could not be replaced
            # The index is written first, and must not name a file left by an older kernel.
            with contextlib.suppress(OSError):
                Path(self._cache_file._index_path).unlink()


def _ingredients(function: Callable[..., Any], seen: set[Any]) -> Iterator[str]:
    """The code of a kernel and of all that it calls, and every constant that they read."""
    if function in seen:
        return
    seen.add(function)
    yield _source_of(function)
    names = _names_in(function.__code__)
    scopes = [function.__globals__]
    for name in names:
        module = function.__globals__.get(name)
        if isinstance(module, ModuleType) and module.__name__.startswith("topocascade"):
            scopes.append(vars(module))
    read = [scope[name] for scope in scopes for name in names if name in scope]
    read += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in read:
        if is_jitted(value):
            yield from _ingredients(value.py_func, seen)
        elif isinstance(value, np.ndarray):
            yield repr(value.tolist())
        elif isinstance(value, type):
            yield repr(getattr(value, "_fields", value.__name__))
        elif not (callable(value) or isinstance(value, ModuleType)):
            yield repr(value)


def _names_in(code: CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for part in inner for name in _names_in(part))]


def _field_names(types: Any) -> Iterator[str]:
    for numba_type in getattr(types, "args", types):
        yield from getattr(numba_type, "fields", ())
        yield from _field_names(getattr(numba_type, "types", ()))
