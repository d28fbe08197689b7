import random
import re

import pytest
from Bio.Align import PairwiseAligner

from making import DNA, PROTEIN, awkward_records, gene, mutated, sequence, with_long_gaps
from naive import matching as naive
from seqtrawl import InputError
from seqtrawl_server.kernels.match.ends import BY_COST, BY_INDEX, BY_SCAN

pytestmark = pytest.mark.kernels


def draw_pattern(rng, letters, bounded, depth=0):
    """A pattern that cannot match nothing."""
    parts = []
    for number in range(rng.randint(2 if depth else 4, 3 if depth else 6)):
        kind = rng.random()
        if kind < 0.15 and depth < 2:
            atom = (
                "(" + "|".join(draw_pattern(rng, letters, bounded, depth + 1) for _ in range(rng.randint(1, 2))) + ")"
            )
        elif kind < 0.4:
            atom = rng.choice([".", f"[{sequence(rng, 2, letters)}]", f"[^{rng.choice(letters)}]"])
        else:
            atom = rng.choice(letters)
        repeats = ["?", "{2}", "{1,2}", "{,2}", "??", "{0,2}?"] + ([] if bounded else ["*", "+", "{2,}", "*?", "+?"])
        nested = atom.startswith("(") and depth
        parts.append(atom + (rng.choice(repeats) if number and not nested and rng.random() < 0.3 else ""))
    return "".join(parts)


def by_re(pattern, text):
    return [(found.start(1), found.end(1), 0, "") for found in re.finditer(f"(?=({pattern}))", text)]


def on_strand(find, text, strand):
    if strand == "+":
        return find(text)
    return [(len(text) - end, len(text) - start, *rest) for start, end, *rest in find(naive.reverse_complement(text))]


def places(hits):
    return [(hit.target, hit.strand, hit.target_start, hit.target_end, hit.edits, "") for hit in hits]


@pytest.mark.parametrize("seed", range(40))
def test_exact_hits_are_those_of_re(database, tune, seed):
    rng, protein = random.Random(seed), seed % 3 == 0
    letters = "LSDW" if protein else DNA
    records = awkward_records(rng, letters, letters, size=150)
    db = database(records, type="protein" if protein else "dna", shard_size=rng.choice([200, 10**6]))
    for _ in range(5):
        pattern = rng.choice(["{}", "{}", "{}", "^{}", "{}$", "{}(A|$)", "{}|" + letters]).format(
            draw_pattern(rng, letters, False)
        )
        expected = naive.in_order(
            records,
            lambda _, text, strand, p=pattern: on_strand(lambda t: by_re(p, t), text, strand),
            "+" if protein else "+-",
        )
        for tuning in ({"route": BY_COST}, {"route": BY_SCAN, "hits": 200}, {"route": BY_INDEX}):
            tune(**tuning)
            assert places(db.motif(pattern)) == expected, (pattern, tuning)


def language(tree, longest):
    """Every string of classes that a pattern, as `re` parses it, can match up to this length."""
    strings = {()}
    for kind, value in tree:
        if kind.name in ("MAX_REPEAT", "MIN_REPEAT"):
            body, power, options = language(value[2], longest), {()}, set()
            for count in range(min(value[1], longest) + 1):
                options |= power if count >= value[0] else set()
                power = {a + b for a in power for b in body if len(a + b) <= longest}
        elif kind.name in ("SUBPATTERN", "BRANCH"):
            options = set().union(
                *(language(branch, longest) for branch in ([value[3]] if kind.name == "SUBPATTERN" else value[1]))
            )
        else:
            members = (
                {chr(code) for _, code in value} if kind.name == "IN" else set() if kind.name == "ANY" else {chr(value)}
            )
            options = {(frozenset(set(DNA) - members if kind.name in ("ANY", "NOT_LITERAL") else members),)}
        strings = {a + b for a in strings for b in options if len(a + b) <= longest}
    return strings


def by_enumeration(strings, text, k):
    """(start, edits, gaps) of each start that no neighbour beats."""
    rows = [
        naive.matrix(string[::-1], text[::-1], lambda members, letter: letter in members)[-1][::-1]
        for string in strings
    ]
    best = [min(costs) for costs in zip(*rows, strict=True)]
    return [(at, *cost) for at, cost in enumerate(best) if cost[0] <= k and cost == min(best[max(at - 1, 0) : at + 2])]


