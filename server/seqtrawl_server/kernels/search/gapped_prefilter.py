"""The gapped prefilter: banded X-drop extension in bytes, which spares most ungapped HSPs the real one.

In: a pair of positions. Out: an estimate of what gapped extension adds to its score.

The lanes are the 32 diagonals nearest the pair's, at every vector width. A gap in the query is taken to use up a row
for each of its letters, which loses a little score and frees each row from depending on itself.
"""

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import Array, routine, step
from seqtrawl_server.kernels.search.pssm import GapCosts, Pssm
from seqtrawl_server.kernels.vector import (
    Vector,
    add_saturated,
    bits,
    lane_numbers,
    largest,
    load_32_bytes,
    lookup,
    maximum,
    select,
    shift_down,
    shift_up,
    splat,
    subtract_saturated,
    trailing_zeros,
)

_CENTRE = 16
_ROWS = 96  # with half the band, less than the padding of a text
_CHECK_EVERY = 8
_NOTHING = -128


@step
def _letters_left(text: Array, target: int, direction: int) -> int:
    """Those of the record beyond `target`, as far as the band can see."""
    for at in range(0, _ROWS + _CENTRE, 32):
        ends = bits(load_32_bytes(text, target + 1 + at if direction > 0 else target - 32 - at) == SEPARATOR)
        if ends:
            while direction < 0 and ends & (ends - 1):
                ends &= ends - 1
            return at + (trailing_zeros(ends) if direction > 0 else 31 - trailing_zeros(ends))
    return 127


@step
def _row(state: Vector, scores: Vector, first: int, extend: int) -> tuple[Vector, Vector, Vector]:
    cells, rising, falling = state
    nothing, opened = splat(cells, _NOTHING), subtract_saturated(cells, first)
    rising = shift_up(maximum(opened, subtract_saturated(rising, extend)), nothing, 1)
    falling = shift_down(maximum(opened, subtract_saturated(falling, extend)), nothing)
    return maximum(add_saturated(cells, scores), maximum(rising, falling)), rising, falling


@step
def _one_way(text: Array, pssm: Pssm, costs: GapCosts, query: int, target: int, direction: int, x_drop: int) -> int:
    nothing = splat(load_32_bytes(pssm.scores, 0), _NOTHING)
    first = min(costs.open + costs.extend, 127)
    extend = min(costs.extend, 127)
    left = _letters_left(text, target, direction)
    ahead = (lane_numbers(nothing) - _CENTRE) * direction
    state, top, best = (select(ahead == 0, 0, nothing), nothing, nothing), nothing, 0
    for row in range(1, _ROWS + 1):
        position = query + row * direction
        if pssm.codes[position] == SEPARATOR:
            break
        scores = lookup(pssm.scores, pssm.rows[position], load_32_bytes(text, target + row * direction - _CENTRE))
        # A lane has no score before a gap can have reached it, nor beyond its record.
        state = _row(state, select((ahead <= left - row) & (ahead > -row), scores, _NOTHING), first, extend)
        top = maximum(top, state[0])
        if row % _CHECK_EVERY == 0:
            best = max(best, largest(top))
            if not bits(state[0] >= max(best - x_drop, _NOTHING)):
                return best
    return max(best, largest(top))


@routine
def banded_score(text: Array, pssm: Pssm, costs: GapCosts, query: int, target: int, x_drop: int) -> int:
    """What extending either way adds to the pair's own score; each way counts up to 127."""
    return _one_way(text, pssm, costs, query, target, -1, x_drop) + _one_way(
        text, pssm, costs, query, target, 1, x_drop
    )
