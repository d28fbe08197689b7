"""Spliced alignment over the whole matrix, and hits replayed letter by letter."""

import re

import numpy as np
from Bio.Seq import Seq

from naive.matching import reverse_complement

PER_BIT = 1.0938  # raw score, with 2 and -3
MIN_INTRON, LONG_GAP, END_BONUS = 20, 28, 4


def intron_cost(length):
    return int((9 + int(length).bit_length()) * PER_BIT + 0.5)


def word(text):
    return int(text.ljust(6, "A").translate(str.maketrans("ACGT", "0123")), 4)


def site_scores(genome, sites):
    """Of an intron that starts at each position, and of one that stops there. `sites` is the product's table."""
    padded = "A" * 6 + genome
    places = range(len(genome) + 1)
    return [
        np.array([sites[end][word(padded[at + shift : at + shift + 6])] for at in places])
        for end, shift in ((0, 6), (1, 0))
    ]


def best_spliced_score(query, genome, sites):
    """Local, with a bonus for each end of the query."""
    lefts, rights = site_scores(genome, sites)
    places = np.arange(len(genome) + 1)
    lengths, costs = places[None, :] - places[:, None], np.array([*map(intron_cost, places)])
    introns = np.where(lengths >= MIN_INTRON, lefts[:, None] + rights[None, :] - costs[lengths], -999)
    jumps = np.maximum(introns, np.where(lengths > 0, -5 - 2 * lengths, -999))
    row, inserting, best = np.full(places.size, END_BONUS), np.full(places.size, -999), 0
    for number, letter in enumerate(query, 1):
        inserting = np.maximum(inserting - 2, row - 7)
        paired = np.concatenate([[0], row[:-1] + np.where(np.array(list(genome)) == letter, 2, -3)])
        row = np.maximum(np.maximum(paired, inserting), 0)
        best = max(best, row.max() + END_BONUS * (number == len(query)))
        row = np.maximum(row, (row[:, None] + jumps).max(axis=0))
    return best


def operations(cigar):
    return [(int(length), kind) for length, kind in re.findall(r"(\d+)(\D)", cigar)]


def introns(hit):
    """Ascending, on the forward strand."""
    found, at = [], 0
    for length, kind in operations(hit.cigar)[:: -1 if hit.target_frame < 0 else 1]:
        found += [(hit.target_start + at, hit.target_start + at + length)] if kind == "N" else []
        at += length * (kind != "I")
    return found


def replayed(hit, query, genome):
    """The pairs of letters that a hit aligns. It must use up both its ranges."""
    query, target = query[hit.query_start : hit.query_end], genome[hit.target_start : hit.target_end]
    target = reverse_complement(target) if hit.target_frame < 0 else target
    query = reverse_complement(query) if (hit.query_frame < 0 if hit.target_frame else hit.strand == "-") else query
    query = str(Seq(query).translate()) if hit.query_frame else query
    step = 3 if hit.target_frame else 1
    query, upper, lower = "".join(letter * step for letter in query), "", ""
    for length, kind in operations(hit.cigar):
        length *= step if hit.mapping_quality is None else 1  # outside `splice` a CIGAR counts residues
        upper, lower = (upper + query[:length], lower + target[:length]) if kind == "M" else (upper, lower)
        query, target = query[length * (kind in "MI") :], target[length * (kind != "I") :]
    assert query == target == ""
    return list(zip(upper[::step], str(Seq(lower).translate()) if step == 3 else lower, strict=True))


def dna_score(hit, query, genome, sites):
    score = sum(2 if a == b else -3 for a, b in replayed(hit, query, genome))
    score -= sum(min(5 + 2 * length, LONG_GAP) for length, kind in operations(hit.cigar) if kind in "ID")
    for start, end in introns(hit):
        score += (
            sites[0][word(genome[start : start + 6])] + sites[1][word(genome[end - 6 : end])] - intron_cost(end - start)
        )
    return score
