"""Make numba compile a kernel and all it calls as one program.

Left alone, numba optimises each function and makes machine code for it, and then does both again inside every caller,
at every level. It also compiles a function anew for each constant it is called with. Here an inner function is only
lowered, and the kernel at the top is optimised once. This reaches into numba's internals, which is why
pyproject.toml bounds numba's version.
"""

import re
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler
from numba.core.types.containers import BaseTuple
from numba.core.types.misc import unliteral
from numba.core.types.scalars import BooleanLiteral, IntegerLiteral


class _Fragment(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM IR that is only ever linked into a kernel."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Program(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        # A private function can lose the arguments it does not use, and a workspace unfolds into hundreds.
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "internal"
                # Routines stay functions, which keeps them apart in a profile and their loops' registers free.
                if re.match(r"_ZN\d+seqtrawl", function.name) and b"alwaysinline" not in b" ".join(function.attributes):
                    function.add_function_attribute("noinline")
        # The hot loops are vectors already.
        passes, builder = self._codegen._module_pass_manager(opt=2, loop_vectorize=False, slp_vectorize=False)
        passes.run(self._final_module, builder)


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Program(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _FragmentCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library, state.flags.no_compile = _Fragment(state.targetctx.codegen(), function.__qualname__), True
        result = super().compile_extra(function)
        # numba files an overload under its entry point, which must be a built-in function but is never called.
        key = list[None]().append
        state.targetctx.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


def _without_constants(argument: Any) -> Any:
    if isinstance(argument, BaseTuple):
        members = [_without_constants(member) for member in argument]
        return BaseTuple.from_types(members, getattr(argument, "instance_class", None))
    return unliteral(argument) if isinstance(argument, IntegerLiteral | BooleanLiteral) else argument


def fragment(function: Any, **options: Any) -> Any:
    """Like numba.njit, for a function that only compiled code calls."""
    dispatcher = numba.njit(pipeline_class=_FragmentCompiler, no_cpython_wrapper=True, **options)(function)
    specialise = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: specialise(
        tuple(map(_without_constants, arguments)), keywords
    )
    return dispatcher
