"""Values and flags by position of a batch's contexts, such as where a k-mer may start.

In and out: arrays of a byte a position. numpy would need several passes, and 8 bytes a letter in each.
"""

from seqtrawl_common.compiled import I64, U8, Flags, kernel
from seqtrawl_server.kernels.vector import VECTOR_BYTES, bits, count_ones, load


@kernel
def spread(values: U8, offsets: I64, starts: I64, turning: U8, into: U8) -> None:
    """Copy each query's values to its first context, and through `turning` backwards to its second, if it has one."""
    each = (starts.size - 1) // (offsets.size - 1)
    for query in range(offsets.size - 1):
        own = values[offsets[query] : offsets[query + 1]]
        for at in range(own.size):
            into[starts[query * each] + at] = own[at]
        for at in range(own.size * (each - 1)):
            into[starts[query * 2 + 2] - 2 - at] = turning[own[at]]


@kernel
def keep_kmer_starts(flags: U8, usable: U8, length: int) -> None:
    """Clear each flag unless the next `length` positions are all usable. Past the end, all are."""
    run = length
    for end in range(flags.size, 0, -VECTOR_BYTES):
        start = max(end - VECTOR_BYTES, 0)
        if start and run >= length and not bits(load(usable, start) == 0):
            continue
        for at in range(end - 1, start - 1, -1):
            run = run + 1 if usable[at] else 0
            flags[at] &= run >= length


@kernel
def keep_every_nth(flags: Flags, starts: I64, stride: int) -> None:
    """Clear each flag unless it lies a multiple of `stride` into its context."""
    for context in range(starts.size - 1 if stride > 1 else 0):
        for kept in range(starts[context], starts[context + 1], stride):
            for at in range(kept + 1, min(kept + stride, starts[context + 1])):
                flags[at] = False


@kernel
def count_flags(flags: U8, starts: I64, each: int, counts: I64) -> None:
    for query in range(counts.size):
        count, at, end = 0, starts[query * each], starts[query * each + each]
        while at + VECTOR_BYTES <= end:
            count, at = count + count_ones(bits(load(flags, at) != 0)), at + VECTOR_BYTES
        for flag in flags[at:end]:
            count += flag != 0
        counts[query] = count
