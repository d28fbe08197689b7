"""The command lines of BLAT and BLAST+."""

import io
from pathlib import Path

import pytest
from Bio import SearchIO

from making import fasta, gene, twobit

BLAST = Path(__file__).parent / "data/blast"


@pytest.fixture
def files(world, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("g.2bit").write_bytes(twobit(list(world.genome.items())))
    for name, text in world.genome.items():
        Path(f"{name}.fa").write_text(fasta([(name, text)]))
    Path("list.txt").write_text("chr.fa\nplasmid.fa\n")
    Path("proteins.fa").write_text(fasta(world.proteins.items()))
    for name, text in (("element", world.element), ("enzyme", world.enzyme), ("coding", gene(world.enzyme))):
        Path(f"{name}.fa").write_text(fasta([(name, text)]))


@pytest.mark.usefixtures("files")
def test_blat_writes_psl_with_its_heading_from_any_database(command):
    assert command("blat", "g.2bit", "element.fa", "out.psl", "-stepSize=5", "-ooc=11.ooc", "-fine").status == 0
    (query,) = SearchIO.parse("out.psl", "blat-psl")
    assert (len(query.hsps), query.hits[0].id, query.hsps[0].hit_range) == (13, "plasmid", (900, 1100))
    assert Path("out.psl").read_text().splitlines()[4] == "-" * 159
    assert command("blat", "list.txt", "element.fa", "stdout").out == Path("out.psl").read_text()
    assert len(command("blat", "-noHead", "-minIdentity=100", "g.2bit", "element.fa", "stdout").rows) == 1
    ranged = command("blat", "g.2bit:plasmid:800-1200", "g.2bit:plasmid:900-1000", "stdout", "-noHead").rows
    assert [row[9:17] for row in ranged] == [
        ["plasmid:900-1000", "100", "0", "100", "plasmid:800-1200", "400", "100", "200"]
    ]


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("g.2bit enzyme.fa -t=dnax -q=prot", "240 ++ 3001 3721"),
        ("g.2bit coding.fa -t=dnax -q=rnax", "720 ++ 3001 3721"),
        ("proteins.fa enzyme.fa -prot", "240 + 0 240"),
    ],
)
def test_blat_on_proteins(command, words, expected):
    row = command("blat", *words.split(), "stdout", "-noHead").rows[0]
    assert [row[0], row[8], row[15], row[16]] == expected.split()


@pytest.mark.parametrize(
    ("program", "flags"),
    [
        ("blastn", "-task blastn -dust no"),
        ("blastp", "-comp_based_stats 0 -matrix BLOSUM62 -gapopen 11 -gapextend 1"),
        ("blastx", "-comp_based_stats 0 -seg no -num_threads 1"),
        ("tblastn", "-comp_based_stats F -window_size 40"),
        ("tblastx", "-seg no"),
    ],
)
def test_blast_gives_the_rows_of_blast_plus(command, program, flags):
    query = BLAST / ("query.faa" if program in ("blastp", "tblastn") else "query.fna")
    subject = BLAST / ("targets.faa" if program in ("blastp", "blastx") else "targets.fna")
    columns = "6 qseqid sseqid pident length mismatch gapopen qstart qend sstart send score"
    done = command(program, "-query", query, "-subject", subject, "-evalue", "1e-6", "-outfmt", columns, *flags.split())
    expected = [line.split("\t")[:11] for line in (BLAST / f"{program}.tsv").read_text().splitlines()]
    assert sorted(row for row in done.rows if program != "tblastx" or row in expected) == sorted(expected)


@pytest.mark.usefixtures("files")
def test_blast_filters(command):
    def rows(*flags):
        return command("blastn", "-query", "element.fa", "-db", "g.2bit", "-outfmt", "6 std qcovhsp", *flags).rows

    every = rows()
    assert (len(every), every[0][11]) == (13, "370")  # megablast's bit score for 200 matches
    assert rows("-perc_identity", 97) == [row for row in every if float(row[2]) >= 97] != every
    assert rows("-max_hsps", 2) == every[:3]
    assert rows("-max_target_seqs", 1) == every[:1]
    assert rows("-qcov_hsp_perc", 100) == [row for row in every if (row[6], row[7]) == ("1", "200")]
    assert rows("-strand", "minus") == []
    text = command("blastn", "-query", "element.fa", "-db", "g.2bit", "-outfmt", 7, "-penalty", -3).out
    assert len(next(SearchIO.parse(io.StringIO(text), "blast-tab", comments=True)).hsps) == 13


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("blat g.2bit element.fa out -mask=lower", "-mask"),
        ("blat g.2bit element.fa out -out=axt", "'axt'"),
        ("blat g.2bit element.fa out -minScore=x", "-minScore"),
        ("blat g.2bit element.fa out -q=prot", "-t=dnax -q=prot"),
        ("blat g.2bit element.fa out -colour", "-colour"),
        ("blat g.2bit element.fa element.fa", "overwritten"),
        ("blat g.2bit absent.fa out", "absent.fa"),
        ("blat g.2bit element.fa", "got 2"),
        ("blastn -db g.2bit -query element.fa -culling_limit 1", "-culling_limit"),
        ("blastn -db g.2bit -query element.fa -eval 1", "-eval"),
        ("blastn -db g.2bit -query element.fa -outfmt 5", "-outfmt '5'"),
        ("blastp -db g.2bit -query enzyme.fa", "holds dna"),
        ("blastn -db nt -query element.fa", "blastdbcmd"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(command, words, cause):
    Path("nt.nal").touch()
    done = command(*words.split())
    assert (done.status, cause in done.err, Path("out").exists()) == (2, True, False)
