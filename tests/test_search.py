"""Scored search: exact where it says so, checkable always, and the same however it is run."""

import random

import numpy as np
import parasail
import pytest
from Bio.Align import substitution_matrices
from Bio.Seq import Seq

from making import DNA, PROTEIN, gene, mutated, sequence
from naive import scoring as naive
from naive.matching import frames, reverse_complement
from seqtrawl import InputError
from seqtrawl_common.alphabets import CODES
from seqtrawl_common.alphabets import PROTEIN as PROTEIN_ALPHABET
from seqtrawl_common.compiled import U8, U32, kernel
from seqtrawl_common.options import SearchOptions
from seqtrawl_indexer.translation import blank_text, record_starts
from seqtrawl_server.kernels.hits import KIND_BITS, KIND_MASK
from seqtrawl_server.kernels.search.gotoh import Rows, new_rows
from seqtrawl_server.kernels.search.pssm import GapCosts, Pssm
from seqtrawl_server.kernels.search.xdrop import MAX_BLOCK, Traceback, XDropTask, new_traceback, xdrop_align
from seqtrawl_server.scoring.schemes import scheme_for

pytestmark = pytest.mark.kernels
BLOSUM62 = substitution_matrices.load("BLOSUM62")
MODES = [
    {},
    {"sensitivity": "fast"},
    {"sensitivity": "sensitive"},
    {"sensitivity": "exhaustive"},
    {"seeding": "diagonals"},
]


def blosum62(a, b):
    return int(BLOSUM62[a][b])


def stretch(text, start, end, frame, turned=False):
    letters = reverse_complement(text[start:end]) if frame < 0 or turned else text[start:end]
    return str(Seq(letters).translate()) if frame else letters


def check(hit, query, target, score=blosum62, gap_open=11, gap_extend=1):
    """The hit's figures follow from its coordinates, its CIGAR and the sequences."""
    turned = hit.strand == "-" and not (hit.query_frame or hit.target_frame)
    upper = stretch(query, hit.query_start, hit.query_end, hit.query_frame, turned)
    lower = stretch(target, hit.target_start, hit.target_end, hit.target_frame)
    assert naive.replay(upper, lower, hit.cigar, score, gap_open, gap_extend) == (
        hit.score,
        hit.matches,
        (len(upper), len(lower)),
    )
    gaps = [length for length, kind in naive.operations(hit.cigar) if kind != "M"]
    assert (hit.gaps, hit.gap_opens, hit.mismatches) == (
        sum(gaps),
        len(gaps),
        len(list(naive.pairs(hit.cigar))) - hit.matches,
    )


def best_scores(hits):
    scores = {}
    for hit in hits:
        scores[hit.target] = max(scores.get(hit.target, 0), hit.score)
    return scores


