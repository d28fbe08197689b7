"""`match` equals the naive search, hit for hit, by every route."""

import random

import edlib
import pytest

from making import DNA, PROTEIN, awkward_records, gene, mutated, sequence, stretch_of, with_long_gaps
from naive import matching as naive
from naive.scoring import operations, pairs
from seqtrawl import InputError
from seqtrawl_server.kernels.match.ends import BY_COST, BY_COUNTED_CUTS, BY_INDEX, BY_SCAN

pytestmark = pytest.mark.kernels

# Short pieces make a tall tree, so that every level of the doubling runs.
TUNINGS = [
    {"route": BY_COST},
    {"route": BY_SCAN},
    {"route": BY_INDEX},
    {"route": BY_INDEX, "longest_piece": 4},
    {"route": BY_INDEX, "longest_piece": 2, "traceback_masks": 30},
    {"route": BY_COUNTED_CUTS},
]


def places(hits):
    return [(hit.target, hit.strand, hit.target_start, hit.target_end, hit.edits, hit.cigar) for hit in hits]


def draw_query(rng, records, letters=DNA):
    length = rng.choice([1, 2, 5, 12, 20, 31, 32, 33, 50, 64, 65, 100, 130])
    k = min(rng.choice([0, 1, 2, length // 10, length // 6, length // 4, length // 3, length // 2]), length - 1)
    query = mutated(rng, stretch_of(rng, records, length, letters), rng.randint(0, k), letters)
    return query, min(k, len(query) - 1)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("hamming", [False, True])
def test_dna(database, tune, seed, hamming):
    rng = random.Random(seed)
    records = awkward_records(rng)
    db = database(records, type="dna", shard_size=rng.choice([1, 300, 10**6]))
    for _ in range(4):
        query, k = draw_query(rng, records)
        if rng.random() < 0.3:
            query = mutated(rng, query, 3, "RYSWKMBDHVN", gap_share=0)
        query = naive.reverse_complement(query) if rng.random() < 0.5 else query
        expected = naive.match(records, query, k, hamming)
        for tuning in TUNINGS:
            tune(**tuning)
            assert places(db.match(query, k=k, hamming=hamming)) == expected, (query, k, tuning)


@pytest.mark.parametrize("seed", range(16))
def test_protein(database, tune, seed):
    rng = random.Random(seed)
    records = awkward_records(rng, PROTEIN, "XXBZUJO*")
    db = database(records, type="protein", shard_size=rng.choice([200, 10**6]))
    hamming = seed % 4 == 1
    equate_il = seed % 2 == 0
    for _ in range(4):
        query, k = draw_query(rng, records, PROTEIN + "XBZUJO*")
        query = query.replace("I", "L") if equate_il else query
        expected = naive.match(records, query, k, hamming, naive.same_mass if equate_il else naive.same_residue)
        for tuning in TUNINGS:
            tune(**tuning)
            assert places(db.match([("q", query)], k=k, hamming=hamming, equate_il=equate_il)) == expected, (
                query,
                k,
                tuning,
            )


@pytest.mark.parametrize("seed", range(4))
def test_index_equals_scan_where_buckets_are_large(database, tune, seed):
    """Too large for the naive search, and large enough for binary searches, repeats and long neighbourhoods."""
    rng, letters = random.Random(seed), PROTEIN if seed == 3 else DNA
    family = sequence(rng, 400, letters)
    text = "".join(
        mutated(rng, family, rng.randint(0, 50), letters + "N") + sequence(rng, 300, letters) for _ in range(200)
    )
    db = database([("a", text[:90_000]), ("b", text[90_000:])])
    for length, k in ((20, 3), (40, 2), (100, 4), (100, 12), (150, 30), (390, 45)):
        start = rng.randrange(400 - length)
        query, results = mutated(rng, family[start : start + length], k // 3, letters), []
        for route in (BY_SCAN, BY_INDEX, BY_COUNTED_CUTS, BY_COST):
            tune(route=route)
            results.append([places(db.match(query, k=k, hamming=hamming)) for hamming in (False, True)])
        assert results[0][0]
        assert results[1:] == results[:1] * 3


@pytest.mark.parametrize(("length", "k"), [(300, 270), (40, 39), (600, 260)])
def test_k_near_the_length(database, tune, length, k):
    rng = random.Random(length)
    records = [("a", sequence(rng, length + 60)), ("b", sequence(rng, length // 2))]
    query = mutated(rng, records[0][1][:length], length // 2).ljust(length, "A")
    tune(traceback_masks=500)
    assert places(database(records).match(query, k=k)) == naive.match(records, query, k)


def test_the_twin_takes_the_best_of_all_alignments():
    def every(query, text):
        """(edits, operations) of each alignment of the query to a suffix of the text."""
        if not query:
            yield 0, ""
            return
        steps = [(query[:-1], text, 1, "I")]
        steps += [(query[:-1], text[:-1], query[-1] != text[-1], "M"), (query, text[:-1], 1, "D")] if text else []
        for shorter_query, shorter_text, cost, kind in steps:
            yield from ((edits + cost, path + kind) for edits, path in every(shorter_query, shorter_text))

    def rank(alignment):
        edits, path = alignment
        return edits, len(path) - path.count("M"), naive.gap_runs(naive.cigar(path)), [*map("MID".index, path[::-1])]

    rng = random.Random(0)
    for _ in range(40):
        query, text = sequence(rng, 6, "ACG"), sequence(rng, rng.randint(2, 4), "ACG")
        rows = naive.matrix(query, text, naive.same_base)
        assert naive.walk_back(rows, query, text, len(text), naive.same_base)[1] == min(every(query, text), key=rank)[1]


@pytest.mark.parametrize("length", [30, 90, 3000])
@pytest.mark.parametrize("letters", [DNA, PROTEIN])
def test_one_deletion_or_insertion_is_one_gap(database, length, letters):
    rng = random.Random(length)
    text, size = sequence(rng, 4000, letters), 2 + length // 40
    halves = [(text[at : at + length // 2], at + length // 2) for at in rng.sample(range(800), 25)]
    queries = [left + text[middle + size :][: length // 2] for left, middle in halves]
    queries += [left + sequence(rng, size, letters) + text[middle:][: length // 2] for left, middle in halves]
    if letters == DNA:
        queries[::2] = map(naive.reverse_complement, queries[::2])
    found = database([("chr", text)]).match(queries, k=size, max_hits=1)
    gaps = [[step for step in operations(hit.cigar) if step[1] != "M"] for hit in found]
    assert gaps == [[(size, "D")]] * 25 + [[(size, "I")]] * 25


@pytest.mark.parametrize("seed", range(8))
def test_gaps_of_several_letters(database, tune, seed):
    """Among few letters, many alignments tie in edits and in gap letters."""
    rng, letters = random.Random(seed), ["AC", "ACG", DNA][seed % 3]
    query = sequence(rng, rng.choice([24, 70]), letters)
    sites = [with_long_gaps(rng, query, 2, letters) + "TGG" for _ in range(6)]
    ring = "".join(naive.reverse_complement(site) if number % 2 else site for number, site in enumerate(sites))
    records = [("ring", ring[12:] + ring[:12])]
    db = database(records, circular=["ring"])
    tune(traceback_masks=30 if seed % 2 else 1 << 21)
    assert places(db.match(query, k=6)) == naive.match(records, query, 6, circular=["ring"]) != []
    assert places(db.match(query, k=6, pam="NGG")) == naive.guides(records, query, 6, "NGG", 3, circular=["ring"])


def test_longest_query(database):
    rng = random.Random(0)
    text = sequence(rng, 120_000)
    query = mutated(rng, text[7000:106_800], 2000)[:100_000]
    best = next(database([("chr", text)]).match(naive.reverse_complement(query), error_rate=0.03))
    stretch = text[best.target_start : best.target_end]
    assert (best.strand, best.edits) == ("-", edlib.align(query, text, "HW", k=3000)["editDistance"])
    gaps = sum(length for length, kind in operations(best.cigar) if kind != "M")
    assert sum(query[i] != stretch[j] for i, j in pairs(best.cigar)) + gaps == best.edits
    with pytest.raises(InputError, match="limit is 100,000"):
        list(database([("chr", "ACGT")]).match("A" * 100_001, k=0))


@pytest.mark.parametrize("seed", range(8))
def test_more_hits_than_memory(database, tune, seed):
    rng = random.Random(seed)
    records = [*awkward_records(rng), ("run", "A" * 300), ("satellite", mutated(rng, "AAC" * 120, 12))]
    circular = ["run", "r0"] if seed % 2 else []
    db, hamming = database(records, type="dna", shard_size=rng.choice([400, 10**6]), circular=circular), seed % 4 == 2
    queries = [("short", "AAAAACAA"), ("none", "GCGCGTGCGCATGC"), ("satellite", "AACAACAACAAC")]
    expected = [naive.match(records, query, 2, hamming, circular=circular) for _, query in queries]
    tune(hits=64, route=rng.choice([BY_COST, BY_INDEX]))
    assert places(db.match(queries, k=2, hamming=hamming)) == [hit for hits in expected for hit in hits]
    assert places(db.match(queries, k=2, hamming=hamming, max_hits=100)) == [
        hit for hits in expected for hit in hits[:100]
    ]
    assert [count.total for count in db.match(queries, k=2, hamming=hamming).counts()] == list(map(len, expected))


@pytest.mark.parametrize("seed", range(10))
def test_best_capped_and_counted(database, seed):
    rng = random.Random(seed)
    records = awkward_records(rng)
    circular = ["r0"] if seed % 3 == 0 else []
    db = database(records, type="dna", shard_size=rng.choice([100, 10**6]), circular=circular)
    query = mutated(rng, stretch_of(rng, records, 16), 2)
    expected = naive.match(records, query, 5, circular=circular)
    assert places(db.match(query, k=5, best=True)) == [hit for hit in expected if hit[4] == expected[0][4]]
    for cap in (1, 2, len(expected) or 1):
        results = db.match(query, k=5, max_hits=cap)
        assert places(results) == expected[:cap]
        assert results.cut == (len(expected) > cap)
    assert [count.by_edits for count in db.match(query, k=5).counts()] == [
        tuple(sum(hit[4] == d for hit in expected) for d in range(6))
    ]
    for strand, sign in (("plus", "+"), ("minus", "-")):
        assert places(db.match(query, k=5, strand=strand)) == [hit for hit in expected if hit[1] == sign]


def test_error_rate_is_each_query_s_own(database):
    db = database([("a", "ACGT" * 50)])
    counts = db.match(["A" * 100, "A" * 10, "A" * 3], error_rate=0.29).counts()
    assert [len(count.by_edits) - 1 for count in counts] == [29, 2, 0]


@pytest.mark.parametrize("seed", range(12))
def test_circular_records(database, seed):
    rng = random.Random(seed)
    records = [
        ("tiny", sequence(rng, rng.randint(1, 12))),
        ("linear", sequence(rng, 80)),
        ("ring", sequence(rng, rng.choice([60, 400]))),
    ]
    db = database(records, circular=["tiny", "ring"], shard_size=rng.choice([1, 10**6]))
    for _, text in records:
        query, k = mutated(rng, (text * 30)[-rng.randint(1, 20) :] + (text * 30)[:12], 1), rng.randint(1, 3)
        expected = naive.match(records, query, k, seed % 3 == 0, circular=["tiny", "ring"])
        assert places(db.match(query, k=k, hamming=seed % 3 == 0)) == expected


def test_many_circular_records(database):
    """Enough for the text of their origins to get an index of its own."""
    rng = random.Random(0)
    records = [(f"ring{n}", sequence(rng, 300)) for n in range(300)]
    db = database(records, circular=[name for name, _ in records])
    found = db.match([(name, text[-20:] + text[:25]) for name, text in records], k=3)
    assert places(found) == [(name, "+", 280, 325, 0, "45M") for name, _ in records]


@pytest.mark.parametrize("seed", range(24))
def test_guides_with_a_pam(database, tune, seed):
    rng = random.Random(seed)
    pam, side, written = rng.choice([("NGG", 3, "TGG"), ("TTTV", 5, "TTTC"), ("NRN", 3, "CAT"), ("Y", 5, "C")])
    guide, k, hamming = sequence(rng, rng.choice([8, 20, 33])), rng.randint(0, 4), seed % 4 == 0
    sites = [mutated(rng, guide, rng.randint(0, k + 1)) for _ in range(8)]
    sites = [
        mutated(rng, site + written if side == 3 else written + site, rng.random() < 0.3, DNA + "N") for site in sites
    ]
    sites = [naive.reverse_complement(site) if rng.random() < 0.5 else site for site in sites]
    ring = "".join(sites[5:])
    records = [("edge", sites[0]), ("many", sequence(rng, 9).join(sites[1:5])), ("ring", ring[7:] + ring[:7])]
    circular = ["ring"] if seed % 2 else []
    db = database(records, type="dna", circular=circular)
    expected = naive.guides(records, guide, k, pam, side, hamming, circular)
    for tuning in TUNINGS:
        tune(**tuning)
        assert places(db.match(guide, k=k, pam=pam, pam_side=side, hamming=hamming)) == expected


def test_a_guide_with_two_separate_bulges(database):
    guide = "GATTCAGCTTGACCATGCAA"
    site = guide[:5] + guide[6:13] + "T" + guide[13:]
    db = database([("chr", f"CCCCC{site}AGGCCCCC{site}AGTCCCCC")])
    assert places(db.match(guide, k=2, pam="NGG")) == [("chr", "+", 5, 25, 2, "5M1I7M1D7M")]


@pytest.mark.parametrize("seed", range(8))
def test_peptides_in_six_frames(database, tune, seed):
    rng, table = random.Random(seed), [1, 2, 4, 6][seed % 4]
    peptide = sequence(rng, 14, PROTEIN)
    genes = [gene(mutated(rng, peptide, rng.randint(0, 3), PROTEIN)) for _ in range(6)]
    genes = [naive.reverse_complement(text) if number % 2 else text for number, text in enumerate(genes)]
    records = [
        ("edge", genes[0]),
        ("tiny", "AC"),
        ("many", "".join(text + sequence(rng, rng.randint(0, 7)) for text in genes[1:])),
    ]
    db = database(records, translated=True, genetic_code=table, shard_size=rng.choice([100, 10**6]))
    expected = naive.in_frames(records, lambda protein: naive.by_edits(peptide, protein, 4, naive.same_mass), table)
    assert len(expected) >= 4
    for tuning in ({}, {"route": BY_INDEX}):
        tune(**tuning)
        for strand, signs in (("both", (1, -1)), ("minus", (-1,))):
            found = db.match(peptide, k=4, equate_il=True, type="protein", strand=strand)
            assert [(hit.target, hit.target_frame, *places([hit])[0][2:]) for hit in found] == [
                hit for hit in expected if hit[1] // abs(hit[1]) in signs
            ]


@pytest.mark.parametrize("length", [300, 301, 302])
def test_a_peptide_across_the_origin(database, length):
    peptide, filler = "MKWHEYFDQC", sequence(random.Random(0), length - 30)
    ring = gene(peptide)[13:] + filler + gene(peptide)[:13]
    db = database(
        [("plus", ring), ("minus", naive.reverse_complement(ring))], translated=True, circular=["plus", "minus"]
    )
    found = [(hit.target, hit.strand, hit.target_start, hit.target_end) for hit in db.match(peptide, k=2)]
    assert found == [("plus", "+", length - 13, length + 17), ("minus", "-", length - 17, length + 13)]


def test_threads_and_batches_change_nothing(database):
    rng = random.Random(0)
    records = awkward_records(rng, size=400)
    db, queries = database(records, type="dna"), [(f"q{n}", stretch_of(rng, records, 25)) for n in range(1200)]
    one_by_one = [hit for query in queries[:50] for hit in db.match(query, k=3)]
    together = list(db.match(queries, k=3, threads=1))
    assert together[: len(one_by_one)] == one_by_one
    assert list(db.match(queries, k=3, threads=4)) == together
