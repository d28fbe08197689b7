"""Spliced alignment over the whole matrix, and hits replayed letter by letter."""

import functools
import math
import re

import numpy as np
from Bio.Align import substitution_matrices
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


# A protein's path is steered by more than its hit's score. These are in raw score, with BLOSUM62 and gaps of 11 + n.
PROTEIN_PER_BIT, BLOSUM62 = 2.1822, substitution_matrices.load("BLOSUM62")
FRAMESHIFT, STOP, END, END_CODON, DOUBT = (round(bits * PROTEIN_PER_BIT) for bits in (26, 12, 4, 4, 4))
NEVER = -9999


class ProteinScores:
    """`words` has the scores of donors, acceptors and their tracts, by the number that eight bases spell."""

    def __init__(self, protein, genome, words):
        def scored(table, start):
            word = genome[max(start, 0) : start + 8]
            score = int(table[int(word.translate(str.maketrans("ACGT", "0123")), 4)]) if len(word) == 8 else -128
            return NEVER if score == -128 else score

        self.protein, self.genome, places = protein, genome, range(len(genome) + 1)
        self.donors = [scored(words[0], at - 2) for at in places]
        self.acceptors = [scored(words[1], at - 6) + scored(words[2], at - 14) for at in places]

    def pair(self, row, codon):
        residue = str(Seq(codon).translate())
        score = -STOP if residue == "*" else int(BLOSUM62[self.protein[row]][residue])
        return score + (END + END_CODON * (residue == "M")) * (row == 0) + END * (row == len(self.protein) - 1)

    def intron(self, start, end):
        cost = int((9 + (end - start).bit_length()) * PROTEIN_PER_BIT + 0.5) + DOUBT
        return self.donors[start] + self.acceptors[end] - cost

    def ending(self, row, at):
        return END_CODON * (row == len(self.protein) and self.genome[at : at + 3] in ("TAA", "TAG", "TGA"))

    def of_hit(self, hit):
        """For one on the plus strand."""
        score, row, at, held = 0, hit.query_start, hit.target_start, ""
        for length, kind in operations(hit.cigar):
            if kind == "M":
                held += self.genome[at : at + length]
                while len(held) >= 3:
                    score, row, held = score + self.pair(row, held[:3]), row + 1, held[3:]
            elif kind == "N":
                score += self.intron(at, at + length) if length >= MIN_INTRON else -FRAMESHIFT
            else:
                score, row = score - 11 - length // 3, row + length // 3 * (kind == "I")
            at += length * (kind != "I")
        return score + self.ending(row, at)

    def best(self):
        """Local, over the whole matrix."""
        genome, places, best = self.genome, range(len(self.genome) + 1), 0
        starts = [at for at in places if self.donors[at] > NEVER // 2]
        ends = [at for at in places if self.acceptors[at] > NEVER // 2]
        above, inserting = [0] * len(places), [NEVER] * len(places)
        for row in range(len(self.protein)):
            pair = functools.cache(functools.partial(self.pair, row))
            cells, deleting = [0] * len(places), [NEVER] * len(places)
            for at in places:
                inserting[at] = max(inserting[at], above[at] - 11) - 1
                cells[at] = max(cells[at], inserting[at], *(cell - FRAMESHIFT for cell in cells[max(at - 2, 0) : at]))
                if at >= 3:
                    deleting[at] = max(deleting[at - 3], cells[at - 3] - 11) - 1
                    paired = above[at - 3] + pair(genome[at - 3 : at])
                    cells[at], best = max(cells[at], deleting[at], paired), max(best, paired + self.ending(row + 1, at))
                for start in [start for start in starts if at - start >= MIN_INTRON] if at in ends else []:
                    cells[at] = max(cells[at], cells[start] + self.intron(start, at))
                    for before, after in ((1, 2), (2, 1)):
                        split = pair(genome[start - before : start] + genome[at : at + after])
                        cells[at + after] = max(
                            cells[at + after], above[start - before] + split + self.intron(start, at)
                        )
            above = cells
        return best
