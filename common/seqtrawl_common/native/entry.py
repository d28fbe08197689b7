"""LLVM IR for a built-in function of CPython that unfolds a tuple of arguments and calls a kernel without the GIL.

It uses only CPython's stable ABI and numpy 2's, so one file of code serves every version of both. numba takes a
tuple's members in turn, and an array as its owner, parent, size, item size, data, shape and strides.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from seqtrawl_common.native.loading import ENTRY_POINT
from seqtrawl_common.native.signatures import ArrayLayout, Layout, TupleLayout

_I8, _I32, _I64, _REAL, _VOID = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType(), ir.VoidType()
_POINTER = _I8.as_pointer()
_SCALARS = {int: _I64, float: _REAL, bool: _I8}
_HEAD = object.__basicsize__  # it ends with the object's type
# Offsets after the head, in PyArrayObject and in PyArray_Descr.
_DATA, _DIMENSIONS, _SHAPE, _DESCRIPTOR, _FLAGS = 0, 8, 16, 40, 48
_KIND, _BYTE_ORDER, _ITEM_SIZE = 8, 10, 24
_CONTIGUOUS, _TUPLE_SUBCLASS = 1, 1 << 26


class _Entry:
    """Its `self` is the type numpy.ndarray."""

    def __init__(self, module: Any) -> None:
        self.module = module
        function = ir.Function(module, ir.FunctionType(_POINTER, [_POINTER, _POINTER]), ENTRY_POINT)
        self.array_type, self.arguments = function.args
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.misfit = function.append_basic_block()
        with self.builder.goto_block(self.misfit):
            self.call("PyErr_Clear", _VOID)
            self.give(self.symbol("_Py_NotImplementedStruct"))

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [one.type for one in arguments])
        return self.builder.call(self.module.globals.get(name) or ir.Function(self.module, kind, name), arguments)

    def symbol(self, name: str) -> Any:
        return self.module.globals.get(name) or ir.GlobalVariable(self.module, _I8, name)

    def give(self, constant: Any) -> None:
        self.call("Py_IncRef", _VOID, constant)
        self.builder.ret(constant)

    def read(self, address: Any, offset: int, kind: Any) -> Any:
        return self.builder.load(self.builder.bitcast(self.builder.gep(address, [_I64(offset)]), kind.as_pointer()))

    def require(self, value: Any, comparison: str, other: Any) -> None:
        fits = self.builder.icmp_signed(comparison, value, other if isinstance(other, ir.Value) else value.type(other))
        self.builder.cbranch(fits, onward := self.builder.append_basic_block(), self.misfit)
        self.builder.position_at_end(onward)

    def unfolded(self, layout: Layout, value: Any) -> list[Any]:
        if isinstance(layout, ArrayLayout):
            return self._array(layout, value)
        if isinstance(layout, TupleLayout):
            flags = self.call("PyType_GetFlags", _I64, self.read(value, _HEAD - 8, _POINTER))
            self.require(self.builder.and_(flags, _I64(_TUPLE_SUBCLASS)), "!=", 0)
            self.require(self.call("PyTuple_Size", _I64, value), "==", len(layout.members))
            items = [self.call("PyTuple_GetItem", _POINTER, value, _I64(at)) for at in range(len(layout.members))]
            return [word for pair in zip(layout.members, items, strict=True) for word in self.unfolded(*pair)]
        if layout is bool:
            word = self.builder.trunc(self.call("PyObject_IsTrue", _I32, value), _I8)
        else:
            word = self.call("PyLong_AsLongLong" if layout is int else "PyFloat_AsDouble", _SCALARS[layout], value)
        self.require(self.call("PyErr_Occurred", _POINTER), "==", None)
        return [word]

    def _array(self, layout: ArrayLayout, value: Any) -> list[Any]:
        builder, dtype = self.builder, layout.dtype
        description = ord(dtype.kind) | layout.dimensions << 8 | dtype.itemsize << 16
        self.require(builder.call(_array_check(self.module), [self.array_type, value]), "==", description)
        sizes = self.read(value, _HEAD + _SHAPE, _POINTER)
        shape, size, strides = [self.read(sizes, 8 * at, _I64) for at in range(layout.dimensions)], _I64(1), list[Any]()
        for extent in reversed(shape):
            strides.insert(0, builder.mul(size, _I64(dtype.itemsize)))
            size = builder.mul(size, extent)
        data = self.read(value, _HEAD + _DATA, _POINTER)
        return [_POINTER(None), _POINTER(None), size, _I64(dtype.itemsize), data, *shape, *strides]

    def boxed(self, layout: Layout, value: Any) -> Any:
        if isinstance(layout, TupleLayout):
            whole = self.call("PyTuple_New", _POINTER, _I64(len(layout.members)))
            for at, member in enumerate(layout.members):
                item = self.boxed(member, self.builder.extract_value(value, at))
                self.call("PyTuple_SetItem", _I32, whole, _I64(at), item)
            return whole
        if layout is bool:
            return self.call("PyBool_FromLong", _POINTER, self.builder.zext(value, _I64))
        return self.call("PyLong_FromLongLong" if layout is int else "PyFloat_FromDouble", _POINTER, value)


def _array_check(module: Any) -> Any:
    """Gives a contiguous array's kind | dimensions << 8 | item size << 16, and for anything else 0."""
    if known := module.globals.get("describe_array"):
        return known
    function = ir.Function(module, ir.FunctionType(_I64, [_POINTER, _POINTER]), "describe_array")
    function.attributes.add("noinline")
    (array_type, value), builder = function.args, ir.IRBuilder(function.append_basic_block())

    def read(address: Any, offset: int, kind: Any) -> Any:
        word = builder.load(builder.bitcast(builder.gep(address, [_I64(_HEAD + offset)]), kind.as_pointer()))
        return word if kind == _POINTER else builder.zext(word, _I64)

    is_subtype = ir.Function(module, ir.FunctionType(_I32, [_POINTER, _POINTER]), "PyType_IsSubtype")
    with builder.if_then(
        builder.icmp_signed("==", builder.call(is_subtype, [read(value, -8, _POINTER), array_type]), _I32(0))
    ):
        builder.ret(_I64(0))
    descriptor = read(value, _DESCRIPTOR, _POINTER)
    swapped = builder.icmp_signed(
        "==", read(descriptor, _BYTE_ORDER, _I8), _I64(ord(np.dtype("i2").newbyteorder().byteorder))
    )
    strided = builder.icmp_signed("==", builder.and_(read(value, _FLAGS, _I32), _I64(_CONTIGUOUS)), _I64(0))
    description = builder.or_(read(descriptor, _KIND, _I8), builder.shl(read(value, _DIMENSIONS, _I32), _I64(8)))
    description = builder.or_(description, builder.shl(read(descriptor, _ITEM_SIZE, _I64), _I64(16)))
    builder.ret(builder.select(builder.or_(swapped, strided), _I64(0), description))
    return function