def relatives(rng, query, letters, count=12):
    """From identical to lost in the noise, some with a long gap, amid flanks."""
    records = []
    for number in range(count):
        copy = mutated(rng, query, len(query) * number // 9, letters, 0.15)
        cut = rng.randrange(len(copy))
        copy = copy[:cut] + sequence(rng, rng.choice([0, 0, 70]), letters) + copy[cut:]
        records.append(
            (
                f"t{number}",
                sequence(rng, rng.choice([0, 40]), letters) + copy + sequence(rng, rng.choice([0, 300]), letters),
            )
        )
    return records


@kernel
def run_xdrop_align(
    text: U8, pssm: Pssm, costs: GapCosts, task: XDropTask, rows: Rows, traceback: Traceback, path: U32, cancel: U8
) -> tuple[int, int, int]:
    return xdrop_align(text, pssm, costs, task, rows, traceback, path, cancel)


@pytest.mark.parametrize("seed", range(40))
def test_x_drop_extension(seed):
    rng = random.Random(seed)
    query = sequence(rng, rng.randint(1, 90), PROTEIN[: rng.choice([2, 20])])
    target = mutated(rng, query, rng.randint(0, 30), PROTEIN) + sequence(rng, 40, PROTEIN)
    direction = rng.choice([1, -1])
    costs, x_drop = GapCosts(rng.choice([0, 5, 11]), rng.randint(1, 3)), rng.choice([5, 20, 40, 300])
    texts = []
    for letters in (query, target):
        starts = record_starts(np.array([len(letters)]))
        texts.append(blank_text(starts))
        texts[-1][starts[0] : starts[1] - 1] = list(PROTEIN_ALPHABET.encode(letters[::direction].encode()))
    scores = np.resize(scheme_for(PROTEIN_ALPHABET, SearchOptions()).matrix, CODES * CODES + 64)
    pssm = Pssm(texts[0], starts, texts[0].astype(np.int32) * CODES, scores, np.empty(0, np.uint8))
    firsts = [int(starts[0]) + (len(letters) - 1) * (direction < 0) for letters in (query, target)]
    path, task = np.empty(999, np.uint32), XDropTask(*firsts, direction, x_drop, 0, False)
    count, *used = run_xdrop_align(
        texts[1],
        pssm,
        costs,
        task,
        new_rows([np.int16, np.int32][seed % 2], MAX_BLOCK),
        new_traceback(),
        path,
        np.zeros(1, np.uint8),
    )
    score, _, replayed = naive.replay(
        query, target, "".join(f"{op >> KIND_BITS}{'MID'[op & KIND_MASK]}" for op in path[:count]), blosum62, *costs
    )
    assert (score, replayed) == (naive.best_extension(query, target, blosum62, *costs, x_drop), tuple(used))


@pytest.mark.parametrize("seed", range(10))
def test_exhaustive_protein_scores_are_parasail_s(database, seed):
    rng = random.Random(seed)
    query = sequence(rng, rng.choice([9, 60, 400]), PROTEIN)
    (gap_open, gap_extend) = rng.choice([(11, 1), (9, 2), (13, 1)])
    records = relatives(rng, query, PROTEIN) + [
        (f"noise{n}", sequence(rng, rng.randint(5, 200), PROTEIN)) for n in range(150)
    ]
    db = database(records, type="protein", shard_size=rng.choice([4000, 10**6]))
    hits = list(
        db.search(
            query,
            sensitivity="exhaustive",
            evalue=30,
            gap_open=gap_open,
            gap_extend=gap_extend,
            no_composition=True,
            type="protein",
        )
    )
    exact = {
        name: parasail.sw_scan_32(query, text, gap_open + gap_extend, gap_extend, parasail.blosum62).score
        for name, text in records
    }
    found = best_scores(hits)
    assert len(found) > 8
    assert found == {name: exact[name] for name in found}
    # A longer target needs a little more, so only those well above the weakest hit must be there.
    assert {name for name, score in exact.items() if score > min(found.values()) + 15} <= found.keys()
    for hit in hits:
        check(hit, query, dict(records)[hit.target], blosum62, gap_open, gap_extend)


@pytest.mark.parametrize("seed", range(6))
def test_exhaustive_dna_scores_are_parasail_s(database, seed):
    rng = random.Random(seed)
    query = sequence(rng, 300)
    (match, mismatch, gap_open, gap_extend) = [(2, -3, 5, 2), (1, -2, 2, 1), (5, -4, 10, 6)][seed % 3]
    records = [
        (name, reverse_complement(text) if rng.random() < 0.5 else text) for name, text in relatives(rng, query, DNA)
    ]
    records.append(("long", sequence(rng, 40_000) + mutated(rng, query, 60) + sequence(rng, 30_000)))
    hits = list(
        database(records).search(
            query, sensitivity="exhaustive", match=match, mismatch=mismatch, gap_open=gap_open, gap_extend=gap_extend
        )
    )
    scores = parasail.matrix_create("ACGT", match, mismatch)
    exact = {
        name: max(
            parasail.sw_scan_32(strand, text, gap_open + gap_extend, gap_extend, scores).score
            for strand in (query, reverse_complement(query))
        )
        for name, text in records
    }
    weakest = min(hit.score for hit in hits)
    assert best_scores(hits) == {name: score for name, score in exact.items() if score >= weakest}
    for hit in hits:
        check(hit, query, dict(records)[hit.target], naive.dna_scores(match, mismatch), gap_open, gap_extend)


@pytest.mark.parametrize("program", ["blastx", "tblastn", "tblastx"])
def test_exhaustive_translated_scores_are_parasail_s(database, program):
    rng = random.Random(0)
    protein = sequence(rng, 80, PROTEIN)
    query, records = protein, relatives(rng, protein, PROTEIN, 7)
    if program != "tblastn":
        query = "A" + reverse_complement(gene(protein))
    if program != "blastx":
        records = [
            (name, "CC"[: n % 3] + (reverse_complement(gene(text)) if n % 2 else gene(text)))
            for n, (name, text) in enumerate(records)
        ]
    db = database(records, translated=program != "blastx")
    hits = list(db.search(query, sensitivity="exhaustive", translate=program == "tblastx", evalue=1e-3))

    def readings(text):
        return [translation for _, translation in frames(text)] if set(text) <= set(DNA) else [text]

    exact = {
        name: max(
            parasail.sw_scan_32(a, b, 12, 1, parasail.blosum62).score for a in readings(query) for b in readings(text)
        )
        for name, text in records
    }
    assert best_scores(hits) == exact
    for hit in hits:
        check(hit, query, dict(records)[hit.target])


@pytest.mark.parametrize("seed", range(5))
def test_each_further_exhaustive_alignment_is_the_best_that_shares_no_pair(database, seed):
    rng = random.Random(seed)
    domain = sequence(rng, 30, PROTEIN)
    query, target = (
        "".join(mutated(rng, domain, 6, PROTEIN) + sequence(rng, 9, PROTEIN) for _ in range(copies))
        for copies in (2, 3)
    )
    hits = list(database([("t", target)]).search(query, sensitivity="exhaustive", evalue=1e-3, no_composition=True))
    taken = set()
    assert len(hits) >= 3
    for hit in hits:
        assert hit.score == naive.best_local(query, target, blosum62, 11, 1, taken)
        taken |= set(naive.pairs(hit.cigar, hit.query_start, hit.target_start))
    assert naive.best_local(query, target, blosum62, 11, 1, taken) < hits[-1].score


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("letters", [DNA, PROTEIN], ids=["dna", "protein"])
def test_close_relatives_get_their_best_alignment_whatever_the_shards(database, mode, letters):
    rng = random.Random(1)
    query = sequence(rng, 500, letters)
    records = [
        (f"close{n}", sequence(rng, 50 * n, letters) + mutated(rng, query, 15 * n, letters, 0.1)) for n in range(5)
    ]
    records += [*relatives(rng, query, letters), ("unknown", mutated(rng, query, 50, "NX"[letters != DNA], 0))]
    records += [(f"noise{n}", sequence(rng, 400, letters)) for n in range(200)]
    hits = list(database(records).search(query, evalue=100, **mode))
    score, costs = (naive.dna_scores(), (5, 2)) if letters == DNA else (blosum62, (11, 1))
    scores = parasail.matrix_create("ACGT", 2, -3) if letters == DNA else parasail.blosum62
    for name, text in records[:5]:
        assert best_scores(hits)[name] == parasail.sw_scan_32(query, text, sum(costs), costs[1], scores).score
    taken = set()
    for hit in hits:
        if hit.target != "unknown":
            check(hit, query, dict(records)[hit.target], score, *costs)
        start = hit.query_start if hit.strand == "+" else len(query) - hit.query_end
        own = {(hit.target, hit.strand, *pair) for pair in naive.pairs(hit.cigar, start, hit.target_start)}
        assert not own & taken
        taken |= own
    for shard_size in (700, 30_000):
        assert (
            list(
                database(records, shard_size=shard_size).search(
                    [("other", query[::-1]), ("query", query)], evalue=100, **mode
                )
            )[-len(hits) :]
            == hits
        )


def test_the_best_targets_do_not_depend_on_the_cap(database, world):
    db = database([*world.proteins.items(), ("twin", world.proteins["p1"])])
    everything = list(db.search(world.enzyme, mask="none"))
    targets = list(dict.fromkeys(hit.target for hit in everything))
    assert targets[:3] == ["p0", "p1", "twin"]
    for cap in range(1, len(targets) + 1):
        results = db.search(world.enzyme, max_targets=cap, mask="none")
        assert list(results) == [hit for hit in everything if hit.target in targets[:cap]]
        assert results.cut == (cap < len(targets))


@pytest.mark.parametrize("mode", [{}, {"sensitivity": "exhaustive"}, {"seeding": "diagonals"}], ids=str)
def test_ungapped_hits_are_maximal_segment_pairs(database, mode):
    rng = random.Random(0)
    query = sequence(rng, 200, PROTEIN)
    target = mutated(rng, query[:120], 15, PROTEIN, 0) + "WW" + query[120:]
    hits = list(database([("t", target)]).search(query, ungapped=True, evalue=1e-5, **mode))
    assert [hit.gaps for hit in hits] == [0, 0]
    assert hits[0].score == naive.best_local(query, target, blosum62, 9999, 9999)


def test_an_alignment_longer_than_every_internal_stride_stays_whole(database):
    rng = random.Random(0)
    text = sequence(rng, 300_000)
    query = text[:40] + mutated(rng, text[40:-40], 1500) + text[-40:]
    (hit,) = database([("chr", "TT" + text)]).search(query, evalue=1e-20)
    assert (hit.query_start, hit.query_end, hit.target_start, hit.target_end) == (0, len(query), 2, 300_002)
    check(hit, query, "TT" + text, naive.dna_scores(), 5, 2)


def test_a_weak_alignment_beside_a_strong_one_is_not_swallowed(database):
    """The valley between them is shallower than the X-drop, and deeper than the weak one is high."""
    rng = random.Random(0)
    weak, strong = sequence(rng, 40), sequence(rng, 150)
    hits = database([("t", weak + "A" * 32 + strong)]).search(weak + "C" * 32 + strong, evalue=1e-9, mask="none")
    assert [hit.score // 20 for hit in hits] == [15, 4]


def test_short_queries_are_found_without_seeds(database, world):
    hits = database(world.proteins.items()).search(world.enzyme[50:56])
    assert ("p0", 50, 56) in [(hit.target, hit.target_start, hit.target_end) for hit in hits]
    text = world.genome["chr"]
    hit = next(database([("chr", text)]).search(text[100:110] + {"A": "C"}.get(text[110], "A") + text[111:121]))
    assert (hit.target_start, hit.target_end, hit.mismatches) == (100, 121, 1)


def test_masked_letters_do_not_seed_yet_are_aligned_through(database):
    rng = random.Random(0)
    query = sequence(rng, 60) + "CA" * 40 + sequence(rng, 60)
    db = database([("self", query), ("repeat", "CA" * 60)])
    results = db.search(query, evalue=1e-5)
    assert [(hit.target, hit.cigar) for hit in results] == [("self", "200M")]
    assert results.cut
    assert "masked words" in results.notices[0].message
    results = db.search(query, evalue=1e-5, mask="none")
    assert {hit.target for hit in results} == {"self", "repeat"}
    assert not results.cut
    assert next(db.search("CA" * 60)).cigar == "120M"


def test_lower_case_masks_only_when_asked(database):
    rng = random.Random(0)
    first, second = sequence(rng, 90), sequence(rng, 90)
    db = database([("first", first), ("second", reverse_complement(second))])
    assert {hit.target for hit in db.search(first + second.lower(), evalue=1e-9)} == {"first", "second"}
    assert {hit.target for hit in db.search(first + second.lower(), evalue=1e-9, mask="lower")} == {"first"}


@pytest.mark.parametrize("shard_size", [300, 10**6])
def test_over_frequent_words_are_counted_over_the_whole_database(database, shard_size):
    rng = random.Random(0)
    element, unique = sequence(rng, 60), sequence(rng, 60)
    db = database([*((f"copy{n}", element + "N" * 30) for n in range(20)), ("unique", unique)], shard_size=shard_size)
    for cap, targets in ((19, 1), (20, 21), (0, 21)):
        results = db.search(element + unique, evalue=1e-9, max_word_count=cap, mask="none")
        assert len({hit.target for hit in results}) == targets
        assert results.cut == (targets == 1)


def test_strands(database, world):
    db = database(world.genome.items(), translated=True)
    for query in (world.enzyme, gene(world.enzyme)):
        both = list(db.search(query, evalue=1e-9))
        assert {hit.strand for hit in both} == {"+", "-"}
        for strand, sign in (("plus", "+"), ("minus", "-")):
            assert list(db.search(query, evalue=1e-9, strand=strand)) == [hit for hit in both if hit.strand == sign]


def test_another_genetic_code(database):
    protein = "MKWHEYFDQCWWIKRWNPWGHWTSAWLV"
    mitochondrial = gene(protein).replace("TGGTGG", "TGATGA")
    hit = next(database([("p", protein)]).search(mitochondrial, genetic_code=2))
    assert hit.matches == len(protein)
    db = database([("mt", mitochondrial)], translated=True, genetic_code=2)
    assert next(db.search(protein)).matches == len(protein)
    with pytest.raises(InputError, match="are in code 2"):
        list(db.search(protein, genetic_code=1))


def family_with_a_distant_branch(rng):
    """All share a third of their columns; the distant branch has drifted within each column's few residues."""
    columns = [rng.sample(PROTEIN, 3) if rng.random() < 0.45 else list(PROTEIN) for _ in range(170)]
    query = "".join(residues[0] for residues in columns)
    near = [
        (
            f"near{n}",
            "".join(
                residues[0] if rng.random() < 0.4 else rng.choice(residues[:3] if len(residues) == 3 else residues)
                for residues in columns
            ),
        )
        for n in range(40)
    ]
    far = [(f"far{n}", "".join(rng.choice(residues[1:]) for residues in columns)) for n in range(10)]
    return query, near + far + [(f"noise{n}", sequence(rng, 170, PROTEIN)) for n in range(100)]


def test_a_profile_finds_what_the_query_cannot_and_can_be_loaded_again(database):
    query, records = family_with_a_distant_branch(random.Random(0))
    db = database(records)

    def kinds(hits):
        targets = {hit.target for hit in hits}
        return [sum(name.startswith(kind) for name in targets) for kind in ("near", "far", "noise")]

    assert kinds(db.search(query, evalue=1e-4))[1:] == [0, 0]
    results = db.search(query, evalue=1e-4, iterations=20, keep_profiles=True, sensitivity="sensitive")
    hits = list(results)
    assert kinds(hits) == [40, 10, 0]
    assert list(db.search(query, evalue=1e-4, profile=results.profiles, sensitivity="sensitive")) == hits
    assert kinds(db.search(query, evalue=1e-4, profile=results.profiles, sensitivity="exhaustive")) == [40, 10, 0]
    with pytest.raises(InputError, match="has no profile"):
        list(db.search(query[1:], profile=results.profiles))
    with pytest.raises(InputError, match="--profile, line 3"):
        list(db.search(query, profile=">q\n\nA 1 2\n"))
