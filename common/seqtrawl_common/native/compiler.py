"""From a kernel or a routine to LLVM bitcode, with its steps inlined and its routines left as calls.

Left alone, numba compiles a callee when it first meets it, makes machine code for it, and does both again inside every
caller. Here a routine's annotation gives its result, so it can be compiled later and on another core. This reaches
into numba's internals and changes them for the whole process, which is why pyproject.toml bounds numba's version.
"""

import functools
import hashlib
import importlib
import inspect
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numba
from llvmlite import binding
from numba import extending, types
from numba.core import cgutils, codegen, compiler, funcdesc, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing import npydecl, templates
from numba.cpython import builtins

from seqtrawl_common import compiled
from seqtrawl_common.native.linking import optimise
from seqtrawl_common.native.signatures import ArrayLayout, Layout, TupleLayout, result_layout

# Named tuples that compiled code sees as a type of their own, with the same members.
OWN_TYPES: dict[type, Any] = {}
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class Call(NamedTuple):
    module: str
    function: str
    arguments: tuple[Any, ...]  # numba's types

    @property
    def symbol(self) -> str:
        return _symbol(self)


class Unit(NamedTuple):
    symbol: str
    bitcode: bytes
    calls: list[Call]


@functools.cache
def _symbol(call: Call) -> str:
    digest = hashlib.sha256(repr([call.module, *(one.name for one in call.arguments)]).encode()).hexdigest()
    return f"{call.function}.{digest[:12]}"


_calls: dict[str, Call] = {}  # by symbol: all that typing has met


def numba_type(layout: Layout | None) -> Any:
    if isinstance(layout, ArrayLayout):
        return types.Array(numba.from_dtype(layout.dtype), layout.dimensions, "C")
    if isinstance(layout, TupleLayout):
        own = OWN_TYPES.get(layout.named)
        return own or types.BaseTuple.from_types(list(map(numba_type, layout.members)), layout.named)
    return _SCALARS[layout] if layout else types.none


