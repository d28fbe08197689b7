"""A dot plot of two sequences as SVG, with alignments drawn over it."""

import math
from collections.abc import Iterable, Iterator
from html import escape

import numpy as np

from seqtrawl_common.alphabets import COMPLEMENT_CODES, DNA, NO_RANK, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_server.engines.align.boxes import Path

_SIDE, _MARGIN, _PIXELS = 600, 70, 600
_MOST_COPIES = 64  # of one word in the target that get a dot
_CHANCE_DOTS = 2000


def _words(codes: Array, alphabet: Alphabet, length: int) -> Array:
    """A number for the word at each position; -1 where it has an unknown letter."""
    ranks, count = np.frombuffer(alphabet.ranks, np.uint8)[codes], max(codes.size - length + 1, 0)
    words, unknown = np.zeros(count, np.int64), np.zeros(count, bool)
    for at in range(length):
        words = words * len(alphabet.core) + ranks[at : at + count]
        unknown = unknown | (ranks[at : at + count] == NO_RANK)
    return np.where(unknown, -1, words)


def _dots(query: Array, target: Array, step: int, length: int) -> str:
    """A path of squares, `step` letters wide, that hold the middle of a shared word."""
    order, grid = np.argsort(target, kind="stable"), np.zeros((_PIXELS + 1, _PIXELS + 1), bool)
    low, high = np.searchsorted(target[order], query), np.searchsorted(target[order], query, "right")
    rows = np.flatnonzero((high > low) & (query >= 0))
    for copy in range(_MOST_COPIES):
        counts = high[rows] - low[rows]
        rows, counts = rows[counts > copy], counts[counts > copy]
        columns = order[low[rows] + (rows + copy * np.maximum(counts // _MOST_COPIES, 1)) % counts]
        grid[(rows + length // 2) // step, (columns + length // 2) // step] = True
    return "".join(f"M{x * step} {y * step}h{step}v{step}h-{step}z" for y, x in np.argwhere(grid).tolist())


def _ticks(size: int, scale: float) -> range:
    unit = 10 ** max(math.floor(math.log10(70 / scale)), 0)
    return range(0, size + 1, next(unit * factor for factor in (1, 2, 5, 10) if unit * factor * scale >= 70))


def _elements(query: Array, target: Array, alphabet: Alphabet, length: int, paths: Iterable[Path]) -> Iterator[str]:
    step, words = math.ceil(max(query.size, target.size) / _PIXELS), _words(target, alphabet, length)
    yield f'<path class="same" fill="#4a6fa5" d="{_dots(_words(query, alphabet, length), words, step, length)}"/>'
    if alphabet is DNA and length > 3:
        opposite = _words(np.frombuffer(COMPLEMENT_CODES, np.uint8)[query[::-1]], DNA, length)[::-1]
        yield f'<path class="opposite" fill="#3a9a6a" d="{_dots(opposite, words, step, length)}"/>'
    for path in paths:
        rows, columns = path.places()
        kept = np.append(np.flatnonzero(np.diff((rows + columns) // step, prepend=-1)), -1)
        points = " ".join(f"{x},{y}" for x, y in zip(columns[kept].tolist(), rows[kept].tolist(), strict=True))
        width = 2 * max(query.size, target.size) / _SIDE
        yield f'<polyline fill="none" stroke="#d1342f" opacity=".7" stroke-width="{width:.4g}" points="{points}"/>'


def dot_plot(names: tuple[str, str], query: Array, target: Array, alphabet: Alphabet, paths: Iterable[Path]) -> str:
    """The query runs down and the target across. Words are as short as leaves few dots to chance."""
    length = max(math.ceil(math.log(query.size * target.size / _CHANCE_DOTS, 4 if alphabet is DNA else 14)), 1)
    scale = _SIDE / max(query.size, target.size)
    width, height = max(target.size * scale, 1), max(query.size * scale, 1)
    down, across = (escape("".join(filter(str.isprintable, name[:80]))) for name in names)
    legend = f"words of {length} in blue{', on the other strand in green' * (alphabet is DNA and length > 3)}"
    size = f'width="{_SIDE + 2 * _MARGIN}" height="{max(height, 200) + 2 * _MARGIN:.0f}"'
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="11">',
        f'<title>{down} against {across}</title><rect width="100%" height="100%" fill="white"/>',
        f'<g transform="translate({_MARGIN + 20} {_MARGIN})"><g transform="scale({scale:.8g})">',
        *_elements(query, target, alphabet, length, paths),
        f'</g><rect width="{width:.1f}" height="{height:.1f}" fill="none" stroke="#444"/>',
        *(f'<text x="{at * scale:.1f}" y="-8" text-anchor="middle">{at:,}</text>' for at in _ticks(target.size, scale)),
        *(f'<text x="-6" y="{at * scale + 4:.1f}" text-anchor="end">{at:,}</text>' for at in _ticks(query.size, scale)),
        f'<text y="-32" font-size="14">{across}</text>',
        f'<text transform="rotate(-90)" y="-70" text-anchor="end" font-size="14">{down}</text>',
        f'<text y="{height + 24:.0f}">Shared {legend}; the alignment in red</text></g></svg>',
    ]
    return "\n".join(lines) + "\n"
