import itertools
import random
import re

import pytest

import seqtrawl
from making import fasta, mutated, sequence
from naive.matching import reverse_complement
from seqtrawl_server.engines.align import overlap


def prefix_distances(read, other):
    """From each prefix of `read` to the nearest suffix of `other`."""
    row = list(range(len(read) + 1))
    for letter in other:
        above, row = row, [0]
        for at, base in enumerate(read):
            row.append(min(above[at] + (base != letter or base == "N"), above[at + 1] + 1, row[-1] + 1))
    return row


def expected(reads, least, rate):
    for (name, read), (other, text) in itertools.combinations(reads, 2):
        for turned, other_turned in itertools.product((False, True), repeat=2):
            ends = (reverse_complement(one) if turn else one for one, turn in ((read, turned), (text, other_turned)))
            distances = enumerate(prefix_distances(*ends))
            if fitting := [(n - 3 * d, n, d) for n, d in distances if n >= least and d <= int(n * rate + 1e-9)]:
                _, length, edits = max(fitting)
                yield name, other, "+-"[turned != other_turned], (len(read) - length) * turned, length, edits


def edits_of(hit, reads):
    query = reads[hit.query][hit.query_start : hit.query_end]
    target = reads[hit.target][hit.target_start : hit.target_end]
    query, target, edits = iter(query if hit.strand == "+" else reverse_complement(query)), iter(target), 0
    for kind in "".join(kind * int(size) for size, kind in re.findall(r"(\d+)(\D)", hit.cigar)):
        pair = "-" if kind == "D" else next(query), "-" if kind == "I" else next(target)
        edits += pair[0] != pair[1] or "N" in pair
    assert next(query, None) is next(target, None) is None
    return edits


@pytest.mark.kernels
@pytest.mark.parametrize("seed", range(16))
def test_overlaps_equal_brute_force(seed, monkeypatch):
    rng, size = random.Random(seed), 700 if seed < 3 else 70
    monkeypatch.setattr(overlap, "_FIRST_ROOM", 2)
    genome = sequence(rng, size) + sequence(rng, 3) * 12 + "N" + sequence(rng, size // 2)
    least, rate = rng.choice([(12, 0), (20, 0.05), (15, 0.1), (30, 0.2)]) if seed > 2 else (60, 0.08)
    cuts = (
        genome[start : start + rng.randint(size // 2, size)] for start in rng.sample(range(size), 3 if seed < 3 else 9)
    )
    copies = (mutated(rng, cut, rng.randint(0, int(len(cut) * rate * 0.7))) for cut in cuts)
    reads = [(f"r{n}", rng.choice([read, reverse_complement(read)])) for n, read in enumerate(copies)]
    hits = list(seqtrawl.overlap(reads, min_length=least, error_rate=rate))
    found = [(*hit[:4], hit.query_end - hit.query_start, hit.edits) for hit in hits]
    assert sorted(found) == sorted(expected(reads, least, rate)) != []
    for hit in hits:
        assert edits_of(hit, dict(reads)) == hit.edits
        assert hit.target_start == 0 or hit.target_end == hit.target_length


def test_one_deletion_is_one_gap():
    rng = random.Random(0)
    for _ in range(20):
        genome = sequence(rng, 200)
        (hit,) = seqtrawl.overlap([genome[:100] + genome[103:160], genome[40:]], error_rate=0.03)
        assert re.fullmatch(r"\d+M3D\d+M", hit.cigar)


def test_the_command_writes_paf_and_goes_on_past_a_bad_read(command, tmp_path):
    genome = sequence(random.Random(0), 150)
    (tmp_path / "r.fa").write_text(
        fasta([("a", genome[:100]), ("bad", "ACGTE" + genome), ("b", reverse_complement(genome[50:]))])
    )
    done = command("overlap", tmp_path / "r.fa")
    assert done.rows == [
        ["a", "100", "50", "100", "-", "b", "100", "50", "100", "50", "50", "255", "NM:i:0", "cg:Z:50M"]
    ]
    assert (done.status, "line 3" in done.err) == (2, True)
    assert command("overlap", tmp_path / "r.fa", "--strand", "plus").rows == []


def test_bounds_that_would_compare_all_pairs_are_refused():
    with pytest.raises(seqtrawl.InputError, match=r"pieces of 3 bases.*--error-rate"):
        next(seqtrawl.overlap(["ACGT" * 25_000] * 20, error_rate=0.25))
