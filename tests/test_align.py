import itertools
import math
import random
import re
from xml.etree import ElementTree

import edlib
import parasail
import pytest
from Bio.Align import PairwiseAligner, substitution_matrices
from Bio.Seq import Seq

import seqtrawl
from making import DNA, PROTEIN, fasta, mutated, sequence, written
from naive.matching import reverse_complement
from seqtrawl import Aligner, InputError
from seqtrawl_common.formats import formats_for
from seqtrawl_server.engines.align import affine, boxes, metrics

MODES = ("global", "local", "semiglobal", "infix", "overlap")


def linear(match, mismatch, gap, **more):
    return Aligner(match=match, mismatch=mismatch, gap_open=0, gap_extend=-gap, **more)


def biopython(mode, options, function=None):
    """Its first sequence is our target, and its insertions are ours."""
    peer = PairwiseAligner(mode="local" if mode == "local" else "global")
    if "matrix" in options:
        peer.substitution_matrix = substitution_matrices.load(options["matrix"])
    else:
        peer.match_score, peer.mismatch_score = options["match"], options["mismatch"]
    if function:
        peer.gap_score = lambda start, length: -function(length)
        return peer
    peer.open_gap_score, peer.extend_gap_score = -options["gap_open"] - options["gap_extend"], -options["gap_extend"]
    free = {"semiglobal": "end_gap", "infix": "end_deletion", "overlap": "left_insertion right_deletion"}
    for name in free.get(mode, "").split():
        setattr(peer, f"{name}_score", 0)
    return peer


def rescored(alignment, query, target, options, function=None):
    upper, lower = alignment.query_row, alignment.target_row
    assert upper.replace("-", "") == query[alignment.query_start : alignment.query_end]
    assert lower.replace("-", "") == target[alignment.target_start : alignment.target_end]
    kinds = ["D" if a == "-" else "I" if b == "-" else "M" for a, b in zip(upper, lower, strict=True)]
    assert alignment.cigar == "".join(f"{len(list(run))}{kind}" for kind, run in itertools.groupby(kinds))
    matrix = substitution_matrices.load(options["matrix"]) if "matrix" in options else None
    pairs = [(a, b) for a, b in zip(upper, lower, strict=True) if "-" not in (a, b)]
    score = sum(matrix[a, b] if matrix is not None else options["match" if a == b else "mismatch"] for a, b in pairs)
    function = function or (lambda length: options["gap_open"] + length * options["gap_extend"])
    return score - sum(function(len(gap)) for gap in re.findall("-+", upper + " " + lower))