def _result_type(layout: Layout | None) -> Any:
    if isinstance(layout, TupleLayout):
        return ir.LiteralStructType(list(map(_result_type, layout.members)))
    assert not isinstance(layout, ArrayLayout), "a kernel fills arrays, and returns none"
    return _SCALARS[layout] if layout else _POINTER


def entry_module(kernel: str, arguments: Layout, result: Layout | None) -> Any:
    entry = _Entry(module := ir.Module())
    builder = entry.builder
    slots = builder.alloca(_result_type(result)), builder.alloca(_POINTER)  # the result, and any exception
    words = entry.unfolded(arguments, entry.arguments)
    thread = entry.call("PyEval_SaveThread", _POINTER)
    status = entry.call(kernel, _I32, *slots, *words)
    entry.call("PyEval_RestoreThread", _VOID, thread)
    with builder.if_then(builder.icmp_signed(">", status, _I32(0))):  # in practice a failed check of bounds
        message = bytearray(f"{kernel.partition('.')[0]} failed a check in compiled code\0".encode())
        text = ir.GlobalVariable(module, ir.ArrayType(_I8, len(message)), "message")
        text.initializer, text.global_constant = text.value_type(message), True
        entry.call("PyErr_SetString", _VOID, entry.read(entry.symbol("PyExc_IndexError"), 0, _POINTER), text)
        builder.ret(_POINTER(None))
    if result:
        builder.ret(entry.boxed(result, builder.load(slots[0])))
    else:
        entry.give(entry.symbol("_Py_NoneStruct"))
    return module
