"""Guides and probes as they are typed find their own sites."""

import io
import random

import pytest

from making import sequence
from naive.matching import reverse_complement

rng = random.Random(21)
SPACER = "GACTTAGCATCGATTACGCA"
TEXT = sequence(rng, 300) + "TTTA" + SPACER + "TGGAGT" + sequence(rng, 300)
SITE = [(304, 324, "+")]


@pytest.fixture
def find(database):
    db = database([("chr", TEXT)])

    def call(queries, **options):
        results = db.match(queries, k=0, **options)
        found = [(hit.target_start, hit.target_end, hit.strand) for hit in results]
        call.notes = [notice.message for notice in results.notices]
        return found

    return call


@pytest.mark.parametrize(
    ("written", "pam", "side"),
    [
        *((SPACER + end, "NGG", 3) for end in ("TGG", "NGG", "ngg", " TGG", "(TGG)")),
        ((SPACER + "TGG").replace("T", "U"), "ngg", 3),
        (reverse_complement(SPACER + "NGG"), "NGG", 3),
        (SPACER + "TGGAGT", "NNGRRT", 3),
        ("TTTA" + SPACER, "TTTV", 5),
        ("TTTV" + SPACER, "TTTV", 5),
    ],
)
def test_a_guide_with_its_pam(find, written, pam, side):
    assert find([("a", written), ("b", SPACER), ("c", written)], pam=pam, pam_side=side) == SITE * 3
    assert ["'a' is written with its PAM" in note for note in find.notes] == [True]


def test_a_spacer_that_only_ends_like_a_pam_stays_whole(find):
    assert find(TEXT[307:327], pam="AGT") == [(307, 327, "+")]
    assert find(TEXT[301:324], pam="NGG") == [(301, 324, "+")]
    assert find.notes == []


def test_a_doubtful_guide_is_named(find):
    assert find("TTTA" + SPACER, pam="TTTV") == []
    assert "--pam-side is 3" in find.notes[0]


@pytest.mark.parametrize(
    "typed",
    [f"5'-{SPACER}-3'", f"/5Phos/{SPACER}", "*".join(SPACER), "GAC TTA GCA TCG ATT ACG CA", "GAITTIGCITCGITTACICA"],
)
def test_a_typed_oligo(find, typed):
    assert find(typed) == SITE


def test_typed_lists_and_open_files(find):
    other = TEXT[10:30]
    for given in (
        f"{SPACER}\n{other}",
        f"{SPACER},{other}",
        io.StringIO(f"{SPACER}\n{other}\n"),
        io.StringIO(f">a\n{SPACER}\n>b\n{other}\n"),
        io.BytesIO(f"name,guide\na,{SPACER}\nb,{other}\n".encode()),
    ):
        assert find(given) == [*SITE, (10, 30, "+")]
    assert find((other, SPACER)) == SITE
    assert "give two queries as a list" in find.notes[0]


def test_dna_among_peptides_is_named(database):
    results = database([("chr", TEXT)], translated=True).match([("p", "MKEFLPQWEEL" * 3), ("g", SPACER)], k=0)
    assert list(results) == []
    assert "'g' looks like DNA" in results.notices[0].message


def test_options_for_reading_stay_with_the_client(command, address, world, tmp_path):
    (tmp_path / "t.csv").write_text(f"x,{SPACER},{world.genome['chr'][50:70]}\n")
    words = ("match", "genome", tmp_path / "t.csv", "-k", 0, "--format", "bed", "--server", address)
    assert command(*words).status == 2
    assert [row[:4] for row in command(*words, "--query-columns", "sequence=3").rows] == [["chr", "50", "70", "x"]]


def test_a_file_of_motifs(command, database, tmp_path):
    database([("chr", TEXT)])
    (tmp_path / "m.txt").write_text(f"# sites\n{SPACER}\nmine\t{SPACER[:8]}.{{3}}{SPACER[11:]}\n")
    rows = command("motif", tmp_path / "db0.trawl", tmp_path / "m.txt", "--format", "bed").rows
    assert [row[1:4] for row in rows] == [["304", "324", SPACER], ["304", "324", "mine"]]
