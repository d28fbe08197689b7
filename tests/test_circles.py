"""`search` and `splice` on a circle give what they give on the same circle opened elsewhere."""

import random

import pytest

from making import DNA, PROTEIN, gene, mutated, planted, sequence
from naive.matching import reverse_complement
from naive.splicing import replayed

pytestmark = pytest.mark.kernels
MODES = [
    {},
    {"sensitivity": "fast"},
    {"sensitivity": "sensitive"},
    {"sensitivity": "exhaustive"},
    {"seeding": "diagonals"},
]


def rotated(text, origin):
    return text[origin:] + text[:origin]


def moved(hits, origin=0):
    """What does not depend on where the circle was opened. The length of a frame does, and so an E-value a little."""
    return [
        (
            *(hit.query, hit.query_start, hit.query_end, hit.query_frame, hit.strand, hit.gene_strand, hit.target),
            *((hit.target_start + origin) % hit.target_length, hit.target_end - hit.target_start),
            *(hit.cigar, hit.score, hit.matches, hit.mapping_quality, pytest.approx(hit.evalue, rel=0.05, abs=0)),
        )
        for hit in hits
    ]


def assert_as_on_the_line(database, line, origins, run, **index_options):
    """The hits of `run` lie within `line`. Each of the origins lies within one of them."""
    expected = list(run(database([("ring", line)], **index_options)))
    for origin in origins:
        hits = list(run(database([("ring", rotated(line, origin))], circular=["ring"], **index_options)))
        assert any(hit.target_end > len(line) for hit in hits)
        assert moved(hits, origin) == moved(expected)
    return expected


@pytest.mark.parametrize("mode", MODES)
def test_dna(database, mode):
    rng = random.Random(1)
    line = sequence(rng, 6001)
    queries = {"long": mutated(rng, line[1000:3000], 60), "short": line[1985:2010], "away": line[4000:4100]}
    queries |= {f"minus.{name}": reverse_complement(query) for name, query in queries.items()}
    hits = assert_as_on_the_line(database, line, [1003, 2000, 2999], lambda db: db.search(queries, evalue=1e-6, **mode))
    assert [hit.query for hit in hits] == list(queries)


@pytest.mark.parametrize("minus", [False, True])
@pytest.mark.parametrize("mode", MODES)
def test_translated(database, mode, minus):
    rng = random.Random(2)
    protein = sequence(rng, 400, PROTEIN)
    line = sequence(rng, 1400) + gene(protein) + sequence(rng, 1400)
    line, query = reverse_complement(line) if minus else line, mutated(rng, protein, 80, PROTEIN, 0.1)

    def run(db):
        return [*db.search(query, evalue=1e-6, **mode), *db.search(protein[195:207], evalue=1e-3, **mode)]

    assert len(assert_as_on_the_line(database, line, [1430, 2000], run, translated=True)) == 2


def test_dna_as_proteins_and_profiles(database):
    rng = random.Random(3)
    protein = sequence(rng, 100, PROTEIN)
    line = sequence(rng, 1000) + gene(protein) + sequence(rng, 1000)

    def run(db):
        frames = sorted(db.search(gene(protein), translate=True, evalue=1e-9), key=lambda hit: hit.query_frame)
        return [*frames, *db.search(protein, iterations=2, evalue=1e-9)]

    assert len(assert_as_on_the_line(database, line, [1151], run, translated=True)) == 7


def test_halves_that_are_nothing_by_themselves(database):
    rng = random.Random(4)
    line = sequence(rng, 3000)
    query = sequence(rng, 400) + line[980:1020] + sequence(rng, 400)
    assert len(assert_as_on_the_line(database, line, [1000], lambda db: db.search(query, evalue=1e-10))) == 1


@pytest.mark.parametrize("minus", [False, True])
@pytest.mark.parametrize("protein", [False, True])
def test_a_spliced_gene(database, protein, minus):
    rng = random.Random(5)
    residues = sequence(rng, 200, PROTEIN)
    coding = gene(residues)
    line, places = planted(rng, [coding[:24], coding[24:301], coding[301:]], [300, 3000], flank=3001)
    origins = [places[0][0] - 9, places[0][0] + 150, places[0][1] + 100, places[1][0] + 1, places[1][0] + 1500]
    line, origins = (reverse_complement(line), [len(line) - at for at in origins]) if minus else (line, origins)
    query = residues if protein else coding
    (hit,) = assert_as_on_the_line(database, line, origins, lambda db: db.splice(query), translated=protein)
    assert (hit.cigar.count("N"), hit.matches, hit.mapping_quality) == (2, len(query), 60)


def test_splice_finds_a_query_without_seeds(database):
    line = sequence(random.Random(6), 3000)
    query = "".join(reverse_complement(base) if at % 10 == 5 else base for at, base in enumerate(line[700:730]))
    assert len(assert_as_on_the_line(database, line, [701, 715], lambda db: db.splice(query))) == 1


@pytest.mark.parametrize("verb", ["search", "splice"])
@pytest.mark.parametrize("minus", [False, True])
@pytest.mark.parametrize("length", [999, 1000, 1100, 3500])
def test_no_hit_is_longer_than_the_circle(database, verb, minus, length):
    ring = sequence(random.Random(7), 1000)
    query = (rotated(ring, 400) * 4)[:length]
    query = reverse_complement(query) if minus else query
    hits = list(getattr(database([("ring", ring)], circular=["ring"]), verb)(query, evalue=1e-10))
    assert hits[0].target_end - hits[0].target_start == min(length, 1000)
    assert hits[0].target_start == 400 or length >= 2000  # any turn will do
    for hit in hits:
        assert hit.target_end - hit.target_start <= 1000
        assert all(a == b for a, b in replayed(hit, query, ring * 2))
    covered = sorted(at for hit in hits for at in range(hit.query_start, hit.query_end))
    assert covered == list(range(length)) if verb == "search" else len(covered) == len(set(covered))


@pytest.mark.parametrize("seed", range(3))
def test_shards_and_batches_change_nothing_and_lines_stay_lines(database, seed):
    rng = random.Random(seed)
    element = sequence(rng, 600)
    texts = [mutated(rng, element, 20) + sequence(rng, size) for size in (0, 50, 900, 5000, 900)]
    records = [(f"r{n}", rotated(text, rng.randint(100, 500))) for n, text in enumerate(texts)]
    records += [("tiny", "ACGGT"), ("one", rng.choice(DNA))]
    circular = [name for name, _ in records if name != "r4"]
    queries = {"all": element, "part": element[80:520], "twice": element * 2, "repeat": "ACGGT" * 12}
    whole, split = (database(records, circular=circular, shard_size=size) for size in (10**6, 100))
    for verb in ("search", "splice"):
        hits = list(getattr(whole, verb)(queries, evalue=1e-5))
        assert hits == [hit for item in queries.items() for hit in getattr(split, verb)([item], evalue=1e-5)]
        assert sorted(hit.target for hit in hits if hit.query == "part" and hit.target_end > hit.target_length) == [
            *("r0", "r1", "r2", "r3")
        ]
        for hit in hits:
            assert hit.target_start < hit.target_length >= hit.target_end - hit.target_start
            assert hit.matches == sum(
                a == b for a, b in replayed(hit, queries[hit.query], dict(records)[hit.target] * 2)
            )
        plain = getattr(database(records), verb)(queries, evalue=1e-5)
        on_line = [[hit._replace(mapping_quality=0) for hit in some if hit.target == "r4"] for some in (hits, plain)]
        assert on_line[0] == on_line[1] != []
