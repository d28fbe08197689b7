"""Matrices and E-values, against published values, BLAST+'s own output, and chance."""

import random

import numpy as np
import pytest
from Bio.Align import substitution_matrices
from Bio.Data import CodonTable
from scoring_matrices import ScoringMatrix

from making import DNA as BASES
from making import PROTEIN as RESIDUES
from making import sequence
from seqtrawl import InputError
from seqtrawl_common.alphabets import DNA, PROTEIN
from seqtrawl_common.genetic_codes import GENETIC_CODES, codons
from seqtrawl_common.jobs import Job, Queries, Stopper
from seqtrawl_common.options import SearchOptions
from seqtrawl_server.engines.shared.results import Cancelled
from seqtrawl_server.scoring import simulation
from seqtrawl_server.scoring.matrices import background, derive_pam
from seqtrawl_server.scoring.schemes import scheme_for
from seqtrawl_server.scoring.simulation import simulate


@pytest.mark.parametrize(
    ("alphabet", "options", "published"),
    [
        (PROTEIN, {}, (0.318, 0.134, 0.401)),
        (PROTEIN, {"matrix": "BLOSUM45"}, (0.229, 0.0926, 0.251)),
        (PROTEIN, {"matrix": "blosum80"}, (0.343, 0.177, 0.657)),
        (PROTEIN, {"matrix": "PAM30"}, (0.340, 0.283, 1.75)),
        (PROTEIN, {"matrix": "PAM250"}, (0.225, 0.0870, 0.222)),
        (DNA, {}, (0.634, 0.408, 0.912)),
        (DNA, {"match": 1, "mismatch": -3}, (1.374, 0.711, 1.31)),
        (DNA, {"match": 5, "mismatch": -4}, (0.192, 0.176, 0.357)),
        (DNA, {"match": 2, "mismatch": -4}, (1.33 / 2, 0.621, 1.12)),
    ],
)
def test_ungapped_parameters(alphabet, options, published):
    assert scheme_for(alphabet, SearchOptions(ungapped=True, **options)).statistics[:3] == pytest.approx(
        published, rel=0.005
    )


@pytest.mark.parametrize(("alphabet", "options"), [(PROTEIN, {}), (DNA, {"match": 5, "mismatch": -4})])
def test_simulated_parameters_are_near_the_published(alphabet, options):
    scheme = scheme_for(alphabet, SearchOptions(**options))
    simulated = simulate(scheme.matrix, background(alphabet), scheme.costs, scheme.ungapped)
    assert simulated.lambda_ == pytest.approx(scheme.statistics.lambda_, rel=0.04)
    assert 0.5 < simulated.k / scheme.statistics.k < 2


@pytest.mark.parametrize("distance", [40, 120, 250, 400])
def test_derived_pam_is_ncbi_s_within_rounding(distance):
    derived, published = derive_pam(distance), ScoringMatrix.from_name(f"PAM{distance}")
    differences = np.array([score - published[pair] for pair, score in derived.items()])
    assert np.abs(differences).max() <= 2
    assert (differences == 0).mean() > 0.85


def test_rare_residues_score_as_in_blast():
    matrix, code = scheme_for(PROTEIN, SearchOptions()).matrix, PROTEIN.code
    pairs = {"UC": 9, "UU": 9, "OA": -1, "XX": -1, "JI": 3, "BN": 4, "ZQ": 4, "**": 1, "*A": -4}
    assert {pair: matrix[code(pair[0]), code(pair[1])] for pair in pairs} == pairs


