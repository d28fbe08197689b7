import io
import itertools
import random
import re

import pytest
from Bio import Align, AlignIO

import seqtrawl
from making import PROTEIN, fasta, mutated, sequence


def sum_of_pairs(rows, match, mismatch, gap_open, gap_extend):
    total = 0
    for pair in itertools.combinations(rows, 2):
        columns = [column for column in zip(*pair, strict=True) if column != ("-", "-")]
        total += sum(-gap_extend if "-" in (a, b) else match if a == b else mismatch for a, b in columns)
        total -= gap_open * sum(len(re.findall("-+", "".join(row))) for row in zip(*columns, strict=True))
    return total


def every_alignment(sequences):
    if not any(sequences):
        yield sequences
    for moving in itertools.product(*([0, 1] if one else [0] for one in sequences)):
        for rest in every_alignment([one[n:] for one, n in zip(sequences, moving, strict=True)]) if any(moving) else ():
            yield [(one[:n] or "-") + row for one, n, row in zip(sequences, moving, rest, strict=True)]


def family(rng, count, length, edits):
    ancestor = sequence(rng, length, PROTEIN)
    return [(f"p{n}", mutated(rng, ancestor, edits, PROTEIN, 0.2)) for n in range(count)]


@pytest.mark.kernels
def test_the_exact_method_equals_brute_force():
    rng, improved = random.Random(0), 0
    for lengths in [(3, 3, 2), (4, 2, 2), (2, 2, 1, 2), (5, 4)] * 10:
        sequences = [sequence(rng, length, "ACG") for length in lengths]
        scoring = {"match": 3, "mismatch": rng.choice([-1, -4.5]), "gap_open": rng.choice([0, 2, 5]), "gap_extend": 1}
        best = max(sum_of_pairs(rows, **scoring) for rows in every_alignment(sequences))
        exact, rough = (seqtrawl.msa(sequences, method=method, **scoring) for method in ("exact", "progressive"))
        assert exact[2:] == ("exact", best, best)
        assert rough.score <= best <= rough.upper_bound
        improved += best < rough.upper_bound
        for found in (exact, rough):
            assert [row.replace("-", "") for row in found.rows] == sequences
            assert sum_of_pairs(found.rows, **scoring) == found.score
    assert improved


def test_the_exact_method_improves_on_the_progressive_one():
    scoring, gains = {"match": 4, "mismatch": -1, "gap_open": 4, "gap_extend": 1}, []
    for seed in range(8):
        proteins = family(random.Random(seed), 5, 40, 25)
        exact, rough = (seqtrawl.msa(proteins, method=method, **scoring) for method in ("auto", "progressive"))
        assert (exact.method, exact.score) == ("exact", sum_of_pairs(exact.rows, **scoring))
        gains.append(exact.score - rough.score)
    assert min(gains) >= 0 < max(gains)


def test_many_sequences_align_near_their_bound():
    proteins = family(random.Random(1), 60, 120, 10)
    found = seqtrawl.msa(proteins)
    assert found.method == "progressive"
    assert 0.97 * found.upper_bound < found.score <= found.upper_bound
    assert [(name, row.replace("-", "")) for name, row in zip(found.names, found.rows, strict=True)] == proteins


def test_out_of_memory_falls_back_or_is_refused():
    strangers = [sequence(random.Random(n), 50, PROTEIN) for n in range(9)]
    found = seqtrawl.msa(strangers[:6], memory=1)
    assert (found.method, found.score < found.upper_bound) == ("progressive", True)
    for count, words in ((6, "--memory of 1 MB.*progressive"), (9, "at most 8 sequences.*progressive"), (1, "2 to")):
        with pytest.raises(seqtrawl.InputError, match=words):
            seqtrawl.msa(strangers[:count], method="exact", memory=1)


@pytest.mark.parametrize(("format", "suffix"), [("fasta", "afa"), ("clustal", "aln")])
def test_hits_feed_it_and_biopython_reads_it(format, suffix, command, world, tmp_path):
    hits, out = tmp_path / "hits.fa", tmp_path / f"out.{suffix}"
    command("search", world.folder / "proteins.trawl", world.enzyme, "--evalue", 1e-9, "-o", hits)
    hits.write_text(hits.read_text() + fasta([("twin", world.enzyme)] * 2))
    done, expected = command("msa", hits, "-o", out), seqtrawl.msa(hits)
    assert (len(expected.rows), expected.names[-1]) == (11, "twin_2")
    assert expected.summary in done.err
    assert expected.summary in out.read_text().splitlines()[0]
    assert [str(record.seq) for record in AlignIO.read(out, format)] == expected.rows
    assert list(Align.read(io.StringIO(out.read_text()), format)) == expected.rows
