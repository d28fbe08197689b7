"""On real sequences: agreement with hundreds of BLAST+'s rows, and floors on what the heuristics find."""

import functools
import random
from collections import namedtuple

import pytest

import seqtrawl
from blast_examples import COLUMNS, EVALUE, FOLDER, PROGRAMS, targets
from making import DNA, PROTEIN, fasta, gene, mutated, sequence, written
from naive.matching import reverse_complement
from naive.splicing import introns

Row = namedtuple("Row", COLUMNS)
MODES = {name: {"sensitivity": name} for name in ("fast", "default", "sensitive", "exhaustive")}
MODES["diagonals"] = {"seeding": "diagonals"}
# Shares of the exhaustive search's HSPs, each a hit or two below what is found. Results are deterministic.
FLOORS = {
    "blastn": {"fast": 0.57, "default": 0.92, "sensitive": 0.97, "diagonals": 0.98},
    "blastp": {"fast": 0.62, "default": 0.96, "sensitive": 0.99, "diagonals": 0.99},
    "blastx": {"fast": 0.79, "default": 0.98, "sensitive": 0.97, "diagonals": 0.97},
    "tblastn": {"fast": 0.72, "default": 0.95, "sensitive": 0.97, "diagonals": 0.97},
}


def by_hsp(table):
    """The rows by their names, ends and raw score. Paths of equal score may differ between those."""
    return {tuple(fields[:7]): Row(*fields) for fields in map(str.split, table.splitlines())}


def blast_rows(program):
    return by_hsp((FOLDER / f"{program}.tsv").read_text())


@pytest.fixture(scope="module")
def records():
    return targets()


@pytest.fixture(scope="module")
def our_rows(records, tmp_path_factory):
    folder, databases = tmp_path_factory.mktemp("examples"), {}
    for name, some in records.items():
        (folder / name).write_text(fasta(some))
        databases[name] = seqtrawl.build_index(folder / name, folder / f"{name}.trawl", translated=name == "genome")

    @functools.cache
    def search(program, mode):
        queries, target, _ = PROGRAMS[program]
        hits = databases[target].search(
            FOLDER / queries, evalue=EVALUE, no_composition=True, mask="none", **MODES[mode]
        )
        return by_hsp(written(hits, "blast6", columns=COLUMNS))

    return search


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_exhaustive_search_has_every_row_of_blast(our_rows, program):
    ours, theirs = our_rows(program, "exhaustive"), blast_rows(program)
    assert len(theirs) > 40
    assert theirs.keys() <= ours.keys()
    assert len(ours) <= 1.1 * len(theirs)


@pytest.mark.parametrize("mode", ["default", "exhaustive"])
@pytest.mark.parametrize("program", PROGRAMS)
def test_scores_and_e_values_are_blast_s(our_rows, program, mode):
    ours, theirs = our_rows(program, mode), blast_rows(program)
    pairs = [(ours[hsp], row) for hsp, row in theirs.items() if hsp in ours]
    assert len(pairs) >= 0.94 * len(theirs)
    for mine, row in pairs:
        assert mine.bitscore == row.bitscore
        assert float(mine.evalue) == pytest.approx(float(row.evalue), rel=0.015, abs=0)  # three digits are printed
    same = [(mine.length, mine.nident, mine.gaps) == (row.length, row.nident, row.gaps) for mine, row in pairs]
    assert sum(same) >= 0.95 * len(pairs)


@pytest.mark.parametrize(("program", "mode"), [(program, mode) for program in FLOORS for mode in FLOORS[program]])
def test_recall_of_the_exhaustive_search(our_rows, program, mode):
    """An HSP counts only with the optimal score and ends, so one that is extended badly is lost too."""
    found, everything = our_rows(program, mode), our_rows(program, "exhaustive")
    assert len(found.keys() & everything.keys()) / len(everything) >= FLOORS[program][mode]


@pytest.mark.parametrize(
    ("protein", "edits", "smallest", "recall", "precision"),
    [
        (False, 0.1, 45, 0.99, 0.99),
        (False, 0.03, 20, 0.98, 0.99),
        (False, 0.1, 20, 0.93, 0.96),
        (False, 0, 9, 0.95, 0.97),
        (False, 0.03, 9, 0.91, 0.96),
        (True, 0, 45, 0.99, 0.99),
        (True, 0.25, 45, 0.93, 0.95),
        (True, 0.4, 45, 0.84, 0.92),
        (True, 0, 20, 0.96, 0.97),
        (True, 0, 9, 0.83, 0.91),
    ],
)
def test_recall_of_planted_introns(database, records, protein, edits, smallest, recall, precision):
    """Real proteins' genes, cut into exons of `smallest` bases or more, on both strands amid bacterial DNA."""
    rng, filler = random.Random(0), records["genome"][0][1]
    proteins = [text for _, text in records["proteins"] if len(text) >= 250 and set(text) <= set(PROTEIN)]
    genes, queries, truth = [], {}, set()
    for number, residues in enumerate(text[:400] for text in rng.sample(proteins, 40)):
        name, coding, places = f"g{number}", gene(residues), []
        text, coding = sequence(rng, 100) + coding[:90], coding[90:]
        while len(coding) > 300:
            start, size = rng.randrange(len(filler) - 5000), rng.choice([smallest, 61, 80, 120, 200])
            donor, acceptor = rng.choice(["GTAAGT", "GTGAGT", "GTATGC", "GCAAGT"]), rng.choice(["TTTCAG", "CATTAG"])
            intron = donor + filler[start : start + rng.choice([40, 90, 600, 5000])] + acceptor
            places.append((len(text), len(text) + len(intron)))
            text, coding = text + intron + coding[:size], coding[size:]
        text += coding + sequence(rng, 100)
        if number % 2:
            text, places = reverse_complement(text), [(len(text) - end, len(text) - start) for start, end in places]
        query, letters = (residues, PROTEIN) if protein else (gene(residues), DNA)
        queries[name] = mutated(rng, query, int(edits * len(query)), letters, 0.2)
        genes.append((name, text))
        truth |= {(name, *place) for place in places}
    hits = database(genes, translated=protein).splice(queries)
    # Some of the proteins are alike, so a query may fit another's gene as well as its own.
    found = {(hit.target, *place) for hit in hits if hit.query == hit.target for place in introns(hit)}
    assert len(truth) > 200
    assert len(found & truth) / len(truth) >= recall
    assert len(found & truth) / len(found) >= precision
