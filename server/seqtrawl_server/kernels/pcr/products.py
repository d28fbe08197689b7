"""In-silico PCR: join the sites of two primers into amplicons.

In: the primers' hits, and the pairs of them that face each other. Out: a hit for each amplicon, whose CIGAR skips
the stretch between the primers.
"""

import numpy as np

from seqtrawl_common.compiled import I64, U32, Array, kernel, step
from seqtrawl_server.kernels.hits import ALIGNED, KIND_BITS, KIND_MASK, SKIPPED, HitBuffer, Hits, extend_cigar, new_hit


@step
def _append(out: HitBuffer, amplicon: np.void, primer: np.void, operations: Array) -> None:
    for operation in operations[primer["cigar_start"] : primer["cigar_end"]]:
        extend_cigar(out, amplicon, operation & KIND_MASK, operation >> KIND_BITS)


@kernel
def join_amplicons(
    sites: Hits, operations: U32, exact: I64, lefts: I64, rights: I64, turns: I64, out: HitBuffer
) -> None:
    """An amplicon for each left and right site; the right one lies `turns` further round a circle.

    Primers are queries 2p (forward) and 2p + 1 (reverse) of pair p. A site covers the `exact` letters at its
    primer's 3' end, and its CIGAR does not.
    """
    for number in range(lefts.size):
        left, right = sites[lefts[number]], sites[rights[number]]
        shift = turns[number] * left["target_length"]
        exact_left = exact[left["query"]]
        exact_right = exact[right["query"]]
        length = left["query_length"] + exact_left + right["query_length"] + exact_right
        amplicon, forward = new_hit(out, left["query"] // 2, length), right if left["query"] & 1 else left
        amplicon["target"], amplicon["target_length"] = left["target"], left["target_length"]
        amplicon["target_start"], amplicon["target_end"] = left["target_start"], right["target_end"] + shift
        amplicon["strand"], amplicon["forward_edits"] = forward["strand"], forward["mismatches"] + forward["gaps"]
        amplicon["matches"] = left["matches"] + exact_left + right["matches"] + exact_right
        amplicon["mismatches"] = left["mismatches"] + right["mismatches"]
        _append(out, amplicon, left, operations)
        extend_cigar(out, amplicon, ALIGNED, exact_left)
        extend_cigar(out, amplicon, SKIPPED, right["target_start"] + shift - left["target_end"])
        extend_cigar(out, amplicon, ALIGNED, exact_right)
        _append(out, amplicon, right, operations)
