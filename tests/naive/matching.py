"""Complete matching by the whole dynamic-programming matrix. A hit is (start, end, edits, cigar)."""

from heapq import heappop, heappush
from itertools import groupby

from Bio.Data.IUPACData import ambiguous_dna_values
from Bio.Seq import Seq


def reverse_complement(sequence):
    return str(Seq(sequence).reverse_complement())


def same_base(query, target):
    return target in "ACGT" and target in ambiguous_dna_values[query]


def shares_a_base(query, target):
    return target not in "NX" and not set(ambiguous_dna_values[query]).isdisjoint(ambiguous_dna_values[target])


def same_residue(query, target):
    return query == target != "X" or query + target in ("BD", "BN", "ZE", "ZQ", "JI", "JL")


def shares_a_residue(query, target):
    return same_residue(query, target) or same_residue(target, query)


def same_mass(query, target):
    return same_residue(query, target) or (query in "ILJ" and target in "ILJ")


def cigar(operations):
    return "".join(f"{len(list(run))}{kind}" for kind, run in groupby(operations))


def gap_runs(path):
    return path.count("I") + path.count("D")


def matrix(query, text, same):
    """(edits, gaps) of the best alignment of query[:i] to a stretch that ends at j."""
    rows = [[(0, 0)] * (len(text) + 1)]
    for i, letter in enumerate(query, 1):
        above, row = rows[-1], [(i, i)]
        for j, other in enumerate(text):
            gapped = min(above[j + 1], row[j])
            row.append(min((above[j][0] + (not same(letter, other)), above[j][1]), (gapped[0] + 1, gapped[1] + 1)))
        rows.append(row)
    return rows


def walk_back(rows, query, text, end, same):
    """The start and the operations, with gaps in the fewest runs, and then as far left as they go.

    Of the steps back that keep the edits and gaps least, those that come first by (runs, steps) are taken first.
    """
    waiting, seen = [(0, "", len(query), end)], set()
    while True:
        runs, steps, i, j = heappop(waiting)
        if not i:
            return j, steps[::-1].translate(str.maketrans("012", "MID"))
        if (i, j, steps[-1:]) in seen:
            continue
        seen.add((i, j, steps[-1:]))
        edits, gaps = rows[i][j]
        if j and rows[i - 1][j - 1] == (edits - (not same(query[i - 1], text[j - 1])), gaps):
            heappush(waiting, (runs, steps + "0", i - 1, j - 1))
        if rows[i - 1][j] == (edits - 1, gaps - 1):
            heappush(waiting, (runs + (steps[-1:] != "1"), steps + "1", i - 1, j))
        if j and rows[i][j - 1] == (edits - 1, gaps - 1):
            heappush(waiting, (runs + (steps[-1:] != "2"), steps + "2", i, j - 1))


def by_edits(query, text, k, same):
    rows = matrix(query, text, same)
    distances, by_start = [edits for edits, _ in rows[-1]], {}
    for end, distance in enumerate(distances):
        if distance <= k and distance == min(distances[max(end - 1, 0) : end + 2]):
            start, operations = walk_back(rows, query, text, end, same)
            by_start.setdefault(start, []).append((rows[-1][end], end, cigar(operations)))
    return [(start, min(found)[1], min(found)[0][0], min(found)[2]) for start, found in by_start.items()]


def by_mismatches(query, text, k, same):
    size = len(query)
    counts = [sum(not same(a, b) for a, b in zip(query, text[at:], strict=False)) for at in range(len(text) - size + 1)]
    return [(at, at + size, count, f"{size}M") for at, count in enumerate(counts) if count <= k]


def before_exact_part(query, exact, text, k, hamming, same):
    """The best alignment of the query that ends where `exact` starts, for each place of `exact`."""
    places = [start for start, *_ in by_mismatches(exact, text, 0, same)]
    if hamming:
        return [hit for hit in by_mismatches(query, text, k, same) if hit[1] in places]
    rows = matrix(query, text, same)
    walks = [(end, *walk_back(rows, query, text, end, same)) for end in places if rows[-1][end][0] <= k]
    return [(start, end, rows[-1][end][0], cigar(operations)) for end, start, operations in walks]


def after_exact_part(query, exact, text, k, hamming, same):
    mirrored = before_exact_part(query[::-1], exact[::-1], text[::-1], k, hamming, same)
    return [(len(text) - end, len(text) - start, edits, reversed_cigar(path)) for start, end, edits, path in mirrored]


