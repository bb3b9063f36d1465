"""The quick route to numba, which uses its internals. `jit.py` takes it on tested releases only.

It differs from `numba_public` in four ways. Inner kernels are not compiled on their own. Kernels
that create no arrays count no references. Two hints reach the code generator, LLVM. And machine
code is kept in our own cache, `kernel_cache`.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from topocascade._support.kernel_cache import KernelCache
from topocascade._support.threads import check_cancelled


def make_kernel(
    function: Callable[..., Any], options: dict[str, Any], *, inner: bool, allocates: bool
) -> Any:
    """Return the kernel of a function. `jit.py` explains the arguments."""
    # "_nrt" is numba's runtime, which allocates arrays and counts the references to them.
    # The wrappers are the entry points that callers in C and in Python would need.
    options = options | {"_nrt": allocates, "no_cfunc_wrapper": True}
    if inner:
        options |= {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}
        return numba.njit(**options)(function)
    kernel = numba.njit(**options)(function)
    kernel._cache = KernelCache(kernel, compiler=(_InnerCompiler, _UnoptimisedLibrary))
    return kernel


class _InnerCompiler(Compiler):  # type: ignore[misc]
    """Compiles an inner kernel as far as LLVM's intermediate code, and no further.

    numba would optimise the kernel and make machine code of it, and do both again within each
    caller and each caller's caller, although only the outermost copy ever runs. Leaving that out
    saves about a fifth of the time of a first run.
    """

    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _UnoptimisedLibrary(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        compiled = super().compile_extra(function)
        # Callers look a kernel up by its entry point, which must be a built-in function that no
        # other kernel has. It is never called, so any method of a new object will do.
        entry_point = object().__format__
        context.insert_user_function(entry_point, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=entry_point)


class _UnoptimisedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Intermediate code that stays as it is until it is linked into a kernel that Python calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


# An intrinsic is given the types of its arguments. It returns its signature, and a function that
# writes LLVM instructions in place of the call.


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_typing_context: Any, array: Any, index: Any) -> Any:
    """Ask the processor to bring `array[index]` into its cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        for_reading, keep_in_every_level, is_data = flag(0), flag(3), flag(1)
        builder.call(function, [address, for_reading, keep_in_every_level, is_data])
        return context.get_dummy_value()

    return numba.void(array, index), generate


@intrinsic  # type: ignore[untyped-decorator]
def loops_are_short(_typing_context: Any) -> Any:
    """Have the calling kernel optimised for size, so that its loops are not unrolled."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")  # or its own caller would unroll them
        return context.get_dummy_value()

    return numba.void(), generate


@intrinsic  # type: ignore[untyped-decorator]
def raise_if_interrupted(_typing_context: Any) -> Any:
    """Call the Python function `check_cancelled`, and pass on any exception that it raises.

    That covers Ctrl-C too, since Python handles a waiting signal whenever it enters a function.
    """

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        check = python.unserialize(python.serialize_object(check_cancelled))
        answer = python.call_function_objargs(check, ())
        python.decref(check)
        python.decref(answer)
        python.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return numba.void(), generate