def draw(rng, size):
    letters = rng.choice([DNA, DNA, "AC", PROTEIN])
    query = sequence(rng, rng.randint(1, size), letters)
    cut = rng.randrange(len(query))
    kin = mutated(
        rng, query[:cut] + query[cut + rng.randrange(len(query) - cut) // 4 :], rng.randint(0, size // 8), letters
    )
    target = rng.choice(
        [kin, kin, kin[len(kin) // 2 :] + sequence(rng, size // 3, letters), sequence(rng, size, letters)]
    )
    match, mismatch = rng.choice([(2, -3), (1, -1), (1, 0), (5, -4), (1, -0.33), (300, -200)])
    options = {"matrix": "BLOSUM62"} if letters == PROTEIN else {"match": match, "mismatch": mismatch}
    gap_open, gap_extend = rng.choice([(0, 1), (5, 2), (11, 1), (0, 0), (3, 0), (2.5, 0.5), (200, 90)])
    return *rng.sample([query, target], 2), options | {"gap_open": gap_open, "gap_extend": gap_extend}


def check(mode, query, target, options):
    aligner, expected = Aligner(mode=mode, **options), biopython(mode, options).score(target, query)
    assert aligner.score(query, target) == pytest.approx(expected)
    if (found := aligner.align(query, target)) is None:
        assert expected == 0
        return
    assert found.score == pytest.approx(expected) == rescored(found, query, target, options)
    left = (found.query_start, found.target_start)
    right = (len(query) - found.query_end, len(target) - found.target_end)
    left_out = {"global": left + right, "infix": (left[0], right[0]), "overlap": (left[1], right[0]), "local": ()}
    assert not any(left_out.get(mode, (min(left), min(right))))


def rows(alignments):
    return sorted((one.query_row, one.target_row) for one in alignments)


def test_textbook_examples():
    assert (linear(1, 0, 0).score("ATTACG", "ATATCG"), linear(1, 0, 0).count("ATTACG", "ATATCG")) == (5, 3)
    assert linear(1, -0.33, -1).align("ATTACG", "ATATCG")[::5] == (3.34, "6M")
    found = linear(1, -0.33, -1, mode="local").align("GAGGTTGCTGAGAA", "ACTCTTCTTCCTTA")
    assert (found.score, found.query_row, found.target_row) == (4.34, "TTGCTGA", "TTCCTTA")
    assert (
        linear(5, -4, -5).score("TGGATCGATA", "TGCATGCATA"),
        linear(5, -4, -5).count("TGGATCGATA", "TGCATGCATA"),
    ) == (26, 2)
    for aligner in (linear(1, 0, 0), Aligner(metric="lcs")):
        assert (
            aligner.score("AJCJNRCKCRBP", "ABCNJROCLCRPM") == aligner.align("AJCJNRCKCRBP", "ABCNJROCLCRPM").score == 8
        )
    found = list(
        Aligner(matrix="BLOSUM62", gap_open=0, gap_extend=5).all_optimal("GGPGAGSLQPLALEGSL", "GSPGDLQTLALEVAR")
    )
    assert sorted((one.score, one.target_row) for one in found) == [
        (30, "GSP--GDLQTLALEVAR"),
        (30, "GSPG--DLQTLALEVAR"),
    ]
    assert linear(5, -4, -1, mode="local").score("GACTAC", "CTA") == 15
    pair = "GCGCATGGATTGAGCGA", "TGCGCCATGGATGAGCA"
    assert (linear(1, -1, -2).score(*pair), linear(1, -1, -2).count(*pair)) == (7, 4)
    assert Aligner(matrix="PAM250", gap_open=100).align("QMFTR", "EMLKF")[::5] == (6, "5M")


@pytest.mark.kernels
@pytest.mark.parametrize("mode", MODES)
def test_scores_and_paths_equal_biopythons(mode):
    rng = random.Random(mode)
    for _ in range(250):
        check(mode, *draw(rng, rng.choice([3, 20, 150])))


@pytest.mark.kernels
@pytest.mark.parametrize("mode", MODES)
def test_bands_strips_and_linear_space_change_no_score(mode, monkeypatch):
    rng = random.Random(mode)
    for module, name, value in (
        (affine, "WHOLE_SCORE_CELLS", 0),
        (affine, "WHOLE_PATH_CELLS", 0),
        (affine, "FIRST_REACH", 1),
    ):
        monkeypatch.setattr(module, name, value)
    for size in [10, 40, 200] * 40 + [5000] * 5:
        monkeypatch.setattr(boxes, "TRACED_CELLS", rng.choice([1, 8]) * size * (1 + size // 100))
        check(mode, *draw(rng, size))


@pytest.mark.kernels
@pytest.mark.vectors
@pytest.mark.parametrize("mode", ["local", "global"])
@pytest.mark.parametrize("match", [5, 40_000])
def test_one_gap_may_cross_any_number_of_lanes(mode, match):
    """Lazy F, in 8, 16 and 32 bits. Random pairs seldom have a gap over half their length."""
    options = {"match": match, "mismatch": -match, "gap_open": 3, "gap_extend": 0}
    for gap in range(1, 180):
        check(mode, "AAAACCCC", "AAAA" + "G" * gap + "CCCC", options)


@pytest.mark.parametrize("length", [6000, 30_000])
def test_a_local_pair_gets_a_band_only_if_it_is_alike(length, monkeypatch):
    rng, bands, best_end = random.Random(length), [], affine.best_end

    def noting(query, target, matrix, gap_open, gap_extend, low, high, *more):
        bands.extend([high - low < length] if query.size == length else [])
        return best_end(query, target, matrix, gap_open, gap_extend, low, high, *more)

    monkeypatch.setattr(affine, "best_end", noting)
    query, other, middle = sequence(rng, length), sequence(rng, length), length // 2
    cases = [(other, False), (mutated(rng, query, length // 50), True)]
    if length > 20_000:  # alike off the first band, and alike but for the middle
        cases += [(other[:400] + query[:-400], True), (query[:middle] + other[:300] + query[middle + 300 :], True)]
    for target, alike in cases:
        bands.clear()
        expected = parasail.sw_striped_32(query, target, 7, 2, parasail.matrix_create(DNA, 2, -3)).score
        assert Aligner(mode="local").score(query, target) == expected
        assert any(bands) == alike


def test_long_proteins_score_as_in_parasail():
    rng = random.Random(1)
    query = sequence(rng, 12_000, PROTEIN)
    for target in (mutated(rng, query, 300, PROTEIN), sequence(rng, 9000, PROTEIN), query[7000:] + query[:7000]):
        for mode, peer in (
            ("global", parasail.nw_scan_32),
            ("local", parasail.sw_scan_32),
            ("semiglobal", parasail.sg_scan_32),
        ):
            assert Aligner(mode=mode).score(query, target) == peer(query, target, 12, 1, parasail.blosum62).score


@pytest.mark.kernels
def test_metrics_equal_edlib_and_biopython(monkeypatch):
    rng = random.Random(2)
    monkeypatch.setattr(metrics, "FIRST_REACH", 2)
    for size in [2, 40, 600, 1500] * 25:
        query, target, _ = draw(rng, size)
        unit = {"match": 0, "mismatch": -1, "gap_open": 0, "gap_extend": 1}
        for mode, theirs in (("global", "NW"), ("infix", "HW")):
            aligner, expected = Aligner(metric="edit", mode=mode), edlib.align(query, target, theirs)["editDistance"]
            assert (
                aligner.score(query, target) == expected == -rescored(aligner.align(query, target), query, target, unit)
            )
        common = {"match": 1, "mismatch": -9, "gap_open": 0, "gap_extend": 0}
        aligner, expected = Aligner(metric="lcs"), biopython("global", common).score(query, target)
        assert aligner.score(query, target) == expected == rescored(aligner.align(query, target), query, target, common)
        pairs = list(zip(query, target, strict=False))
        assert Aligner(metric="hamming").score(query[: len(pairs)], target[: len(pairs)]) == sum(
            a != b for a, b in pairs
        )


@pytest.mark.kernels
@pytest.mark.parametrize(("metric", "mode"), [("edit", "global"), ("edit", "infix"), ("lcs", "global")])
def test_by_a_metric_one_deletion_or_insertion_is_one_gap(metric, mode):
    rng, aligner = random.Random(0), Aligner(metric=metric, mode=mode)
    for size in [60, 700] * 10 + [20_000]:
        whole = sequence(rng, size)
        cut = whole[: size // 2] + whole[size // 2 + 5 :]
        assert re.fullmatch(r"\d+M5D\d+M", aligner.align(cut, whole).cigar)
        assert re.fullmatch(r"\d+M5I\d+M", aligner.align(whole, cut).cigar)


@pytest.mark.kernels
def test_of_the_fewest_edits_the_fewest_runs():
    rng, oracle = (
        random.Random(0),
        biopython("global", {"match": 0, "mismatch": -100, "gap_open": 1, "gap_extend": 100}),
    )
    for _ in range(50):
        query, target = (sequence(rng, rng.randint(1, 40), "ACG") for _ in range(2))
        found = Aligner(metric="edit").align(query, target)
        assert 100 * found.score + len(re.findall("[ID]", found.cigar)) == -oracle.score(query, target)


def test_b_z_and_j_are_letters_like_any_other():
    assert Aligner(metric="edit").score("BZJF", "DELF") == 3


def test_an_ambiguity_code_is_a_set_in_the_query_and_matches_nothing_in_the_target():
    for metric in ("edit", "hamming"):
        assert [
            Aligner(metric=metric).score(*pair) for pair in (("ARNT", "AGCT"), ("ARNT", "ACCT"), ("ANT", "ANT"))
        ] == [0, 1, 1]


@pytest.mark.kernels
@pytest.mark.parametrize("mode", ["global", "local"])
def test_gap_functions_equal_biopythons(mode):
    rng = random.Random(mode)
    functions = [
        lambda n: 2 + 1.5 * math.log(n),
        math.sqrt,
        lambda n: n * n / 2,
        lambda n: 1 + 4 * (n % 3 > 0),
        lambda n: min(3 * n, 7),
    ]
    for function in functions * 20:
        query, target, options = draw(rng, 24)
        options = {name: value for name, value in options.items() if not name.startswith("gap")}
        aligner = Aligner(mode=mode, gap_function=function, **options)
        expected = pytest.approx(biopython(mode, options, function).score(target, query), abs=1e-5)
        assert aligner.score(query, target) == expected
        assert (
            rescored(found, query, target, options, function) if (found := aligner.align(query, target)) else 0
        ) == expected


def test_gap_options_are_gap_functions():
    pair = "ACGTTGCATGCAAGGCTAGCTAGGATC", "ACGTTGCTAGCTAGATC"
    for options, function in (
        ({"gap_open": 1, "gap_extend": 0, "gap_log": 2}, lambda n: 1 + 2 * math.log(n)),
        ({"gap_costs": "4,6,6.5"}, lambda n: 4 if n == 1 else 5 + n / 2),
    ):
        assert Aligner(**options).align(*pair) == Aligner(gap_function=function).align(*pair)


@pytest.mark.parametrize("mode", MODES)
def test_all_optimal_alignments_are_counted_and_listed(mode):
    rng = random.Random(mode)
    for _ in range(150):
        query, target, options = draw(rng, 7)
        aligner, theirs = Aligner(mode=mode, **options), biopython(mode, options).align(target, query)
        found = list(aligner.all_optimal(query, target))
        assert len(set(found)) == len(found) == aligner.count(query, target)
        assert all(rescored(one, query, target, options) == pytest.approx(theirs.score) for one in found)
        if mode in ("global", "local") and options["gap_extend"]:
            assert rows(found) == sorted((one[1], one[0]) for one in theirs)
        elif options["gap_extend"] and theirs.score > 0:
            assert len(found) == len(theirs)


def test_astronomically_many_optima_are_counted_and_the_first_come_at_once():
    aligner = linear(1, -1, -1)
    assert aligner.count("A" * 120, "A" * 60) == math.comb(120, 60)
    assert len(list(itertools.islice(aligner.all_optimal("A" * 120, "A" * 60), 5))) == 5


def best_without(query, target, taken, options):
    best, cells = 0, {}
    for i, j in itertools.product(range(len(query)), range(len(target))):
        (above, inserting, _), (left, _, deleting), (corner, _, _) = (
            cells.get(place, (0, -1e9, -1e9)) for place in ((i - 1, j), (i, j - 1), (i - 1, j - 1))
        )
        paired = -1e9 if (i, j) in taken else corner + options["match" if query[i] == target[j] else "mismatch"]
        gaps = [
            max(gap, cell - options["gap_open"]) - options["gap_extend"]
            for gap, cell in ((inserting, above), (deleting, left))
        ]
        cells[i, j] = max(0, paired, *gaps), *gaps
        best = max(best, cells[i, j][0])
    return best


@pytest.mark.kernels
def test_each_of_the_k_best_is_the_best_without_the_earlier_pairs(monkeypatch):
    rng = random.Random(3)
    monkeypatch.setattr(boxes, "TRACED_CELLS", 200)
    for _ in range(25):
        unit, options = sequence(rng, 14), {"match": 2, "mismatch": -3, "gap_open": rng.choice([0, 2]), "gap_extend": 1}
        query, target, taken = mutated(rng, unit * 2, 3), mutated(rng, unit * 3, 5), set()
        found = Aligner(mode="local", **options).best(query, target, 5)
        assert len(found) == 5
        for one in found:
            assert one.score == rescored(one, query, target, options) == best_without(query, target, taken, options)
            i, j = one.query_start, one.target_start
            for a, b in zip(one.query_row, one.target_row, strict=True):
                assert "-" in (a, b) or (i, j) not in taken
                taken |= set() if "-" in (a, b) else {(i, j)}
                i, j = i + (a != "-"), j + (b != "-")


def test_a_matrix_file_may_be_fractional(tmp_path):
    (tmp_path / "m").write_text("  A C G T\nA 1.5 -1 -.25 -1\nC -1 1.5 -1 -.25\nG -.25 -1 1.5 -1\nT -1 -.25 -1 1.5\n")
    assert Aligner(matrix=tmp_path / "m").score(Seq("ACGT"), b"gcgt") == 4.25


@pytest.mark.parametrize(
    ("options", "sizes", "words"),
    [
        ({}, (2_000_000, 1_000_000), "limit is 2.7e\\+11.*`search`"),
        ({"gap_log": 1}, (5000, 5000), "limit is 16,777,216.*--gap-open"),
        ({"gap_costs": "1,2,9"}, (3000, 3000), "not concave.*limit"),
        ({"metric": "hamming"}, (5, 6), "equal lengths"),
        ({"match": 1000.0001}, (500, 500), "32 bits"),
        ({}, (5, 0), "second sequence has no letters"),
    ],
)
def test_what_is_too_large_is_refused(options, sizes, words):
    with pytest.raises(InputError, match=words):
        Aligner(**options).align("A" * sizes[0], "C" * sizes[1])


def test_the_command_gives_fractional_scores_counts_and_strands(command):
    scoring = "--match", 1, "--mismatch", -0.33, "--gap-open", 0, "--gap-extend", 1
    assert command("align", "ATTACG", "ATATCG", *scoring, "--format", "paf").rows == [
        ["query", "6", "0", "6", "+", "target", "6", "0", "6", "4", "6", "255", "NM:i:2", "AS:f:3.34", "cg:Z:6M"]
    ]
    assert "score 3.34" in command("align", "ATTACG", "ATATCG", *scoring).out
    assert command("align", "AAAC", "AAC", "--count").rows[1] == ["query", "target", "-1", "3"]
    assert command("align", "AAAC", "AAC", "--score-only", "--metric", "edit").rows[1] == ["query", "target", "1"]
    cut = command("align", "AAAC", "AAC", "--all-optimal", 2, "--format", "paf")
    assert (len(cut.rows), "more optimal alignments" in cut.err) == (2, True)
    hit = next(seqtrawl.align("GG" + reverse_complement("ACCATGCAA"), "TTACCATGCAAT", mode="local", strand="both"))
    assert (hit.strand, hit.query_start, hit.query_end, hit.target_start, hit.score, hit.evalue) == (
        "-",
        2,
        11,
        2,
        18,
        None,
    )


@pytest.mark.parametrize("format", formats_for("match"))
def test_every_format_is_the_same_through_the_daemon(format, address):
    queries, targets = fasta([("a", "ACGTTGCAAGT"), ("b", "A")]), fasta([("x", "TTACGTGCAAGTC"), ("y", "C")])
    for options in (
        {"mismatch": -30.5},
        {"mode": "infix", "mismatch": -30},
        {"mode": "local", "best": 2, "strand": "both"},
    ):
        text = written(seqtrawl.align(queries, targets, **options), format)
        assert "x" in text
        with seqtrawl.connect(address) as connection:
            assert written(connection.align(queries, targets, **options), format) == text


def test_a_dot_plot_has_the_path_and_keeps_names_as_text():
    rng = random.Random(4)
    query = sequence(rng, 500)
    plot = ElementTree.fromstring(written(seqtrawl.align(("<a&b>", query), query[:200] + query[260:]), "svg"))
    assert plot.find("{*}title").text == "<a&b> against target"
    points = plot.find(".//{*}polyline").get("points").split()
    assert (points[0], points[-1], len(set(points))) == ("0,0", "440,500", 4)
    assert "M100 100h1" in plot.find(".//{*}path").get("d")
