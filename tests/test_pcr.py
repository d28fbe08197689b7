import random

import pytest

from making import mutated, sequence
from naive import matching as naive
from naive.matching import reverse_complement
from seqtrawl import InputError

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("seed", range(30))
def test_every_product(database, seed):
    rng = random.Random(seed)
    forward, reverse = sequence(rng, 14), sequence(rng, 17)
    k, exact_end, hamming = rng.randint(0, 3), rng.choice([0, 0, 1, 3, 9]), seed % 5 == 0
    primers = [forward, reverse, reverse_complement(forward), reverse_complement(reverse)]

    def template():
        text = "".join(
            mutated(rng, rng.choice(primers), rng.randint(0, k + 1)) + sequence(rng, rng.randint(0, 25))
            for _ in range(9)
        )
        return text[6:] + text[:6]

    records = [("a", template()), ("b", template())]
    circular = ["b"] * (seed % 2)
    sizes = (rng.choice([0, 60]), rng.choice([120, 999]))
    db = database(records, circular=circular, shard_size=rng.choice([1, 10**6]))
    found = list(
        db.pcr((forward, reverse), k=k, exact_end=exact_end, hamming=hamming, min_size=sizes[0], max_size=sizes[1])
    )
    expected = {"pair1": naive.products(records, forward, reverse, k, exact_end, sizes, hamming, circular)}
    for role, primer in (("forward", forward), ("reverse", reverse)):
        alone = naive.products(records, primer, primer, k, exact_end, sizes, hamming, circular)
        expected[f"pair1:{role}+{role}"] = {product for product in alone if product[1] == "+"}
    for name, products in expected.items():
        hits = [hit for hit in found if hit.query == name]
        assert sorted((hit.target, hit.strand, hit.target_start, hit.target_end, hit.edits) for hit in hits) == sorted(
            products
        )
        assert [hit.edits for hit in hits] == sorted(hit.edits for hit in hits)
    for hit in found:
        product = (dict(records)[hit.target] * 3)[hit.target_start : hit.target_end]
        assert hit.sequence == (product if hit.strand == "+" else reverse_complement(product))
        assert max(hit.primer_edits) <= k


def test_each_primer_s_edits_and_the_exact_end(database):
    forward, reverse = "GATTCAGCTTGACCATGCAA", "CCTAGGTTACAGATCGGTCA"
    insert = sequence(random.Random(0), 50)
    db = database(
        [("chr", reverse_complement("TTT" + forward[:-1] + "C" + insert + reverse_complement(reverse) + "TTT"))]
    )
    (hit,) = db.pcr(("amplicon", forward, reverse), k=1, hamming=True)
    assert (hit.query, hit.strand, hit.primer_edits, hit.cigar) == ("amplicon", "-", (1, 0), "20M50N20M")
    assert not list(db.pcr((forward, reverse), k=1, exact_end=1, hamming=True))
    assert not list(db.pcr((forward, reverse), k=1, strand="plus"))


def test_one_primer_twice_gives_each_product_once(database):
    primer = "GATTCAGCTTGACC"
    assert len(list(database([("chr", primer + "AAAA" + reverse_complement(primer))]).pcr((primer, primer)))) == 1


def test_a_pair_with_too_many_products_is_refused_and_the_next_answered(database):
    db = database([("chr", "A" * 1500 + "T" * 1500 + "GATTCAGCTTCCAAGGCTCTAC")])
    results = db.pcr([("runs", "AAAAAA", "AAAAAAA"), ("good", "GATTCAGC", "GTAGAGCC")])
    assert next(results).query == "good"
    with pytest.raises(InputError, match="'runs' has over 1,048,576"):
        next(results)


@pytest.mark.parametrize(
    ("table", "name"),
    [
        ('Rev primer,note,Name,forward\nGTAGAGCC,x,"a;b",GATT CAGC\n', "a;b"),
        ("gene\tF\tR\tTm\nlacZ\tGATTCAGC\tGTAGAGCC\t60\n", "lacZ"),
        ("id\tleft\tright\n\tGATTCAGC\tGTAGAGCC\n", "pair1"),
    ],
)
def test_a_heading_says_which_column_is_which(database, tmp_path, table, name):
    (tmp_path / "pairs.csv").write_text(table)
    results = database([("chr", "GATTCAGCTTCCAAGGCTCTAC")]).pcr(tmp_path / "pairs.csv")
    assert ([(hit.query, hit.strand) for hit in results], results.notices) == ([(name, "+")], [])


TEXT = sequence(random.Random(3), 900)
FORWARD, REVERSE = TEXT[100:120], reverse_complement(TEXT[380:400])


def spans(results):
    return [(hit.target_start, hit.target_end) for hit in results]


@pytest.mark.parametrize(
    ("start", "inside"), [(100, True), (200, True), (380, True), (99, False), (381, False), (600, False)]
)
@pytest.mark.parametrize("turn", [0, 250])
def test_a_probe_must_bind_within_the_product(database, start, inside, turn):
    db, probe = database([("c", TEXT[turn:] + TEXT[:turn])], circular=["c"]), TEXT[start : start + 20]
    first = (100 - turn) % 900
    for written in (probe, reverse_complement(probe)):
        results = db.pcr((FORWARD, REVERSE, written))
        assert spans(results) == [(first, first + 300)] * inside
        assert len(results.notices) == (not inside)


def test_only_the_ends_of_tailed_primers_bind(database):
    tailed = ("a", "GGGGGGG" + FORWARD, "CCC" + REVERSE)
    for text, span in ((TEXT, (100, 400)), (reverse_complement(TEXT), (500, 800))):
        db = database([("c", text)])
        assert spans(db.pcr(tailed)) == []
        (hit,) = db.pcr(tailed, anneal=20, k=1, exact_end=3)
        assert (spans([hit]), hit.query_start, hit.query_end, hit.query_length, hit.edits) == ([span], 7, 47, 50, 0)


def test_no_product_is_longer_than_its_circle(database):
    db = database([("c", TEXT)], circular=["c"])
    assert spans(db.pcr((TEXT[100:120], reverse_complement(TEXT[80:100])))) == [(100, 1000)]
    assert spans(db.pcr((TEXT[100:120], reverse_complement(TEXT[90:110])))) == []


def test_inosine_and_a_consensus(database):
    code = {"A": "R", "G": "R", "C": "Y", "T": "Y"}[TEXT[110]]
    db = database([("c", TEXT[:110] + code + TEXT[111:])])
    primers = (f"5'-{FORWARD[:2]}II{FORWARD[4:]}-3'", f"{REVERSE[:-2]}*{REVERSE[-2:]}")
    assert spans(db.pcr(primers)) == []
    assert spans(db.pcr(primers, ambiguous_targets=True)) == [(100, 400)]


def test_a_primer_with_itself_shows_only_where_it_has_products(command, database, tmp_path):
    database([("c", TEXT[:600] + reverse_complement(FORWARD))])
    words = ("pcr", tmp_path / "db0.trawl", FORWARD, REVERSE)
    for more in (["--count"], ["--format", "sam"], ["--format", "blast7"]):
        out = command(*words, *more).out
        assert "pair1:forward+forward" in out
        assert "reverse+reverse" not in out
