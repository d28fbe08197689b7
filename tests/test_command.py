"""The command and the Python API as a user meets them."""

import gzip
import subprocess
import sys

import pytest
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import seqtrawl
from making import fasta, gene
from naive.matching import reverse_complement


@pytest.fixture
def genome(world):
    return world.folder / "genome.trawl"


def test_index_info_and_get(command, tmp_path):
    (tmp_path / "a.fa").write_bytes(gzip.compress(b">chr:1 the first\n" + b"ACGTacgtNN" * 7))
    (tmp_path / "b.fq").write_text("@read\nGGCC\n+\nIIII\n")
    index = tmp_path / "x.trawl"
    done = command("index", tmp_path / "a.fa", tmp_path / "b.fq", "-o", index, "--circular", "read")
    assert (done.status, done.out) == (0, "")
    facts = dict(line.rsplit(None, 1) for line in command("info", index).out.splitlines())
    assert (
        facts.items() >= {"name": "x", "type": "dna", "records": "2", "letters": "74", "circular records": "1"}.items()
    )
    assert command("info", index, "--records").rows == [["chr:1", "70", "the first"], ["read", "4", ""]]
    assert command("get", index, "chr:1").out == ">chr:1 the first\n" + "ACGTacgtNN" * 6 + "\nACGTacgtNN\n"
    assert command("get", index, "chr:1:4-9", "read:3-6").out == ">chr:1:4-9\nTacgtN\n>read:3-6\nCCGG\n"