def reversed_cigar(text):
    pieces = ["".join(run) for _, run in groupby(text, str.isdigit)]
    return "".join(length + kind for length, kind in zip(pieces[-2::-2], pieces[::-2], strict=True))


def round_the_circle(find, text, reach):
    """Hits of a circular text, each once: those that start in the middle one of many turns."""
    turns = reach // len(text) + 1
    origin = turns * len(text)
    found = find(text * (2 * turns + 1))
    return [(start - origin, end - origin, *rest) for start, end, *rest in found if 0 <= start - origin < len(text)]


def in_order(records, find, strands="+-"):
    """(target, strand, start, end, edits, cigar) for find(text, strand), in the documented order."""
    hits = [
        (edits, number, start, strand, end, name, path)
        for number, (name, text) in enumerate(records)
        for strand in strands
        for start, end, edits, path in find(name, text, strand)
    ]
    return [(name, strand, start, end, edits, path) for edits, _, start, strand, end, name, path in sorted(hits)]


def match(records, query, k, hamming=False, same=same_base, circular=()):
    def find(name, text, strand):
        def linear(letters):
            oriented = query if strand == "+" else reverse_complement(query)
            return (by_mismatches if hamming else by_edits)(oriented, letters, k, same)

        return round_the_circle(linear, text, len(query) + 3 * k + 2) if name in circular else linear(text)

    return in_order(records, find, "+-" if same in (same_base, shares_a_base) else "+")


def guides(records, guide, k, pam, side, hamming=False, circular=(), same=same_base):
    def find(name, text, strand):
        def linear(letters):
            query, exact = (guide, pam) if strand == "+" else map(reverse_complement, (guide, pam))
            return (before_exact_part if (side == 3) == (strand == "+") else after_exact_part)(
                query, exact, letters, k, hamming, same
            )

        return round_the_circle(linear, text, 2 * len(guide) + len(pam)) if name in circular else linear(text)

    return in_order(records, find)


def frames(text, table=1):
    for frame in (1, 2, 3, -1, -2, -3):
        strand = (text if frame > 0 else reverse_complement(text))[abs(frame) - 1 :]
        yield frame, str(Seq(strand[: len(strand) // 3 * 3]).translate(table))


def in_frames(records, find, table=1):
    """(target, frame, start, end, edits, cigar) in bases, for find(protein), in the documented order."""
    hits = []
    for number, (name, text) in enumerate(records):
        for rank, (frame, protein) in enumerate(frames(text, table)):
            for start, end, edits, path in find(protein):
                low, high = 3 * start + abs(frame) - 1, 3 * end + abs(frame) - 1
                span = (low, high) if frame > 0 else (len(text) - high, len(text) - low)
                hits.append(((edits, number, rank, start), (name, frame, *span, edits, path)))
    return [hit for _, hit in sorted(hits)]


def products(records, forward, reverse, k, exact_end, sizes, hamming=False, circular=()):
    """(target, strand, start, end, edits) of each product, as a set."""

    def sites(primer, name, text, strand):
        if not exact_end:
            return [
                hit[2:5] for hit in match([(name, text)], primer, k, hamming, circular=circular) if hit[1] == strand
            ]
        found = guides([(name, text)], primer[:-exact_end], k, primer[-exact_end:], 3, hamming, circular)
        spans = [
            (hit[2], hit[3] + exact_end, hit[4]) if strand == "+" else (hit[2] - exact_end, hit[3], hit[4])
            for hit in found
            if hit[1] == strand
        ]
        return [(start % len(text), start % len(text) + end - start, edits) for start, end, edits in spans]

    best = {}
    for name, text in records:
        for strand, left, right in (("+", forward, reverse), ("-", reverse, forward)):
            rights = sites(right, name, text, "-")
            for start, left_end, left_edits in sites(left, name, text, "+"):
                for right_start, end, right_edits in rights:
                    while name in circular and right_start < left_end:
                        right_start, end = right_start + len(text), end + len(text)
                    if right_start >= left_end and sizes[0] <= end - start <= min(sizes[1], len(text)):
                        best.setdefault((name, strand, start, end), []).append(left_edits + right_edits)
    return {(*product, min(edits)) for product, edits in best.items()}
