"""How compiled code sees a PackedText: as an array of codes. Only the compiler imports this."""

import operator
from typing import Any

import numpy as np
from numba import extending, types

from seqtrawl_common.native.compiler import OWN_TYPES
from seqtrawl_indexer.packed import NIBBLE_BITS, NIBBLE_MASK, PackedText

_BYTES = types.Array(types.uint8, 1, "C")
_MEMBERS = [("nibbles", _BYTES), ("codes", _BYTES), ("size", types.int64)]


class PackedTextType(types.Type):  # type: ignore[misc]
    dtype = types.uint8

    def __init__(self) -> None:
        super().__init__("PackedText")


class _Model(extending.models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _MEMBERS)


def _choose_getitem(text: Any, position: Any) -> Any:
    def letter(text: Any, position: Any) -> Any:
        at = np.uint64(position)
        shift = np.uint64(NIBBLE_BITS) * (at & np.uint64(1))
        return text.codes[text.nibbles[at >> np.uint64(1)] >> shift & np.uint64(NIBBLE_MASK)]

    return letter if isinstance(text, PackedTextType) and isinstance(position, types.Integer) else None


OWN_TYPES[PackedText] = PackedTextType()
extending.register_model(PackedTextType)(_Model)
for _name, _ in _MEMBERS:
    extending.make_attribute_wrapper(PackedTextType, _name, _name)
extending.overload(operator.getitem, jit_options={"forceinline": True, "_nrt": False})(_choose_getitem)