@pytest.mark.parametrize("seed", range(30))
def test_approximate_hits_are_those_of_every_string_in_the_language(database, tune, seed):
    rng, k = random.Random(seed), 1 + seed % 2
    loop = f"({sequence(rng, 2)}|{rng.choice(DNA)}{sequence(rng, 2)})+" if seed % 3 == 0 else ""
    strings = range(99)
    while len(strings) > (90 if loop else 40):
        pattern = (
            (sequence(rng, 3) + loop + sequence(rng, 3)) if loop else draw_pattern(rng, DNA, True) + sequence(rng, 3)
        )
        strings = language(re._parser.parse(pattern), 18 + k if loop else 99)
    samples = [
        "".join(
            rng.choice(sorted(members)) for members in rng.choice(sorted(strings, key=lambda s: [sorted(m) for m in s]))
        )
        for _ in range(4)
    ]
    texts = [mutated(rng, sample, rng.randint(0, k + 1), DNA + "N") for sample in samples]
    records = (
        [(f"r{n}", text[:18]) for n, text in enumerate(texts)]
        if loop
        else [("a", texts[0]), ("b", "TC".join(texts[1:]))]
    )
    db = database(records, type="dna")
    expected = sorted((name, *hit) for name, text in records for hit in by_enumeration(strings, text, k))
    for route in (BY_SCAN, BY_INDEX):
        tune(route=route)
        found = list(db.motif(pattern, k=k, strand="plus"))
        assert sorted((hit.target, hit.target_start, hit.edits, hit.gaps) for hit in found) == expected, pattern
    turned = database([(name, naive.reverse_complement(text)) for name, text in records], type="dna").motif(
        pattern, k=k, strand="minus"
    )
    assert sorted((hit.target, hit.sequence, naive.reversed_cigar(hit.cigar)) for hit in turned) == sorted(
        (hit.target, hit.sequence, hit.cigar) for hit in found
    )


@pytest.mark.parametrize("k", [0, 1, 2])
def test_the_index_finds_what_the_scan_finds(database, tune, k):
    rng = random.Random(k)
    sites = [
        mutated(
            rng,
            f"CW{sequence(rng, rng.randint(2, 4), PROTEIN)}CHDE{rng.choice('LIF')}MYKH",
            rng.randint(0, 3),
            PROTEIN + "X",
        )
        for _ in range(60)
    ]
    db = database([(f"p{n}", sequence(rng, rng.randint(0, 9000), PROTEIN) + site) for n, site in enumerate(sites)])
    results = []
    for route in (BY_SCAN, BY_INDEX, BY_COST):
        tune(route=route)
        results.append(list(db.motif("C-W-x(2,4)-C-H-x-E-[LIF]-M-{P}-K-H.", k=k)))
    assert len(results[0]) > 10
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize(
    ("prosite", "regex"),
    [
        ("N-{P}-[ST]-{P}.", "N[^P][ST][^P]"),
        ("<M-x(2,4)-[ST](2)", "^M.{2,4}[ST]{2}"),
        ("[KN]-x-S-T>", "[KN].ST$"),
        ("S-T-[P>]", "ST(P|$)"),
        ("N-x(3)-PS", "N...PS"),
    ],
)
def test_prosite_syntax(database, prosite, regex):
    rng = random.Random(0)
    records = [(f"p{n}", sequence(rng, 12, "MNPST")) for n in range(600)]
    expected = naive.in_order(records, lambda _, text, strand: by_re(regex, text), "+")
    assert expected
    assert places(database(records, type="protein").motif(prosite)) == expected


@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize("pattern", ["K-D-E-L>", "K-x(3)>", "K-D-[L>]", "D-E-{K}", "KD.*", "KD.+?$"])
def test_stops_at_the_end_of_a_protein_are_no_residues(database, tune, pattern, k):
    rng = random.Random(0)
    plain = [(f"p{n}", sequence(rng, 9, "KDEL") + rng.choice(["KDEL", "KDE", "KD"])) for n in range(30)]
    starred = database([(name, text + "*" * rng.randint(1, 2)) for name, text in plain], type="protein")
    expected = [hit[:5] for hit in places(database(plain, type="protein").motif(pattern, k=k))]
    assert expected
    for route in (BY_SCAN, BY_INDEX):
        tune(route=route)
        assert [hit[:5] for hit in places(starred.motif(pattern, k=k))] == expected


