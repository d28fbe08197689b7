"""A kernel as Python calls it. Its code is loaded on first use, and compiled first if there is none."""

import ctypes
import functools
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from seqtrawl_common.errors import SeqtrawlError
from seqtrawl_common.native import store
from seqtrawl_common.native.levels import Level, current_level, runs_here
from seqtrawl_common.native.signatures import Layout, misfit, signatures

ENTRY_POINT = "seqtrawl_entry"
_ONE_ARGUMENT = 8  # METH_O
# Takes a kernel's arguments as one tuple, and gives NotImplemented if they do not fit its signature.
Entry = Callable[[tuple[Any, ...]], Any]
KERNELS: list["Kernel"] = []  # all that have been imported
_methods: list["_Method"] = []  # CPython keeps only their addresses
_linking = threading.Lock()
os.register_at_fork(before=_linking.acquire, after_in_parent=_linking.release, after_in_child=_linking.release)


class Kernel:
    def __init__(self, function: Any) -> None:
        self.function, self._entries = function, dict[int, Entry]()
        self.__module__, self.__name__, self.__doc__ = function.__module__, function.__name__, function.__doc__
        KERNELS.append(self)

    def __reduce__(self) -> str:
        return self.__name__

    def __call__(self, *arguments: Any) -> Any:
        for entry in self._entries.values():
            if (result := entry(arguments)) is not NotImplemented:
                return result
        faults = [misfit(signature, arguments) for signature in self.signatures]
        if all(faults) or (result := self.load(faults.index(""))(arguments)) is NotImplemented:
            raise TypeError(f"{self.__name__}: argument{' or '.join(faults)}")
        return result

    @functools.cached_property
    def signatures(self) -> list[Layout]:
        return signatures(self.function)

    def entry_name(self, signature: int, level: Level) -> str:
        return store.entry_name(self.__module__, self.__name__, signature, level)

    def load(self, signature: int) -> Entry:
        if not (entry := self._entries.get(signature)):
            if not (code := store.find(self.entry_name(signature, current_level()))):
                from seqtrawl_common.native.compiling import compile_now

                code = compile_now(self, signature, KERNELS)
            with _linking:
                entry = _linked(code, self.__name__)
                self._entries = self._entries | {signature: entry}  # anew, since other threads may be reading it
        return entry


class _Method(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_void_p))


def _linked(code: bytes, name: str) -> Entry:
    from llvmlite import binding

    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target().create_target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    method = _Method(name.encode(), engine.get_function_address(ENTRY_POINT), _ONE_ARGUMENT, None)
    engine.detach()  # the code stays for good, since a thread may be in it when the interpreter ends
    _methods.append(method)
    make = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return make(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(method), np.ndarray, None)


@functools.cache
def _target() -> Any:
    from llvmlite import binding

    if not runs_here(level := current_level()):
        raise SeqtrawlError(f"SEQTRAWL_LEVEL is {level.name}, which this processor does not reach")
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_default_triple()
