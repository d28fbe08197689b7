"""Spliced alignment over the whole matrix, and hits replayed letter by letter."""

import math
import re

import numpy as np
from Bio.Seq import Seq

from naive.matching import reverse_complement

PER_BIT = 1.0938  # raw score, with 2 and -3
MIN_INTRON, LONG_GAP, END_BONUS = 20, 28, 4
# The frequencies of A, C, G and T at the four bases after GT, and at the four before AG.
AFTER_DONOR = [(0.5, 0.1, 0.3, 0.1), (0.58, 0.12, 0.15, 0.15), (0.12, 0.1, 0.66, 0.12), (0.19, 0.17, 0.19, 0.45)]
BEFORE_ACCEPTOR = [(0.13, 0.3, 0.12, 0.45), (0.13, 0.3, 0.12, 0.45), (0.25, 0.25, 0.25, 0.25), (0.11, 0.52, 0.07, 0.3)]


def intron_cost(length):
    return int((9 + int(length).bit_length()) * PER_BIT + 0.5)


def _context_bits(bases, frequencies):
    return max(
        sum(math.log2(4 * column["ACGT".index(base)]) for base, column in zip(bases, frequencies, strict=True)), -1.5
    )


def donor_score(hexamer):
    """Of an intron's first six bases."""
    if hexamer == "ATATCC":
        bits = 7
    elif hexamer[:2] in ("GT", "GC"):
        bits = {"GT": 4, "GC": -0.5}[hexamer[:2]] + _context_bits(hexamer[2:], AFTER_DONOR)
    else:
        bits = -1.5 if hexamer[:2] == "AT" else -5.5
    return round(bits * PER_BIT)


def acceptor_score(hexamer):
    """Of its last six."""
    if hexamer[4:] == "AG":
        bits = 4 + _context_bits(hexamer[:4], BEFORE_ACCEPTOR)
    else:
        bits = -1.5 if hexamer[4:] == "AC" else -5.5
    return round(bits * PER_BIT)


def site_scores(genome, minus):
    """Of an intron that starts at each position, and of one that stops there, for a gene on either strand."""
    padded, places = "A" * 6 + genome + "A" * 6, range(len(genome) + 1)
    firsts, lasts = [padded[at + 6 : at + 12] for at in places], [padded[at : at + 6] for at in places]
    if minus:
        lefts = [acceptor_score(reverse_complement(hexamer)) for hexamer in firsts]
        return np.array(lefts), np.array([donor_score(reverse_complement(hexamer)) for hexamer in lasts])
    return np.array([*map(donor_score, firsts)]), np.array([*map(acceptor_score, lasts)])


def best_spliced_score(query, genome, minus):
    """Local, with a bonus for each end of the query."""
    lefts, rights = site_scores(genome, minus)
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


def dna_score(hit, query, genome, minus):
    score = sum(2 if a == b else -3 for a, b in replayed(hit, query, genome))
    score -= sum(min(5 + 2 * length, LONG_GAP) for length, kind in operations(hit.cigar) if kind in "ID")
    lefts, rights = site_scores(genome, minus)
    return score + sum(lefts[start] + rights[end] - intron_cost(end - start) for start, end in introns(hit))