def function_named(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def call_of_kernel(module: str, name: str, signature: int) -> Call:
    return Call(module, name, tuple(map(numba_type, function_named(module, name).signatures[signature].members)))


def compile_unit(call: Call) -> Unit:
    function = function_named(call.module, call.function).function
    result = _lowered(function, call.arguments, numba_type(result_layout(function)), inline=False)
    module, *others = (part for library in dict.fromkeys(result.library.closure()) for part in library.modules)
    module = module.clone()
    for other in others:
        module.link_in(other, preserve=True)
    module.get_function(result.fndesc.mangled_name).name = call.symbol
    optimise(module, call.symbol)
    # Calls that can never be made are gone by now, such as those for the other kind of shard.
    calls = [_calls[one.name] for one in module.functions if one.is_declaration and one.name in _calls]
    return Unit(call.symbol, module.as_bitcode(), calls)


def prepare() -> None:
    """Before any kernel is imported."""
    compiled.make_callable = _Callable
    typing, target = cpu_target.typing_context, cpu_target.target_context
    typing.refresh()
    target.refresh()
    target.codegen()._library_class = _Fragment
    target_class = type(target)
    target_class.get_executable = lambda *_: _new_key()
    target_class.post_lowering = lambda *_: None
    typing.resolve_function_type = _remembering(typing.resolve_function_type)
    npydecl.NumpyRulesArrayOperator.generic = lambda *_: None  # there is no arithmetic on whole arrays
    for function, comparison in ((min, operator.lt), (max, operator.gt)):
        _define_extreme(function, comparison)


def _remembering(resolve: Any) -> Any:
    """Type inference asks the same questions over and over."""
    answers = functools.cache(lambda function, arguments: resolve(function, arguments, {}))

    def remembered(function: Any, arguments: Any, keywords: Any) -> Any:
        plain = not keywords and all(isinstance(one, types.Type) for one in arguments)
        return answers(function, tuple(arguments)) if plain else resolve(function, arguments, keywords)

    return remembered


def _define_extreme(function: Any, comparison: Any) -> None:
    """numba's own min and max are compiled from Python for each mix of types."""

    def signature(_: Any, arguments: tuple[Any, ...], keywords: Any) -> Any:
        arguments = tuple(map(types.unliteral, arguments))
        return templates.signature(cpu_target.typing_context.unify_types(*arguments), *arguments)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builtins.do_minmax(context, builder, list(signature.args), values, comparison)

    template = type(function.__name__, (templates.AbstractTemplate,), {"key": emit, "generic": signature})
    cpu_target.typing_context._remove_global(function)
    cpu_target.typing_context.insert_global(function, types.Function(template))
    extending.lower_builtin(emit, types.VarArg(types.Any))(emit)


def _new_key() -> Any:
    """numba files compiled code under its entry point, which must be a built-in function but is never called."""
    return list[None]().append


class _Fragment(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM IR that is only ever linked into a unit."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.modules: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(binding.parse_assembly(cgutils.normalize_ir_text(str(module))))

    def finalize(self) -> None:
        self._finalized = True

    def closure(self) -> Iterator["_Fragment"]:
        seen, waiting = set(), [self]
        while waiting:
            if (library := waiting.pop()) not in seen:
                seen.add(library)
                waiting += library._linking_libraries
                yield library


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """numba's own, without the passes for what kernels never use: closures, generators, whole-array expressions."""

    def define_pipelines(self) -> list[Any]:
        manager = PassManager("kernel")
        for one in _PASSES:
            manager.add_pass(one)
        manager.finalize()
        return [manager]


def _lowered(function: Any, arguments: tuple[Any, ...], result: Any, inline: bool) -> Any:
    flags = compiler.Flags()
    flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    # Kernels allocate nothing, so reference counting is left out.
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
    contexts = cpu_target.typing_context, cpu_target.target_context
    with global_compiler_lock:
        return compiler.compile_extra(*contexts, function, arguments, result, flags, {}, pipeline_class=_Pipeline)


def _without_constants(argument: Any) -> Any:
    """Or a function would be compiled anew for each constant that it is called with."""
    if isinstance(argument, types.BaseTuple):
        members = [_without_constants(member) for member in argument]
        return types.BaseTuple.from_types(members, getattr(argument, "instance_class", None))
    return types.unliteral(argument) if isinstance(argument, types.IntegerLiteral | types.BooleanLiteral) else argument


class _Callable:
    """A step or a routine, as a global that numba knows how to call."""

    def __init__(self, function: Any, inline: bool) -> None:
        self.function, self.inline, self.declared = function, inline, dict[tuple[Any, ...], tuple[Any, Any]]()
        members = {
            "key": self,
            "generic": lambda _, arguments, keywords: self._signature(arguments, keywords),
            "get_impl_key": lambda _, signature: self.declared[signature.args][1],
        }
        self._numba_type_ = types.Function(type(function.__name__, (templates.AbstractTemplate,), members))

    def _signature(self, given: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        parameters = inspect.signature(self.function)
        arguments = tuple(map(_without_constants, parameters.bind(*given, **keywords).args))
        if arguments not in self.declared:
            result, key = self._declare(arguments)
            self.declared[arguments] = templates.signature(result, *arguments).replace(pysig=parameters), key
        return self.declared[arguments][0]

    def _declare(self, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
        if self.inline:
            made = _lowered(self.function, arguments, None, inline=True)
            return made.signature.return_type, made.entry_point
        call, key = Call(self.function.__module__, self.function.__name__, arguments), _new_key()
        result, _calls[call.symbol] = numba_type(result_layout(self.function)), call
        descriptor = funcdesc.ExternalFunctionDescriptor(call.symbol, result, arguments)
        cpu_target.target_context.insert_user_function(key, descriptor, [])
        return result, key
