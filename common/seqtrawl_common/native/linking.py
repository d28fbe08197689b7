"""From a kernel's units to object code for the current level."""

import ctypes
import functools
from typing import Any

from llvmlite import binding

from seqtrawl_common.native.entry import entry_module
from seqtrawl_common.native.levels import current_level
from seqtrawl_common.native.loading import ENTRY_POINT
from seqtrawl_common.native.signatures import result_layout


@functools.cache
def _machine() -> Any:
    level = current_level()
    features = ",".join(f"+{name}" for name in sorted(level.features))
    target = binding.Target.from_default_triple()
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(level.processor, features, 3, relocation, "jitdefault", jit=True)


def optimise(module: Any, exported: str) -> None:
    module.triple, module.data_layout = _machine().triple, str(_machine().target_data)
    for value in (*module.functions, *module.global_variables):
        # A private function can lose the arguments that it does not use, and a workspace unfolds into hundreds.
        if not value.is_declaration and value.name != exported and value.linkage != binding.Linkage.private:
            value.linkage = "internal"
    # Routines stay functions, which keeps them apart in a profile and their loops' registers free.
    module.get_function(exported).add_function_attribute("noinline")
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = False  # the hot loops are vectors already
    passes = binding.create_pass_builder(_machine(), options)
    passes.getModulePassManager().run(module, passes)


def object_code(kernel: Any, signature: int, root: str, units: list[bytes]) -> bytes:
    module = binding.parse_assembly(
        str(entry_module(root, kernel.signatures[signature], result_layout(kernel.function)))
    )
    for unit in units:
        module.link_in(binding.parse_bitcode(unit))
    module.verify()
    optimise(module, ENTRY_POINT)
    # The code must load in a process without numba, where a missing symbol would be fatal.
    for value in (*module.functions, *module.global_variables):
        foreign = value.is_declaration and not value.name.startswith("llvm.") and not _is_everywhere(value.name)
        if foreign or value.name.startswith("numba.dynamic"):
            raise TypeError(f"{kernel.__name__} needs {value.name}, which only numba's own runtime has")
    return _machine().emit_object(module)


def _is_everywhere(symbol: str) -> bool:
    """In CPython or the C library."""
    return hasattr(ctypes.pythonapi, symbol)
