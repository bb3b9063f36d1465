"""How kernels are compiled: without the GIL, and cached on disk where that is possible."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

from topocascade._support.compiling import CompileWatcher
from topocascade._support.inner_kernels import InnerCompiler
from topocascade._support.kernel_cache import KernelCache
from topocascade._support.threads import check_cancelled

if numba.config.DISABLE_JIT:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, and topocascade cannot run without the compiler: its kernels "
        "use processor instructions and integer types that Python lacks. Unset the variable."
    )

event.register("numba:compile", CompileWatcher())

_WORK_AT_ONCE = 2**23  # some hundredths of a second

Function = TypeVar("Function", bound=Callable[..., Any])

# Indexing with an unsigned integer skips numba's check for negative indices.
unsigned: Callable[[Any], Any] = numba.uint64
# A kernel is compiled once more for each literal number that it is passed, but not through this.
signed: Callable[[Any], int] = numba.int64


def _compiler(*, inner: bool, **options: Any) -> Callable[[Function], Function]:
    # An option left unset is inherited from whichever caller happens to compile first.
    options = {"_nrt": False, "fastmath": False, "forceinline": False, "nogil": True} | options
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    if inner:
        options |= {"no_cpython_wrapper": True, "pipeline_class": InnerCompiler}

    def compile_lazily(function: Function) -> Function:
        # Kernels from one factory would otherwise share their cache files, and their symbols.
        for cell in function.__closure__ or ():
            called = cell.cell_contents.py_func
            function.__qualname__ += f"_{called.__module__.split('.')[-1]}_{called.__qualname__}"
        dispatcher = numba.njit(**options)(function)
        if not inner:
            # With no writable cache folder, each process compiles for itself.
            with contextlib.suppress(RuntimeError, OSError):
                dispatcher._cache = KernelCache(function)
        return cast(Function, dispatcher)

    return compile_lazily


kernel = _compiler(inner=False, _nrt=True)
# Without numba's runtime a kernel cannot allocate, and in return counts no references. That
# matters where tuples of arrays are passed around once for each node.
lean_kernel = _compiler(inner=False)
# A lean one that keeps the GIL, since handing it to another thread would outlast the work.
brief_kernel = _compiler(inner=False, nogil=False)

# The rest are lean too, and for other kernels alone: Python cannot call them, since they become
# machine code only as parts of their callers.
inner_kernel = _compiler(inner=True)
inline_kernel = _compiler(inner=True, forceinline=True)
# Lets sums and minima be reordered into SIMD lanes. Infinities keep their meaning. A cached copy
# may be reordered in another way, so a new one belongs in the cache's test of equal bits.
simd_kernel = _compiler(inner=True, fastmath={"reassoc", "nnan", "nsz"})


def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [address, flag(0), flag(3), flag(1)])  # read, keep, data
        return context.get_dummy_value()

    return numba.void(array, index), generate


def _lowest_bit(_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return numba.int64(word), generate


def _loops_are_short(_context: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")  # or its caller would unroll them
        return context.get_dummy_value()

    return numba.void(), generate


@intrinsic  # type: ignore[untyped-decorator]
def _heed_interrupts(_context: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        # Python handles a waiting signal whenever it enters a function.
        check = python.unserialize(python.serialize_object(check_cancelled))
        answer = python.call_function_objargs(check, ())
        python.decref(check)
        python.decref(answer)
        python.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return numba.void(), generate


# Said in a kernel whose loops are over networks, not nodes: they are quicker to compile as written.
loops_are_short: Callable[[], None] = intrinsic(_loops_are_short)
# Ask for array[index] to be brought into cache. An index past the end is harmless.
prefetch: Callable[[Any, Any], None] = intrinsic(_prefetch)
# The position of the lowest set bit of a 64-bit word that is not zero.
lowest_bit: Callable[[Any], int] = intrinsic(_lowest_bit)


@inline_kernel
def add_work(done: int, more: int) -> int:
    """Count the edges or nodes that a long kernel has read, and now and then let it be stopped.

    Ctrl-C, or a cancelled job, then raises its exception here. Returns the new count.
    """
    if done // _WORK_AT_ONCE != (done + more) // _WORK_AT_ONCE:
        _heed_interrupts()
    return done + more
