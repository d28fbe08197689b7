"""A text of two letters a byte, which kernels read as they do a plain one."""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import U8, Array, OneOf, compiling

NIBBLE_BITS = 4
NIBBLES = 1 << NIBBLE_BITS
NIBBLE_MASK = NIBBLES - 1


class PackedText(NamedTuple):
    """The letter at an even position is the low half of its byte. `codes` gives the code that each half stands for."""

    nibbles: U8
    codes: U8
    size: int

    def __getitem__(self, span: slice) -> Array:  # type: ignore[override]
        start, end, _ = span.indices(self.size)
        pairs = self.nibbles[start // 2 : (end + 1) // 2]
        return self.codes[
            np.stack([pairs & NIBBLE_MASK, pairs >> NIBBLE_BITS], axis=1).ravel()[start % 2 :][: max(end - start, 0)]
        ]


# A shard's codes, plain or packed.
Text = Annotated[Array, OneOf(U8, PackedText)]
if compiling():
    from seqtrawl_indexer import packed_type  # noqa: F401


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
