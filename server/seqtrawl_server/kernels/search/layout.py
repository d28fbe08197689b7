"""Values and flags by position of a batch's contexts, such as where a k-mer may start.

In and out: arrays of a byte a position. numpy would need several passes, and 8 bytes a letter in each.
"""

from seqtrawl_common.compiled import I64, U8, Flags, as_int, kernel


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
def keep_kmer_starts(flags: Flags, usable: Flags, length: int) -> None:
    """Clear each flag unless the next `length` positions are all usable. Past the end, all are."""
    run = length
    for at in range(flags.size - 1, -1, -1):
        run = run + 1 if usable[at] else 0
        flags[at] &= run >= length


@kernel
def keep_every_nth(flags: Flags, starts: I64, stride: int) -> None:
    """Clear each flag unless it lies a multiple of `stride` into its context."""
    for context in range(starts.size - 1):
        for kept in range(starts[context], starts[context + 1], stride):
            for at in range(kept + 1, min(kept + stride, starts[context + 1])):
                flags[at] = False


@kernel
def count_flags(flags: Flags, starts: I64, each: int, counts: I64) -> None:
    for query in range(counts.size):
        count = 0
        for flag in flags[starts[query * each] : starts[query * each + each]]:
            count += as_int(flag)
        counts[query] = count
