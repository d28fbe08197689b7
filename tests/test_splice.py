"""`splice`, on planted genes and against the whole matrix."""

import itertools
import random

import pytest
from Bio.Seq import Seq

import seqtrawl
from making import DNA, PROTEIN, awkward_records, gene, mutated, planted, sequence, stretch_of
from naive.matching import reverse_complement
from naive.splicing import (
    END_BONUS,
    PER_BIT,
    PROTEIN_PER_BIT,
    ProteinScores,
    acceptor_score,
    best_spliced_score,
    dna_score,
    donor_score,
    introns,
    operations,
    replayed,
)
from seqtrawl_server.scoring.sites import site_scores, site_words

pytestmark = pytest.mark.kernels


def turned(genome, places):
    return reverse_complement(genome), [(len(genome) - end, len(genome) - start) for start, end in reversed(places)]


def check(hit, query, genome):
    pairs = replayed(hit, query, genome)
    assert hit.matches == sum(a == b and b not in ("X" if hit.target_frame else "NRY") for a, b in pairs)
    assert hit.matches + hit.mismatches == len(pairs)
    gaps = [length // (3 if hit.target_frame else 1) for length, kind in operations(hit.cigar) if kind in "ID"]
    assert (hit.gaps, hit.gap_opens) == (sum(gaps), len(gaps))
    assert operations(hit.cigar)[0][1] == operations(hit.cigar)[-1][1] == "M"


def test_every_site_scores_as_the_model_says():
    hexamers = ["".join(bases) for bases in itertools.product(DNA, repeat=6)]
    plus, minus = site_scores(PER_BIT)[:2].tolist()
    assert plus == [[*map(donor_score, hexamers)], [*map(acceptor_score, hexamers)]]
    hexamers = [*map(reverse_complement, hexamers)]
    assert minus == [[*map(acceptor_score, hexamers)], [*map(donor_score, hexamers)]]


@pytest.mark.parametrize("seed", range(12))
def test_the_score_is_the_best_of_the_whole_matrix(database, seed):
    rng = random.Random(seed)
    exons = [sequence(rng, size) for size in (rng.randint(45, 60), rng.randint(8, 40), rng.randint(45, 60))]
    genome, _ = planted(rng, exons, [rng.randint(40, 130) for _ in "ab"], flank=30)
    minus = seed % 2 == 1
    genome, query = reverse_complement(genome) if minus else genome, mutated(rng, "".join(exons), 4)
    hit = next(database([("chr", genome)]).splice(query))
    check(hit, query, genome)
    assert hit.score == dna_score(hit, query, genome, minus)
    best = best_spliced_score(reverse_complement(query) if minus else query, genome, minus)
    assert hit.score + END_BONUS * ((hit.query_start == 0) + (hit.query_end == len(query))) == best


@pytest.mark.parametrize("seed", range(12))
def test_a_proteins_path_is_the_best_of_the_whole_matrix(database, seed):
    rng = random.Random(seed)
    protein = "M" + sequence(rng, 99, PROTEIN)
    coding, cuts = (
        gene(protein) + "TAA",
        [0, *itertools.accumulate(rng.randint(12, most) for most in (50, 50, 30)), 303],
    )
    exons = [coding[start:end] for start, end in itertools.pairwise(cuts)]
    exons[-1] = exons[-1][:-45] + sequence(rng, seed % 3) + exons[-1][-45:]  # a frameshift
    genome, _ = planted(rng, exons, [rng.randint(32, 200) for _ in "abc"], flank=30)
    query = mutated(rng, protein, 25, PROTEIN, 0.15)
    hit = next(database([("chr", genome)], translated=True).splice(query))
    check(hit, query, genome)
    scores = ProteinScores(query, genome, site_words(PROTEIN_PER_BIT))
    # While the matrix is filled, an intron's cost is right only to a bit.
    assert 0 <= scores.best() - scores.of_hit(hit) <= PROTEIN_PER_BIT * hit.cigar.count("N")


def test_a_proteins_sites():
    def score(kind, word):
        return int(site_words(2)[kind, int(word.translate(str.maketrans(DNA, "0123")), 4)])

    donors = [score(0, word) for word in ("AGGTAAGT", "CCGTAAGT", "AGGCAAGT", "CCGTCCCC", "AGGAAAGT")]
    acceptors = [score(1, word) for word in ("TTTCAGGT", "TTTTAGCT", "TTTGAGGT", "TTTCACAT", "TTTCATGT")]
    tracts = [score(2, word) for word in ("TTTTTTTT", "TCTTCTCT", "TCTAGTCT", "GGGGGGGG")]
    assert all(scores == sorted(set(scores), reverse=True) for scores in (donors, acceptors[:3], tracts))
    assert donors[-1] == acceptors[-1] == -128


@pytest.mark.parametrize("minus", [False, True])
@pytest.mark.parametrize(
    ("sizes", "lengths", "ends"),
    [
        ([200, 9, 241], [312, 412], ("GTAAGT", "TTTCAG")),
        ([200, 20, 22, 208], [30_000, 90, 41_000], ("GTGAGT", "TTTCAG")),
        ([18, 411, 21], [3000, 5000], ("GTAAGT", "TTTCAG")),
        ([151, 21, 278], [700, 700_000], ("GTAAGT", "TTTCAG")),  # too long for a box
        ([200, 250], [500], ("GCAAGT", "TTTCAG")),
        ([200, 250], [500], ("ATATCC", "TTTCAC")),
    ],
)
def test_planted_genes_of_proteins(database, sizes, lengths, ends, minus):
    rng = random.Random(1)
    protein = sequence(rng, 150, PROTEIN)
    exons = [gene(protein)[start:end] for start, end in itertools.pairwise([0, *itertools.accumulate(sizes)])]
    genome, places = planted(rng, exons, lengths, ends)
    genome, places = turned(genome, places) if minus else (genome, places)
    (hit,) = best_hits(database, [(genome, protein)], translated=True)
    assert (introns(hit), hit.matches, hit.edits) == (places, 150, 0)


@pytest.mark.parametrize(("extra", "absent"), [(60, 0), (300, 0), (700, 2000), (1500, 4000)])
def test_long_gaps_in_a_protein_are_stitched(database, extra, absent):
    rng = random.Random(6)
    left, right = sequence(rng, 100, PROTEIN), sequence(rng, 100, PROTEIN)
    genome, query = gene(left) + sequence(rng, absent) + gene(right), left + sequence(rng, extra, PROTEIN) + right
    (hit,) = best_hits(database, [(genome, query)], translated=True)
    assert (hit.query_start, hit.query_end, hit.target_end) == (0, len(query), len(genome))
    assert hit.matches >= 200 > hit.mismatches


@pytest.mark.parametrize("seed", range(8))
def test_awkward_genomes_give_sound_hits_of_proteins(database, seed):
    rng = random.Random(seed)
    records = [(f"{name}.{n}", text) for n in range(4) for name, text in awkward_records(rng, size=400)]
    coding = [stretch_of(rng, records, rng.choice([30, 90, 400])) + stretch_of(rng, records, 90) for _ in range(30)]
    proteins = [str(Seq(bases[: len(bases) // 3 * 3]).translate()) for bases in coding]
    queries = {f"q{n}": mutated(rng, "EF" + text, len(text) // 9, PROTEIN) for n, text in enumerate(proteins)}
    options = {"max_intron": rng.choice([0, 100, 5000]), "type": "protein"}
    hits = list(database(records, translated=True).splice(queries, **options))
    assert hits
    assert hits == list(database(records, translated=True, shard_size=400).splice(queries, threads=1, **options))
    for hit in hits:
        check(hit, queries[hit.query], dict(records)[hit.target])


@pytest.mark.parametrize("antisense", [False, True])
@pytest.mark.parametrize("minus", [False, True])
@pytest.mark.parametrize(
    ("sizes", "lengths", "ends", "stranded"),
    [
        ([200, 6, 200], [312, 412], ("GTAAGT", "TTTCAG"), True),
        ([200, 7, 9, 200], [30_000, 90, 41_000], ("GTGAGT", "CTGCAG"), True),
        ([12, 300, 12], [20_000, 60_000], ("GTAAGT", "TTTCAG"), True),
        ([100, 100, 100], [45, 700_000], ("GT", "AG"), True),
        ([100, 100], [500], ("GCAAGT", "TTTCAG"), True),
        # An intron gives the gene's strand only if both its sites score above 0.
        ([100, 100], [500], ("GC", "AG"), False),
        ([100, 100], [500], ("ATATCC", "AC"), False),
    ],
)
def test_planted_genes(database, sizes, lengths, ends, stranded, minus, antisense):
    rng = random.Random(1)
    exons = [sequence(rng, size) for size in sizes]
    genome, places = planted(rng, exons, lengths, ends)
    genome, places = turned(genome, places) if minus else (genome, places)
    query = reverse_complement("".join(exons)) if antisense else "".join(exons)
    (hit,) = database([("chr", genome)]).splice(query)
    assert (introns(hit), hit.matches, hit.edits, hit.mapping_quality) == (places, len(query), 0, 60)
    assert hit.strand == "+-"[minus != antisense]
    assert hit.gene_strand == ("+-"[minus] if stranded else None)


def best_hits(database, cases, **options):
    """For (genome, query) pairs."""
    db = database([(f"n{n}", genome) for n, (genome, _) in enumerate(cases)], **options)
    hits = list(db.splice({f"n{n}": query for n, (_, query) in enumerate(cases)}, max_hits=1))
    assert [(hit.query, hit.target) for hit in hits] == [(f"n{n}",) * 2 for n in range(len(cases))]
    for hit, (genome, query) in zip(hits, cases, strict=True):
        check(hit, query, genome)
    return hits


@pytest.mark.parametrize("minus", [False, True])
@pytest.mark.parametrize("protein", [False, True])
def test_the_shortest_introns(database, protein, minus):
    rng, cases, expected = random.Random(10), [], []
    for length in range(20, 31):
        for cut in (150, 151, 152):
            residues = sequence(rng, 130, PROTEIN)
            coding = gene(residues)
            genome, places = planted(rng, [coding[:cut], coding[cut:240], coding[240:]], [length, 50 - length])
            genome, places = turned(genome, places) if minus else (genome, places)
            cases.append((genome, residues if protein else coding))
            expected.append((places, 0, "+-"[minus]))
    hits = best_hits(database, cases, translated=protein)
    assert [(introns(hit), hit.edits, hit.gene_strand) for hit in hits] == expected


@pytest.mark.parametrize("sizes", [(100, 12, 100), (14, 200, 14), (60,) * 30])
def test_short_introns_round_small_exons_and_in_long_runs(database, sizes):
    rng = random.Random(11)
    exons = [sequence(rng, size) for size in sizes]
    genome, places = planted(rng, exons, [20 + 7 * n % 10 for n in range(len(sizes) - 1)])
    assert introns(best_hits(database, [(genome, "".join(exons))])[0]) == places


@pytest.mark.parametrize("protein", [False, True])
def test_as_few_bases_without_sites_are_a_deletion(database, protein):
    rng, step = random.Random(12), 3 if protein else 1
    cases, lengths = [], [length for length in range(15, 30) if length % step == 0] * 3
    for length in lengths:
        residues = sequence(rng, 100, PROTEIN)
        coding, absent = gene(residues), rng.choice(["GTAAGT", "CCCCCC"]) + sequence(rng, length - 12) + "CCCCCC"
        cases.append((coding[:150] + absent + coding[150:], residues if protein else coding))
    hits = best_hits(database, cases, translated=protein)
    assert [([*operations(hit.cigar)[1:-1]], hit.mismatches) for hit in hits] == [([(n, "D")], 0) for n in lengths]


def test_a_short_intron_is_within_max_intron_too(database):
    rng = random.Random(13)
    exons = [sequence(rng, 100), sequence(rng, 100)]
    db = database([("chr", planted(rng, exons, [24])[0])])
    kinds = [[operations(hit.cigar)[1] for hit in db.splice("".join(exons), max_intron=most)] for most in (24, 23)]
    assert kinds == [[(24, "N")], [(24, "D")]]


@pytest.mark.parametrize(
    ("protein", "length", "sizes", "distance"),
    [
        (False, 200, range(1, 15), 12),
        (False, 20, range(1, 5), 10),
        (False, 40, range(1, 15), 20),
        (True, 200, range(1, 13), 8),
    ],
)
def test_a_gap_nearby_leaves_an_intron_on_its_sites(database, protein, length, sizes, distance):
    rng, cases, expected = random.Random(14), [], []
    for size, inserted, before in itertools.product(sizes, (False, True), (False, True)):
        query = sequence(rng, 140 if protein else 420, letters := PROTEIN if protein else DNA)
        coding = gene(query) if protein else query
        genome, places = planted(rng, [coding[:210], coding[210:]], [length])
        at = len(query) // 2 + (-distance - size * (not inserted) if before else distance)
        query = query[:at] + (sequence(rng, size, letters) + query[at:] if inserted else query[at + size :])
        genome, places = turned(genome, places) if size % 2 else (genome, places)
        cases.append((genome, query))
        expected.append(places)
    hits = best_hits(database, cases, translated=protein)
    ends = {
        genome[a : a + 2] + genome[b - 2 : b]
        for hit, (genome, _) in zip(hits, cases, strict=True)
        for a, b in introns(hit)
    }
    assert ends <= {"GTAG", "CTAC", "GCAG", "CTGC"}
    # Other sites may happen to explain the query better.
    assert sum(introns(hit) != places for hit, places in zip(hits, expected, strict=True)) <= 0.05 * len(cases)


@pytest.mark.parametrize("unit", ["A", "CA", "CAG"])
def test_a_gap_in_a_long_repeat_is_leftmost(database, unit):
    rng = random.Random(17)
    left, right, gap = sequence(rng, 199) + "T", "T" + sequence(rng, 199), len(unit)
    cases = [(left + unit * 30 + right, left + unit * copies + right) for copies in (29, 31)]
    cigars = [next(database([("chr", genome)]).splice(query)).cigar for genome, query in cases]
    assert cigars == [f"200M{gap}D{200 + 29 * gap}M", f"200M{gap}I{200 + 30 * gap}M"]


def test_gt_does_not_pair_with_ac(database):
    rng = random.Random(15)
    first, second = sequence(rng, 100) + "C", "GAC" + "T" + sequence(rng, 100)
    genome, places = planted(rng, [first, second], [300], ("GTAAGT", "TTTCAG"))
    assert introns(best_hits(database, [(genome, first + second[3:])])[0]) == places


def test_an_exact_transcript_keeps_its_unusual_site(database):
    rng = random.Random(16)
    exons = [sequence(rng, 100) + "C", "C" + sequence(rng, 100)]
    genome, places = planted(rng, exons, [300], ("GAAAGT", "TTTCAG"))
    (hit,) = best_hits(database, [(genome, "".join(exons))])
    assert (introns(hit), hit.edits) == (places, 0)


def test_max_intron(database):
    rng = random.Random(2)
    exons = [sequence(rng, 100), sequence(rng, 80)]
    db = database([("chr", planted(rng, exons, [3000])[0])])
    assert [hit.cigar for hit in db.splice("".join(exons), max_intron=3000)] == ["100M3000N80M"]
    parts = list(db.splice("".join(exons), max_intron=2999))
    assert [("N" in hit.cigar, hit.mapping_quality) for hit in parts] == [(False, 60)] * 2


def test_without_introns_a_deletion_is_still_bridged(database):
    rng = random.Random(2)
    left, right = sequence(rng, 600), sequence(rng, 600)
    hits = database([("chr", left + sequence(rng, 18) + right)]).splice(left + right, max_intron=0)
    assert [(hit.matches, hit.gaps) for hit in hits] == [(1200, 18)]


def test_a_short_query_without_a_whole_seed(database):
    rng = random.Random(2)
    genome = sequence(rng, 5000)
    query = "".join(reverse_complement(base) if at % 10 == 5 else base for at, base in enumerate(genome[700:730]))
    assert [(hit.target_start, hit.cigar, hit.edits) for hit in database([("chr", genome)]).splice(query)] == [
        (700, "30M", 3)
    ]


@pytest.mark.parametrize("minus", [False, True])
def test_a_tail_is_not_spliced_to_a_run_in_the_genome(database, minus):
    rng = random.Random(3)
    body = sequence(rng, 200) + "CTGC"
    genome = sequence(rng, 100) + body + "GTAAGT" + sequence(rng, 300) + "TTTCAG" + "A" * 40 + sequence(rng, 100)
    query = reverse_complement(body + "A" * 30) if minus else body + "A" * 30
    assert [hit.cigar for hit in database([("chr", genome)]).splice(query)] == ["204M"]


@pytest.mark.parametrize("copies", [3, 60])
def test_every_copy_in_tandem_is_whole_and_ranked(database, copies):
    rng = random.Random(4)
    exons, edits = [sequence(rng, 120) for _ in range(4)], [number % 3 for number in range(copies)]
    genes = [planted(rng, [mutated(rng, exon, count, gap_share=0) for exon in exons], [200] * 3)[0] for count in edits]
    db = database([("chr", "".join(genes))])
    hits = list(db.splice("".join(exons)))
    assert sorted(hit.target_start // len(genes[0]) for hit in hits) == list(range(copies))
    assert {hit.cigar for hit in hits} == {"120M200N120M200N120M200N120M"}
    assert [hit.score for hit in hits] == sorted((hit.score for hit in hits), reverse=True)
    assert [hit.mapping_quality > 0 for hit in hits] == [copies == 3] + [False] * (copies - 1)
    capped = db.splice("".join(exons), max_hits=2)
    assert (list(capped), capped.cut) == (hits[:2], True)


def test_a_copy_within_an_intron_is_a_locus_of_its_own(database):
    rng = random.Random(5)
    first, second = sequence(rng, 200), sequence(rng, 200)
    inner = sequence(rng, 300) + mutated(rng, first[100:] + second[:100], 10, gap_share=0) + sequence(rng, 300)
    hits = list(database([("chr", f"{first}GTAAGT{inner}TTTCAG{second}")]).splice(first + second))
    assert [hit.cigar.count("N") for hit in hits] == [1, 0]


@pytest.mark.parametrize(("extra", "absent"), [(90, 0), (700, 0), (500, 500), (0, 25)])
def test_long_gaps_are_stitched(database, extra, absent):
    rng = random.Random(6)
    left, right = sequence(rng, 300), sequence(rng, 300)
    genome, query = left + sequence(rng, absent) + right, left + sequence(rng, extra) + right
    (hit,) = database([("chr", genome)]).splice(query)
    check(hit, query, genome)
    assert (hit.query_start, hit.query_end, hit.target_end) == (0, len(query), len(genome))
    assert hit.matches >= 600


@pytest.mark.parametrize("seed", range(15))
def test_exact_queries_are_found_and_shards_change_nothing(database, seed):
    rng = random.Random(seed)
    records = [(f"{name}.{n}", text) for n in range(4) for name, text in awkward_records(rng, size=300)]
    whole, split, texts = database(records), database(records, shard_size=400), dict(records)
    queries = {f"q{n}": stretch_of(rng, records, rng.choice([1, 5, 14, 30, 90, 400])) for n in range(30)}
    queries |= {
        f"m{n}": mutated(rng, stretch_of(rng, records, 150) + stretch_of(rng, records, 150), 9) for n in range(10)
    }
    options = {"max_word_count": rng.choice([None, 1]), "max_hits": 500}
    hits = list(whole.splice(queries, **options))
    assert hits == list(split.splice(queries, threads=1, **options))
    for hit in hits:
        check(hit, queries[hit.query], texts[hit.target])
    for name, query in queries.items():
        if any(query in text or reverse_complement(query) in text for text in texts.values()):
            assert f"{len(query)}M" in [hit.cigar for hit in hits if hit.query == name and not hit.edits]


@pytest.mark.parametrize("minus", [False, True])
@pytest.mark.parametrize("cuts", [(150, 300), (151, 302), (200, 221), (22, 400)])
def test_a_protein_across_split_codons(database, cuts, minus):
    rng = random.Random(7)
    protein = sequence(rng, 180, PROTEIN)
    coding = gene(protein)
    genome, places = planted(rng, [coding[: cuts[0]], coding[cuts[0] : cuts[1]], coding[cuts[1] :]], [100, 2001])
    genome, places = turned(genome, places) if minus else (genome, places)
    db = database([("other", sequence(rng, 500)), ("chr", genome)], translated=True)
    (hit,) = db.splice(protein)
    check(hit, protein, genome)
    assert (introns(hit), hit.matches, hit.strand, hit.gene_strand) == (places, 180, "+-"[minus], "+-"[minus])
    assert list(db.splice(protein, strand="plus" if minus else "minus")) == []
    rna = "C" + reverse_complement(coding) + "AT"
    best = next(db.splice(rna, translate=True, strand="minus"))
    check(best, rna, genome)
    assert (introns(best), best.query_frame, best.strand) == (places, -3, "-+"[minus])


@pytest.mark.parametrize("seed", range(8))
def test_distant_proteins_and_frameshifts(database, seed):
    rng = random.Random(seed)
    protein = sequence(rng, 300, PROTEIN)
    coding, cut = gene(protein), rng.randint(250, 350)
    genome, places = planted(rng, [coding[:cut], coding[cut:600] + rng.choice(DNA) + coding[600:]], [700])
    records, query = [("a", sequence(rng, 900)), ("chr", genome)], mutated(rng, protein, 90, PROTEIN, 0.08)
    hits = list(database(records, translated=True).splice(query))
    assert hits == list(database(records, translated=True, shard_size=10).splice(query))
    check(hits[0], query, genome)
    assert places[0] in introns(hits[0])
    assert hits[0].query_end - hits[0].query_start > 280


@pytest.mark.parametrize("count", [363, 800])
def test_as_many_exons_as_titin_and_the_longest_query(database, count):
    rng = random.Random(8)
    exons = [sequence(rng, 250) for _ in range(count)]
    genome, places = planted(rng, exons, [80] * (count - 1))
    hit = next(database([("chr", genome)]).splice("".join(exons)))
    assert (hit.matches, hit.edits, len(introns(hit))) == (250 * count, 0, count - 1)
    # Where a very long alignment is made in pieces, the intron between two does not slide to its sites.
    assert len(set(places) - set(introns(hit))) <= (0 if count == 363 else 2)


def test_filters(database):
    rng = random.Random(9)
    genome = sequence(rng, 400)
    db, query = database([("chr", genome)]), mutated(rng, genome[100:300], 24, gap_share=0)
    (hit,) = db.splice(query)
    identity, plain = 100 * hit.matches / (hit.matches + hit.mismatches), hit.matches - hit.mismatches
    assert list(db.splice(query, min_identity=identity, min_score=plain)) == [hit]
    for options in ({"min_identity": identity + 0.1}, {"min_score": plain + 1}, {"evalue": hit.evalue / 2}):
        assert list(db.splice(query, **options)) == []
    assert list(db.splice(query.lower(), mask="lower")) == []


def test_refusals(database):
    with pytest.raises(seqtrawl.InputError, match="holds proteins"):
        list(database([("p", "MKVLEEF")]).splice("MKVL"))
    with pytest.raises(seqtrawl.InputError, match="--translated"):
        list(database([("chr", "ACGTAC")]).splice(str(Seq("ATGGAAGAATTT").translate())))
