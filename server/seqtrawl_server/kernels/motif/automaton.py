"""A motif's NFA as the kernels take it (Glushkov's position automaton), and the way they read a text.

A reading is the text itself, or for the minus strand the text backwards. Both kernels work against the reading's
direction, and hold for each state the least cost of finishing a match from there.
"""

from typing import NamedTuple

from seqtrawl_common.compiled import I64, U8

ACCEPT, ACCEPT_AT_END = -1, -2
# A stop at a protein's end is read as this spare code. It is no residue, so only a stop in the pattern matches it.
FINAL_STOP = 27


class Nfa(NamedTuple):
    """A state means that its letter has been matched. The last two are the start, and the start of a record."""

    mismatches: U8  # uint8, by state and code: 0 or 1
    first_edges: I64  # state s has edges[first_edges[s] : first_edges[s + 1]], the preferred first
    edges: I64
    sweeps: int  # with loops, a column needs two sweeps; never more