@pytest.mark.parametrize(
    ("pattern", "hits"),
    [
        ("KDEL$", ["end KDEL"]),
        (r"KDEL\*$", ["end KDEL*"]),
        ("KDEL[A*]", ["end KDEL*", "inner KDEL*"]),
        ("KDEL.", ["inner KDEL*"]),
    ],
)
def test_a_stop_in_the_pattern_or_within_a_protein(database, tune, pattern, hits):
    db = database([("end", "MFKDEL*"), ("inner", "MFKDEL*PW"), ("stops", "**")], type="protein")
    for route in (BY_SCAN, BY_INDEX):
        tune(route=route)
        assert [f"{hit.target} {hit.sequence}" for hit in db.motif(pattern)] == hits


def test_in_six_frames_a_protein_ends_at_any_stop(database):
    text = gene("MKDELW") + gene("KDEL") + "TAA" + gene("MW")
    db = database([("plus", text), ("minus", naive.reverse_complement(text))], translated=True)
    assert [hit[:4] for hit in places(db.motif("K-D-E-L>"))] == [("plus", "+", 18, 30), ("minus", "-", 9, 21)]


@pytest.mark.parametrize("seed", range(6))
def test_gaps_are_in_the_fewest_runs(database, seed):
    rng, letters = random.Random(seed), ["AC", "ACG", DNA][seed % 3]
    word = sequence(rng, 30, letters)
    db = database([(f"r{n}", with_long_gaps(rng, word, 2, letters)) for n in range(12)], type="dna")
    found = list(db.motif(word, k=6))
    assert any(hit.gaps > hit.gap_opens for hit in found)
    oracle = PairwiseAligner(match_score=0, mismatch_score=-10_000, open_gap_score=-10_101, extend_gap_score=-10_100)
    for hit in found:
        assert 10_000 * hit.edits + 100 * hit.gaps + hit.gap_opens == -oracle.score(word, hit.sequence)
        steps = "".join(kind * int(size) for size, kind in re.findall(r"(\d+)(\D)", hit.cigar))
        rows, columns = iter(word), iter(hit.sequence)
        for kind in steps if hit.strand == "+" else steps[::-1]:
            pair = "-" if kind == "D" else next(rows), "-" if kind == "I" else next(columns)
            assert (pair[0] == pair[1]) == (kind == "=")


def test_iupac_codes_are_classes_and_unknown_letters_match_nothing(database):
    db = database([("chr", "CCGAATCCCGANTCCCGAGTC")])
    assert [hit.target_start for hit in db.motif("GANTC", strand="plus")] == [2, 16]
    assert [hit.target_start for hit in db.motif("GA.TC", strand="plus")] == [2, 16]


def test_a_lazy_repeat_stops_early_in_a_long_record(database):
    text = sequence(random.Random(0), 30_000)
    pattern = "ATG(...)*?(TAA|TAG|TGA)"
    found = database([("chr", text)]).motif(pattern, strand="plus")
    assert [(hit.target_start, hit.target_end) for hit in found] == [hit[:2] for hit in by_re(pattern, text)]


@pytest.mark.parametrize("pattern", ["GATT.{2,5}CAGG", "GATTA+C+AGG"])
def test_across_the_origin(database, pattern):
    ring = "ACCAGG" + "T" * 200 + "GATTAA"
    db = database([("ring", ring), ("line", ring)], circular=["ring"])
    assert [(hit.target, hit.target_start, hit.target_end, hit.sequence) for hit in db.motif(pattern)] == [
        ("ring", 206, 218, "GATTAAACCAGG")
    ]


def test_a_protein_motif_in_six_frames(database):
    db = database([("chr", "AC" + naive.reverse_complement(gene("MWCAACHE")))], translated=True)
    (hit,) = db.motif("W-C-x(2,3)-C-H-E")
    assert (hit.target_frame, hit.target_start, hit.target_end, hit.sequence) == (-1, 2, 23, "WCAACHE")


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("(A{900}){900}", "810,000 positions .* limit is 1,000"),
        ("A{99999999999999999999}", "limit of 1,000"),
        ("(" * 60 + "A" + ")" * 60, "nested deeper than the limit of 50"),
        ("A*", "would match everywhere"),
        ("AC(GT", r"no '\)' to close a group at character 6"),
        ("AC)", "closes nothing at character 3"),
        ("A[CG", "no ']'"),
        ("A{3,2}", "lower count first"),
        ("A(?=C)", "not supported"),
        ("A++", "nothing to repeat"),
        ("A-[CG-T", "element 2"),
        ("AC7", "'7', which is not a letter"),
    ],
)
def test_bad_patterns(database, pattern, cause):
    with pytest.raises(InputError, match=cause):
        list(database([("chr", "ACGT")]).motif(pattern, type="dna", syntax="prosite" if pattern == "A-[CG-T" else None))
