"""Each format, read back."""

import io
import json
import re
from pathlib import Path

import pytest
from Bio import SearchIO, SeqIO

import seqtrawl
from making import gene, written
from naive.matching import reverse_complement

BLAST = Path(__file__).parent / "data/blast"


@pytest.fixture(params=["match", "peptide", "motif", "pcr", "blastn", "blastp", "blastx", "tblastn", "tblastx"])
def search(request, world):
    genome, proteins = (seqtrawl.open(world.folder / f"{name}.trawl") for name in ("genome", "proteins"))
    element, enzyme, coding = world.element, world.enzyme, reverse_complement(gene(world.enzyme))
    return {
        "match": lambda: genome.match(
            [("a", element[:60]), ("none", "ACGT" * 20), ("b", reverse_complement(element[90:]))], k=6
        ),
        "peptide": lambda: genome.match(enzyme[:40], k=12),
        "motif": lambda: genome.motif(f"{element[:9]}.{{3,8}}{element[15:24]}", k=2),
        "pcr": lambda: genome.pcr((element[:18], reverse_complement(element[-18:])), k=2, max_size=600),
        "blastn": lambda: genome.search([("a", element), ("b", coding)], evalue=1e-5),
        "blastp": lambda: proteins.search(enzyme),
        "blastx": lambda: proteins.search(coding),
        "tblastn": lambda: genome.search(enzyme),
        "tblastx": lambda: genome.search(coding, translate=True, evalue=1e-5),
    }[request.param]


def test_jsonl_has_the_hits_fields(search):
    hits, lines = list(search()), written(search(), "jsonl").splitlines()
    assert len(hits) == len(lines) > 1
    for hit, line in zip(hits, map(json.loads, lines), strict=True):
        fields = json.loads(json.dumps(hit._asdict()))
        assert {name: value for name, value in fields.items() if value}.items() <= line.items() <= fields.items()


def test_paf(search):
    for hit, line in zip(search(), written(search(), "paf").splitlines(), strict=True):
        query = hit.query, hit.query_length, hit.query_start, hit.query_end
        target = hit.target, hit.target_length, hit.target_start, hit.target_end
        tags = [f"NM:i:{hit.edits}", *([f"AS:i:{hit.score}"] if hit.score else []), f"cg:Z:{hit.cigar}"]
        assert line.split("\t") == [
            *map(str, (*query, hit.strand, *target, hit.matches, hit.matches + hit.edits, 255)),
            *tags,
        ]


@pytest.mark.parametrize("format", ["blast6", "blast7"])
def test_biopython_parses_blast_tables(search, format):
    columns = "std qlen slen score nident positive gaps qframe sframe qseq sseq"
    options = {"comments": True} if format == "blast7" else {"fields": columns}
    text = written(search(), format, columns=columns)
    if next(search()).evalue is None:  # a complete search orders by edits, and SearchIO wants a target's rows together
        text = re.sub(r"(?m)(^[^#].*\n)+", lambda rows: "".join(sorted(rows[0].splitlines(True))), text)
    parsed = SearchIO.parse(io.StringIO(text), "blast-tab", **options)
    found = [
        (hsp.query_id, hsp.hit_id, hsp.query_range, hsp.hit_range, hsp.ident_num)
        for query in parsed
        for target in query
        for hsp in target
    ]
    expected = [
        (hit.query, hit.target, (hit.query_start, hit.query_end), (hit.target_start, hit.target_end), hit.matches)
        for hit in search()
    ]
    assert sorted(found) == sorted(expected)


def test_blast7_names_queries_without_hits(world):
    results = seqtrawl.open(world.folder / "genome.trawl").search(
        [("none", "ACGT" * 20), ("some", world.element), ("last", "ACGT" * 20)], evalue=1e-9
    )
    parsed = SearchIO.parse(io.StringIO(written(results, "blast7")), "blast-tab", comments=True)
    assert [(query.id, query.program, len(query.hsps)) for query in parsed] == [
        ("none", "blastn", 0),
        ("some", "blastn", 13),
        ("last", "blastn", 0),
    ]


