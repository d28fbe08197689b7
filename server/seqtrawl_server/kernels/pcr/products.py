"""Join the hits of two primers into a PCR product."""

import numpy as np

from seqtrawl_common.compiled import Array, kernel, step
from seqtrawl_server.kernels.hits import ALIGNED, KIND_BITS, KIND_MASK, SKIPPED, HitBuffer, extend_cigar, new_hit


@step
def _append(out: HitBuffer, product: np.void, primer: np.void, operations: Array) -> None:
    for operation in operations[primer["cigar_start"] : primer["cigar_end"]]:
        extend_cigar(out, product, operation & KIND_MASK, operation >> KIND_BITS)


@kernel
def join_primers(
    sites: Array, operations: Array, exact: Array, lefts: Array, rights: Array, turns: Array, out: HitBuffer
) -> None:
    """A product for each left and right site; the right one lies `turns` further round a circle.

    Primers are queries 2p (forward) and 2p + 1 (reverse) of pair p. A site covers the `exact` letters at its
    primer's 3' end, and its CIGAR does not.
    """
    for number in range(lefts.size):
        left, right = sites[lefts[number]], sites[rights[number]]
        shift = turns[number] * left["target_length"]
        exact_left = exact[left["query"]]
        exact_right = exact[right["query"]]
        length = left["query_length"] + exact_left + right["query_length"] + exact_right
        product, forward = new_hit(out, left["query"] // 2, length), right if left["query"] & 1 else left
        product["target"], product["target_length"] = left["target"], left["target_length"]
        product["target_start"], product["target_end"] = left["target_start"], right["target_end"] + shift
        product["strand"], product["forward_edits"] = forward["strand"], forward["mismatches"] + forward["gaps"]
        product["matches"] = left["matches"] + exact_left + right["matches"] + exact_right
        product["mismatches"] = left["mismatches"] + right["mismatches"]
        _append(out, product, left, operations)
        extend_cigar(out, product, ALIGNED, exact_left)
        extend_cigar(out, product, SKIPPED, right["target_start"] + shift - left["target_end"])
        extend_cigar(out, product, ALIGNED, exact_right)
        _append(out, product, right, operations)
