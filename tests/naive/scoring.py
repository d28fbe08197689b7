"""Scored alignment, cell by cell."""

import re

NONE = float("-inf")


def dna_scores(match=2, mismatch=-3):
    return lambda a, b: match if a == b and a in "ACGT" else mismatch


def operations(cigar):
    return [(int(length), kind) for length, kind in re.findall(r"(\d+)(\D)", cigar)]


def pairs(cigar, query_start=0, target_start=0):
    i, j = query_start, target_start
    for length, kind in operations(cigar):
        if kind == "M":
            yield from ((i + at, j + at) for at in range(length))
        i, j = i + length * (kind in "MI"), j + length * (kind in "MDN")


def replay(query, target, cigar, score, gap_open, gap_extend):
    """The score, identities and letters used of each side, from the two aligned stretches."""
    gaps = [length for length, kind in operations(cigar) if kind in "ID"]
    aligned = [(query[i], target[j]) for i, j in pairs(cigar)]
    total = sum(score(a, b) for a, b in aligned) - gap_open * len(gaps) - gap_extend * sum(gaps)
    used = tuple(sum(length for length, kind in operations(cigar) if kind in kinds) for kinds in ("MI", "MD"))
    return total, sum(a == b != "X" for a, b in aligned), used


def best_local(query, target, score, gap_open, gap_extend, taken=()):
    """Smith-Waterman, without the pairs in `taken`."""
    above, inserting, best = [0] * (len(target) + 1), [NONE] * (len(target) + 1), 0
    for i, letter in enumerate(query):
        row, deleting = [0], NONE
        for j, other in enumerate(target):
            inserting[j] = max(inserting[j], above[j + 1] - gap_open) - gap_extend
            deleting = max(deleting, row[j] - gap_open) - gap_extend
            row.append(max(0, inserting[j], deleting, NONE if (i, j) in taken else above[j] + score(letter, other)))
        above, best = row, max(best, *row)
    return best


def best_extension(query, target, score, gap_open, gap_extend, x_drop):
    """The best score of two prefixes, where a cell dies if it is `x_drop` below the best of the earlier rows."""
    above = [0, *(-gap_open - gap_extend * j for j in range(1, len(target) + 1))]
    above, inserting, best = [cell if cell >= -x_drop else NONE for cell in above], [NONE] * len(above), 0
    for letter in query:
        row, deleting = [], NONE
        for j in range(len(above)):
            inserting[j] = max(inserting[j], above[j] - gap_open) - gap_extend
            cell = max(inserting[j], deleting, above[j - 1] + score(letter, target[j - 1]) if j else NONE)
            row.append(cell if cell >= best - x_drop else NONE)
            deleting = max(deleting, row[j] - gap_open) - gap_extend
        above, best = row, max(best, *row)
    return best


def ungapped_extension(scores, x_drop):
    """The best sum of a prefix of these scores and its length, giving up once the sum is over `x_drop` below that."""
    total = best = length = 0
    for count, score in enumerate(scores, 1):
        total += score
        if total > best:
            best, length = total, count
        if total < best - x_drop:
            break
    return best, length


def best_run_through(scores, start):
    """The best sum of a run of these scores that holds or touches the place before scores[start]."""
    return max(sum(scores[first:last]) for first in range(start + 1) for last in range(start, len(scores) + 1))