def test_a_matrix_file_scores_like_its_name(database, world, tmp_path):
    path = tmp_path / "mine.mat"
    path.write_text(
        "# mine\n" + format(substitution_matrices.load("BLOSUM62"), "%4d").partition("\n   ")[2].join(["   ", ""]),
        "utf-16",
    )
    db, options = database(world.proteins.items()), {"evalue": 1e-20, "gap_open": 11, "gap_extend": 1}
    named, mine = list(db.search(world.enzyme, **options)), list(db.search(world.enzyme, matrix=path, **options))
    assert [(hit.target, hit.score, hit.cigar) for hit in mine] == [(hit.target, hit.score, hit.cigar) for hit in named]
    assert mine[0].bit_score == pytest.approx(named[0].bit_score, rel=0.04)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"match": 3, "mismatch": -1}, r"expected score of two random letters is \+0.000"),
        ({"gap_open": 0, "gap_extend": 1}, "gaps are so cheap"),
        ({"matrix": "BLOSUM62"}, "protein matrix"),
        ({"matrix": "BLOSUM63"}, "no matrix's name"),
        ({"matrix": "A C\nA 1 -1\nC -1 x\n"}, "line 3"),
        ({"matrix": "A C\nA 1 -1\nC -1 1\n"}, "no row for G"),
    ],
)
def test_bad_scoring_is_refused(database, options, cause):
    with pytest.raises(InputError, match=cause):
        list(database([("chr", "ACGT")]).search("ACGTACGT", **options))


@pytest.mark.parametrize(
    ("letters", "options"), [(RESIDUES, {}), (RESIDUES, {"matrix": "PAM135"}), (BASES, {"match": 3, "mismatch": -5})]
)
def test_one_chance_hit_a_query_at_an_e_value_of_one(database, letters, options):
    rng, alphabet = random.Random(0), DNA if letters == BASES else PROTEIN
    weights = [background(alphabet)[alphabet.code(letter)] for letter in letters]
    records = [(f"r{n}", "".join(rng.choices(letters, weights, k=400))) for n in range(700)]
    hits = database(records[:500]).search(
        records[500:], evalue=1, sensitivity="exhaustive", no_composition=True, strand="plus", **options
    )
    assert 0.5 < len(list(hits)) / 200 < 1.5


def test_composition_takes_the_significance_from_biased_pairs_only(database):
    rng = random.Random(0)
    biased, ordinary = (sequence(rng, 400, "SSSSTTAAQQ" + "DEGKLV") for _ in range(2)), sequence(rng, 100, RESIDUES)
    db, queries = database([("biased", next(biased)), ("ordinary", ordinary)]), [next(biased), ordinary]
    assert {hit.target for hit in db.search(queries, evalue=1e-4, sensitivity="exhaustive", no_composition=True)} == {
        "biased",
        "ordinary",
    }
    assert {hit.target for hit in db.search(queries, evalue=1e-4, sensitivity="exhaustive")} == {"ordinary"}


@pytest.mark.parametrize("sensitivity", ["default", "exhaustive"])
@pytest.mark.parametrize("letters", ["TTTTTTTTPPSEAK", "GGGGGGPPPAEK", "QQQQQQQHHPAS", "CCCCSSGP"])
def test_stretches_whose_expected_score_is_positive_are_significant_only_if_related(database, letters, sensitivity):
    rng = random.Random(0)
    query, stranger = sequence(rng, 800, letters), sequence(rng, 1500, letters)
    relative = "".join(rng.choice(letters) if rng.random() < 0.2 else letter for letter in query)
    db = database([("stranger", stranger), ("relative", relative)])
    hits = db.search(query, evalue=1e-8, sensitivity=sensitivity, mask="none")
    assert [(hit.target, hit.query_start - hit.target_start) for hit in hits] == [("relative", 0)]


@pytest.mark.parametrize("number", GENETIC_CODES)
def test_genetic_codes_are_biopython_s(number):
    table = CodonTable.unambiguous_dna_by_id[number]
    assert codons(number) == dict.fromkeys(table.stop_codons, "*") | table.forward_table


def test_a_simulation_ends_with_its_job(database, monkeypatch):
    def stopping(*arguments):
        pairs.append(len(arguments[5]))
        if len(pairs) == 3:
            stopper.stop()
        best_of_pairs(*arguments)

    pairs, stopper, best_of_pairs = [], Stopper(), simulation.best_of_pairs
    monkeypatch.setattr(simulation, "best_of_pairs", stopping)
    job = Job(SearchOptions(match=7, mismatch=-9, gap_open=13, gap_extend=6), stopper=stopper)
    with pytest.raises(Cancelled):
        list(database([("a", "ACGT" * 9)])._backend.run(job, [Queries(["q"], [b"ACGT" * 9])], here=True))
    assert sum(pairs) < 500