def test_queries_from_standard_input_and_a_closed_pipe(genome, world):
    words = [sys.executable, "-m", "seqtrawl", "match", genome]
    done = subprocess.run(
        [*words, "-", "-k", "0", "--format", "paf"], input=fasta([("q", world.element)]), capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.split("\t")[5:9]) == (0, ["plasmid", "1500", "900", "1100"])
    with subprocess.Popen([*words, "ACGT", "-k", "3"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()
        assert process.wait() == 141


def test_the_suffix_of_the_output_picks_the_format(command, genome, world, tmp_path):
    for suffix, format in ((".paf", "paf"), (".m8", "blast6"), (".jsonl", "jsonl"), (".txt", "table")):
        assert command("match", genome, world.element, "-k", 9, "-o", tmp_path / f"out{suffix}").out == ""
        assert (tmp_path / f"out{suffix}").read_text() == command(
            "match", genome, world.element, "-k", 9, "--format", format
        ).out


def test_a_bad_query_is_named_and_the_rest_answered(command, genome, world, tmp_path):
    queries = [
        ("first", world.element),
        ("symbol", "AC#T"),
        ("letter", "ACGTACGTJ"),
        ("tiny", "AC"),
        ("last", world.element),
    ]
    (tmp_path / "q.fa").write_text(fasta(queries))
    done = command("match", genome, tmp_path / "q.fa", "-k", 2, "--best", "-o", tmp_path / "out.paf")
    assert done.status == 2
    assert [line.split("\t")[0] for line in (tmp_path / "out.paf").read_text().splitlines()] == ["first", "last"]
    for words in (
        "q.fa, line 4: record 'symbol' has '#'",
        "q.fa, line 5: query 'letter' has 'J' as letter 9",
        "line 7: query 'tiny' has 2",
    ):
        assert done.err.count(words) == 1


def test_a_failed_run_leaves_the_old_output(command, genome, tmp_path):
    (tmp_path / "q.gz").write_bytes(gzip.compress(b">q\nACGTACGTAC\n" * 100)[:-6])
    (tmp_path / "out.paf").write_text("old")
    assert command("match", genome, tmp_path / "q.gz", "-k", 0, "-o", tmp_path / "out.paf").status == 2
    assert {path.name: path.read_bytes()[:3] for path in tmp_path.glob("out*")} == {"out.paf": b"old"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("match GENOME ACGT", "give either -k or --error-rate"),
        ("match GENOME ACGT -k two", "invalid int value"),
        ("match GENOME ACGT -k 1 --strand up", "--strand is one of both, plus, minus"),
        ("match GENOME ACGT -k 1 --pam N!G", "--pam takes"),
        ("match GENOME reads.fa -k 1", "'reads.fa' is not a file"),
        ("match nowhere.trawl ACGT -k 1", "no such index or sequence file"),
        ("match GENOME FOLDER -k 1", "Is a directory"),
        ("match GENOME ACGT -k 1 -o FOLDER/no/out", "cannot be written"),
        ("match GENOME FOLDER/genome.fa -k 1 -o FOLDER/genome.fa", "would be overwritten"),
        ("match GENOME ACGT -k 1 --format blast6 --columns qseqid colour", "no column 'colour'"),
        ("match GENOME ACGT -k 1 --count --format paf", "--count writes a table, tsv, csv or jsonl"),
        ("match PROTEINS MKWHEY -k 1 --pam NGG", "--pam is for DNA"),
        ("match GENOME ACGT -k 1 --server nowhere", "HOST:PORT"),
        ("search PROTEINS MKWHEY --translate", "--translate compares DNA with DNA"),
        ("search GENOME ACGT --iterations 2", "for protein queries"),
        ("pcr PROTEINS ACGT ACGT", "needs DNA"),
        ("pcr GENOME ACGT", "two primers"),
        ("pcr GENOME ACGT ACJT", "reverse primer that has 'J'"),
        ("get GENOME chr:0-5", "count from 1"),
        ("get GENOME chr7", "no record named 'chr7'"),
        ("info FOLDER", "not a whole seqtrawl index"),
        ("index FOLDER/proteins.fa -o FOLDER/x.trawl --translated", "are for DNA"),
        ("index FOLDER/genome.fa -o FOLDER/x.trawl --circular chrM", "no record is named 'chrM'"),
        ("serve FOLDER --listen 127.0.0.1:0", "is not an index"),
        ("serve GENOME GENOME --listen 127.0.0.1:0", "two indexes"),
    ],
)
def test_a_user_s_mistake_gets_one_message_and_status_2(command, world, words, cause):
    words = words.replace("GENOME", "FOLDER/genome.trawl").replace("PROTEINS", "FOLDER/proteins.trawl").split()
    done = command(*(word.replace("FOLDER", str(world.folder)) for word in words))
    (message,) = [line for line in done.err.splitlines() if "compiling" not in line]
    assert done.status == 2
    assert cause in message


def test_a_cut_is_said_on_standard_error(command, genome, world):
    done = command("match", genome, world.element[:50], "-k", 8, "--max-hits", 2, "--format", "paf")
    assert (done.status, len(done.rows)) == (0, 2)
    assert "more hits than --max-hits 2" in done.err


def test_counts(command, genome, world, tmp_path):
    (tmp_path / "q.fa").write_text(fasta([("once", world.genome["chr"][:40]), ("never", "ACGT" * 10)]))
    rows = command("match", genome, tmp_path / "q.fa", "-k", 2, "--count").rows
    assert rows == [["query", "hits", "by_edits"], ["once", "1", "1,0,0"], ["never", "0", "0,0,0"]]


def test_the_query_s_type_is_judged_by_the_database(database, world):
    assert next(database([("p", "MKWHEGATTACAG*")]).match("GATTACAG", k=0)).target_start == 5
    dna = database([("chr", world.genome["chr"])])
    assert next(dna.match(world.genome["chr"][:30].replace("T", "u"), k=0)).edits == 0
    with pytest.raises(seqtrawl.InputError, match="index it with --translated"):
        list(dna.match(world.enzyme, k=0))


def test_a_plain_file_gets_its_six_frames_when_first_needed(world):
    db = seqtrawl.open(world.folder / "genome.fa")
    assert db.info().genetic_code == 0
    assert next(db.search(world.enzyme)).target_start == 3001
    assert seqtrawl.open(world.folder / "genome.fa").info().genetic_code == 1


def test_every_kind_of_query_in_python(genome, world, tmp_path):
    db, text, path = seqtrawl.open(genome), gene(world.enzyme)[:40], tmp_path / "q.fa"
    path.write_text(fasta([("n", text)]))
    named = [
        path,
        str(path),
        ("n", text),
        f">n\n{text}",
        SeqRecord(Seq(text), id="n"),
        {"n": text},
        iter([["n", Seq(text)]]),
    ]
    for queries, name in [
        *((queries, "n") for queries in named),
        (text, "query"),
        ([text], "seq1"),
        (Seq(text), "seq1"),
    ]:
        assert [(hit.query, hit.target_start) for hit in db.match(queries, k=0)] == [(name, 3001)]
    assert [hit.query for hit in db.match([("a", text), path, text], k=0)] == ["a", "n", "seq2"]
    assert list(db.match([], k=0)) == []
    with pytest.raises(seqtrawl.InputError, match="cannot be of type int"):
        db.match(7, k=0)
    with pytest.raises(TypeError, match="edits"):
        db.match(text, edits=0)


@pytest.mark.parametrize(
    "layout",
    [
        "# mine\nx {0} {1}\n",
        'Name,Forward,Reverse\r\n"x",{0},{1},\r\n',
        "x;{0};{1}",
        "\ufeffx\t{0}\t{1}\n\n",
        ">x\n{0}\n>x_reverse\n{1}\n",
    ],
)
def test_a_file_of_primer_pairs(command, genome, world, tmp_path, layout):
    text = world.genome["chr"]
    (tmp_path / "pairs").write_text(layout.format(text[100:120], reverse_complement(text[300:320]).lower()))
    done = command("pcr", genome, tmp_path / "pairs", "--format", "fasta")
    assert (done.status, done.out) == (0, f">chr:101-320(+) query=x edits=0\n{text[100:320]}\n")


def test_a_profile_is_saved_and_loaded(command, world, tmp_path):
    words = ["search", world.folder / "proteins.trawl", world.enzyme, "--format", "blast6"]
    iterated = command(*words, "--iterations", 3, "--save-profile", tmp_path / "p.txt")
    assert iterated.out == command(*words, "--profile", tmp_path / "p.txt").out != command(*words).out