@pytest.mark.parametrize("program", ["blastn", "blastp", "blastx", "tblastn", "tblastx"])
def test_rows_are_those_of_blast_plus(program):
    """data/blast/README.md says how the expected rows were made."""
    columns = "qseqid sseqid pident length mismatch gapopen qstart qend sstart send score nident positive ppos gaps "
    columns += "qframe sframe sstrand qcovs qcovhsp btop qseq sseq evalue bitscore"
    queries = BLAST / ("query.faa" if program in ("blastp", "tblastn") else "query.fna")
    db = seqtrawl.open(BLAST / ("targets.faa" if program in ("blastp", "blastx") else "targets.fna"))
    results = db.search(
        queries, evalue=1e-6, no_composition=True, translate=program == "tblastx", ungapped=program == "tblastx"
    )
    ours = {
        tuple(row[:2] + row[6:10]): row
        for row in (line.split("\t") for line in written(results, "blast6", columns=columns).splitlines())
    }
    expected = [line.split("\t") for line in (BLAST / f"{program}.tsv").read_text().splitlines()]
    assert len(expected) >= 2
    for row in expected:
        mine = ours[tuple(row[:2] + row[6:10])]
        if program == "tblastx":
            # BLAST takes the ungapped lambda from each query's composition, and counts more hits in the coverage.
            assert mine[:18] + mine[19:23] == row[:18] + row[19:23]
        else:
            if program == "blastx":  # its qcovhsp divides residues by bases; each target here has one hit
                row[19] = row[18]
            assert mine[:23] + mine[24:] == row[:23] + row[24:]
            assert float(mine[23]) == pytest.approx(float(row[23]), rel=0.02, abs=0)


def test_pairwise_rows_are_the_sequences_at_the_positions_shown(search, world):
    texts, hits = {name: text * 2 for name, text in (world.genome | world.proteins).items()}, list(search())
    for hit, block in zip(hits, written(search(), "pairwise").split("> ")[1:], strict=True):
        rows = re.findall(r"  target +(\d+) (\S+) (\d+)", block)
        assert sum(len(letters) for _, letters, _ in rows) == hit.matches + hit.edits
        assert block.count("|") == hit.matches
        assert sorted([int(rows[0][0]), int(rows[-1][2])]) == [hit.target_start + 1, hit.target_end]
        for first, letters, last in rows if not hit.target_frame else ():
            low, high = sorted([int(first), int(last)])
            stretch = texts[hit.target][low - 1 : high]
            assert letters.replace("-", "") == (stretch if int(first) <= int(last) else reverse_complement(stretch))


def test_an_ambiguous_base_is_no_identity_in_a_scored_search(world):
    query = world.element[:100] + "N" + world.element[101:]
    text = written(seqtrawl.open(world.folder / "genome.trawl").search(query, max_targets=1), "pairwise")
    assert "identities 199/200" in text
    assert text.count("|") == 199


def test_the_table_is_aligned_and_counts_from_one(search):
    heading, *lines = written(search(), "table").splitlines()
    for hit, line in zip(search(), lines, strict=True):
        row = dict(zip(heading.split(), line.split(), strict=True))
        assert (row["target"], int(row["start"]), int(row["end"])) == (hit.target, hit.target_start + 1, hit.target_end)
        assert line[: heading.index(" end") + 4].endswith(f" {hit.target_end}")


def test_a_hit_across_the_origin_in_each_format(database):
    db = database([("ring", "GATTACAGGC" + "T" * 30 + "CCGTA")], circular=["ring"])

    def text(format):
        return written(db.match("CCGTAGATTACA", k=0), format)

    assert text("paf").split("\t")[6:9] == ["45", "40", "52"]
    assert text("blast6").split("\t")[8:10] == ["41", "52"]
    assert text("table").splitlines()[1].split()[3:5] == ["41", "52"]
    assert json.loads(text("jsonl"))["target_end"] == 52
    assert "target 41 CCGTAGATTACA 7" in text("pairwise")
    (record,) = SeqIO.parse(io.StringIO(text("fasta")), "fasta")
    assert (record.id, record.seq) == ("ring:41-52(+)", "CCGTAGATTACA")


def test_awkward_names_stay_text(database):
    name = 'a"b\\c{query}\u00e9<i>' + "x" * 3000
    db = database([(name, "GATTACAGGC")])
    line = json.loads(written(db.match((name, "GATTACAGGC"), k=0), "jsonl"))
    assert line["query"] == line["target"] == name
    assert written(db.match(("new\nline\ttab", "GATTACAGGC"), k=0), "paf").split("\t")[:6:5] == ["new", name]
