"""A text of two letters a byte, which kernels read as they do a plain one."""

import operator
from typing import Any

import numpy as np
from numba import extending, types
from numba.core import cgutils

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import Array

NIBBLE_BITS = 4
NIBBLES = 1 << NIBBLE_BITS
NIBBLE_MASK = NIBBLES - 1
_BYTES = types.Array(types.uint8, 1, "C", readonly=True)
_MEMBERS = [("nibbles", _BYTES), ("codes", _BYTES), ("size", types.int64)]


class PackedText:
    """The letter at an even position is the low half of its byte. `codes` gives the code that each half stands for."""

    def __init__(self, nibbles: Array, codes: Array, size: int) -> None:
        self.nibbles, self.codes, self.size = nibbles, codes, size

    def __getitem__(self, span: slice) -> Array:
        start, end, _ = span.indices(self.size)
        pairs = self.nibbles[start // 2 : (end + 1) // 2]
        return self.codes[
            np.stack([pairs & NIBBLE_MASK, pairs >> NIBBLE_BITS], axis=1).ravel()[start % 2 :][: max(end - start, 0)]
        ]


def pack(text: Array) -> tuple[Array, Array] | None:
    """The nibbles, with a byte to spare, and their codes. None if the text has more than 16 kinds of letter."""
    slices = [slice(at, at + (1 << 22)) for at in range(0, text.size, 1 << 22)]
    present = np.flatnonzero(sum(np.bincount(text[part], minlength=CODES) for part in slices))
    if present.size > NIBBLES:
        return None
    codes, numbers, nibbles = np.zeros(CODES, np.uint8), np.zeros(256, np.uint8), np.zeros(text.size // 2 + 2, np.uint8)
    codes[: present.size], numbers[present] = present, np.arange(present.size)
    for part in slices:
        halves = np.frombuffer(text[part].tobytes().translate(numbers.tobytes()), np.uint8)
        nibbles[part.start // 2 :][: halves[::2].size] = halves[::2]
        nibbles[part.start // 2 :][: halves[1::2].size] |= halves[1::2] << NIBBLE_BITS
    return nibbles, codes


class PackedTextType(types.Type):  # type: ignore[misc]
    dtype = types.uint8

    def __init__(self) -> None:
        super().__init__("PackedText")


class _Model(extending.models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _MEMBERS)


def _unbox(kind: Any, text: Any, c: Any) -> Any:
    fields = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    for name, member in _MEMBERS:
        attribute = c.pyapi.object_getattr_string(text, name)
        setattr(fields, name, c.unbox(member, attribute).value)
        c.pyapi.decref(attribute)
    return extending.NativeValue(fields._getvalue())


def _choose_getitem(text: Any, position: Any) -> Any:
    def letter(text: Any, position: Any) -> Any:
        at = np.uint64(position)
        shift = np.uint64(NIBBLE_BITS) * (at & np.uint64(1))
        return text.codes[text.nibbles[at >> np.uint64(1)] >> shift & np.uint64(NIBBLE_MASK)]

    return letter if isinstance(text, PackedTextType) and isinstance(position, types.Integer) else None


extending.typeof_impl.register(PackedText)(lambda text, context: PackedTextType())
extending.register_model(PackedTextType)(_Model)
extending.unbox(PackedTextType)(_unbox)
for _name, _ in _MEMBERS:
    extending.make_attribute_wrapper(PackedTextType, _name, _name)
extending.overload(operator.getitem, jit_options={"forceinline": True, "_nrt": False})(_choose_getitem)
