"""Letters that stand for several: B, Z and J in a peptide, and a database's codes with --ambiguous-targets."""

import random
import re

import pytest

from making import DNA, PROTEIN, awkward_records, gene, mutated, sequence, stretch_of, written
from naive import matching as naive
from seqtrawl import InputError
from seqtrawl_server.engines.match import ambiguity
from seqtrawl_server.kernels.match.ends import BY_COST, BY_INDEX, BY_SCAN

pytestmark = pytest.mark.kernels

TUNINGS = [{"route": BY_COST}, {"route": BY_SCAN}, {"route": BY_INDEX}, {"route": BY_INDEX, "longest_piece": 4}]
CODES = "RYSWKMBDHV"


def places(hits):
    return [(hit.target, hit.strand, hit.target_start, hit.target_end, hit.edits, hit.cigar) for hit in hits]


def blurred(rng, text, count, codes=CODES, same=naive.shares_a_base):
    """With codes in place of some letters that they stand for."""
    letters = list(text)
    for at in rng.choices(range(len(text)), k=count):
        letters[at] = rng.choice([code for code in codes if same(code, text[at])] or text[at])
    return "".join(letters)


@pytest.mark.parametrize("seed", range(16))
def test_codes_in_dna(database, tune, monkeypatch, seed):
    monkeypatch.setattr(ambiguity, "_CHUNK", 100)
    rng, hamming, compact = random.Random(seed), seed % 4 == 3, seed % 2 == 0
    clean = awkward_records(rng, unknown="N" if compact else "NX")
    records = [(name, blurred(rng, text, len(text) // rng.choice([2, 15, 15, 40]))) for name, text in clean]
    circular = ["r0"] if seed % 3 == 0 else []
    db = database(records, type="dna", compact=compact, circular=circular, shard_size=rng.choice([300, 10**6]))
    for length, k in ((12, 0), (20, 1), (40, rng.randint(0, 6))):
        query = blurred(rng, mutated(rng, stretch_of(rng, clean, length), rng.randint(0, k)), seed % 3, "RYBN")
        query = naive.reverse_complement(query) if rng.random() < 0.5 else query
        expected = naive.match(records, query, k, hamming, naive.shares_a_base, circular)
        for tuning in [*TUNINGS, {"route": BY_INDEX, "hits": 32}]:
            tune(**tuning)
            assert places(db.match(query, k=k, hamming=hamming, ambiguous_targets=True)) == expected, (query, tuning)


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("hamming", [False, True])
def test_a_code_in_every_piece_of_the_query(database, tune, compact, hamming):
    """The suffix array can find few of these."""
    rng = random.Random(0)
    queries = [sequence(rng, 30) for _ in range(20)]
    sites = [blurred(rng, query, 14) for query in queries]
    db = database([(f"r{n}", sequence(rng, n * 50) + site) for n, site in enumerate(sites)], compact=compact)
    tune(route=BY_INDEX)
    for k in (0, 2):
        assert places(db.match(queries, k=k, hamming=hamming, ambiguous_targets=True)) == [
            (f"r{n}", "+", n * 50, n * 50 + 30, 0, "30M") for n in range(20)
        ]
        assert not list(db.match(queries, k=k, hamming=hamming))


@pytest.mark.parametrize("seed", range(8))
def test_codes_in_a_guide_s_site_and_its_pam(database, tune, seed):
    rng, (pam, side, fitting) = random.Random(seed), [("NGG", 3, "TGG"), ("TTTV", 5, "TTTC")][seed % 2]
    guide, k, hamming = sequence(rng, 20), seed // 2, seed % 3 == 0
    sites = [mutated(rng, guide, rng.randint(0, k)) for _ in range(6)]
    sites = [blurred(rng, site + fitting if side == 3 else fitting + site, 4) for site in sites]
    ring = sequence(rng, 40).join(naive.reverse_complement(site) if n % 2 else site for n, site in enumerate(sites))
    records = [("ring", ring[9:] + ring[:9])]
    db = database(records, type="dna", circular=["ring"])
    expected = naive.guides(records, guide, k, pam, side, hamming, ["ring"], naive.shares_a_base)
    assert len(expected) > len(naive.guides(records, guide, k, pam, side, hamming, ["ring"]))
    for tuning in TUNINGS:
        tune(**tuning)
        assert places(db.match(guide, k=k, pam=pam, pam_side=side, hamming=hamming, ambiguous_targets=True)) == expected


@pytest.mark.parametrize("seed", range(8))
def test_codes_in_peptides_and_proteins(database, tune, seed):
    rng, letters, hamming, ambiguous = random.Random(seed), "ILDNEQAW", seed % 4 < 2, seed % 2 == 1
    clean = awkward_records(rng, letters, "X*")
    records = [(name, blurred(rng, text, len(text) // 9, "BZJ", naive.same_residue)) for name, text in clean]
    db = database(records, type="protein")
    for length, k in ((6, 0), (14, 1), (40, 5)):
        query = blurred(
            rng, mutated(rng, stretch_of(rng, clean, length, letters), k, letters), 4, "BZJ", naive.same_residue
        )
        expected = naive.match(records, query, k, hamming, naive.shares_a_residue if ambiguous else naive.same_residue)
        for tuning in TUNINGS:
            tune(**tuning)
            assert places(db.match([("q", query)], k=k, hamming=hamming, ambiguous_targets=ambiguous)) == expected


@pytest.mark.parametrize("compact", [False, True])
def test_a_peptide_s_codes_in_six_frames(database, tune, compact):
    peptides = ["MIDEWHK", "MLNQWHK", "MVDEWHK", "MIEDWHK"]
    db = database([(peptide, "C" + gene(peptide)) for peptide in peptides], translated=True, compact=compact)
    for tuning in TUNINGS:
        tune(**tuning)
        assert [hit.target for hit in db.match("MJBZWHK", k=0)] == peptides[:2]
        assert [hit.target for hit in db.motif("M-J-B-Z-W-H-K")] == peptides[:2]
    with pytest.raises(InputError, match="does not apply to the six frames"):
        list(db.match("MIDEWHK", k=0, ambiguous_targets=True))


@pytest.mark.parametrize(
    ("pattern", "ambiguous", "matched"),
    [
        ("J", False, "IJL"),
        ("[bZ]", False, "BDENQZ"),
        ("[^JA-H]", False, "KMNPQRSTVWYZ"),
        ("[A-C]", False, "ABC"),
        ("N", False, "N"),
        ("[NI]", True, "BIJN"),
    ],
)
def test_residue_codes_in_a_motif(database, tune, pattern, ambiguous, matched):
    db = database([(letter, f"MFW{letter}HP") for letter in sorted(PROTEIN + "BZJX")], type="protein")
    for route in (BY_SCAN, BY_INDEX):
        tune(route=route)
        assert "".join(hit.target for hit in db.motif(f"FW{pattern}HP", ambiguous_targets=ambiguous)) == matched


@pytest.mark.parametrize("k", [0, 1])
def test_codes_of_dna_in_a_motif_s_hits(database, tune, k):
    rng, word = random.Random(k), "TTGRCANNTATAAT"
    sites = [blurred(rng, mutated(rng, f"TTGACA{sequence(rng, 2)}TATAAT", n % 2, DNA + "N", 0), 3) for n in range(20)]
    text = sequence(rng, 60).join(naive.reverse_complement(site) if n % 3 else site for n, site in enumerate(sites))
    db = database([("chr", text)], type="dna")
    expected = {hit[:5] for hit in naive.match([("chr", text)], word, k, True, naive.shares_a_base)}
    assert len(expected) >= 10
    for route in (BY_SCAN, BY_INDEX):
        tune(route=route)
        found = [hit for hit in db.motif("T{2}G(A|G)CA..TATAAT", k=k, ambiguous_targets=True) if not hit.gaps]
        assert {hit[:5] for hit in places(found)} == expected


def test_the_drawing_agrees_with_the_counts(database):
    dna, protein = database([("chr", "CCGATRACAYNTGCC")], type="dna"), database([("p", "MKLNQWF")])
    for results, marks in (
        (dna.match("GATTACACATG", k=2, hamming=True, ambiguous_targets=True), "||| |||| ||"),
        (dna.match("CATGTGTCATC", k=1, hamming=True, ambiguous_targets=True), "|| ||||||||"),
        (dna.motif("GATGACACATG", k=1, ambiguous_targets=True), "|||||||| ||"),
        (protein.match("KJBZWF", k=0), "||||||"),
    ):
        drawn = written(results, "pairwise")
        assert re.findall(r"\|[| ]*", drawn) == [marks]
        assert f"identities {marks.count('|')}/{len(marks)}" in drawn
