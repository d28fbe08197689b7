"""What -o writes is what its name says, and other programs can read it."""

import bz2
import csv
import gzip
import io
import lzma
import random

import pysam
import pytest

from making import fasta, mutated, sequence
from naive.matching import reverse_complement

TEXT = sequence(random.Random(8), 700)


@pytest.mark.parametrize("verb", ["match", "search", "splice"])
@pytest.mark.parametrize(("suffix", "mark"), [("tsv", "\t"), ("csv", ",")])
def test_tsv_and_csv_have_the_tables_cells(command, world, tmp_path, verb, suffix, mark):
    words = [verb, world.folder / "genome.trawl", world.element, *["-k", 9] * (verb == "match")]
    assert command(*words, "-o", tmp_path / f"hits.{suffix}").err == command(*words).err
    cells = list(csv.reader((tmp_path / f"hits.{suffix}").read_text().splitlines(), delimiter=mark))
    assert cells == [line.split() for line in command(*words).out.splitlines()]
    assert len(cells) > 5


@pytest.mark.parametrize(("format", "mark"), [("tsv", "\t"), ("csv", ",")])
def test_no_name_becomes_a_formula(command, database, tmp_path, format, mark):
    names = ["=1+1", "+a", "-b", "@SUM(A1)", '"=x"', "a,b;c", "plain-1"]
    database([("=cmd|x", TEXT)])
    (tmp_path / "q.fa").write_text(fasta((name, TEXT[:30]) for name in names))
    words, shown = ["match", tmp_path / "db0.trawl", tmp_path / "q.fa", "-k", 1, "--format", format], []
    shown += [f"'{name}" for name in names[:4]] + names[4:]
    rows = list(csv.reader(io.StringIO(command(*words).out), delimiter=mark))
    assert [row[:2] for row in rows[1:]] == [[name, "'=cmd|x"] for name in shown]
    rows = list(csv.reader(io.StringIO(command(*words, "--count").out), delimiter=mark))
    assert rows == [["query", "hits", "by_edits"], *([name, "1", "1,0"] for name in shown)]


def test_suffixes(command, world, tmp_path):
    words = ["match", world.folder / "genome.trawl", world.element, "-k", 9]
    for name, format, unpack in (
        ("a.BED.gz", "bed", gzip.decompress),
        ("a.json.xz", "jsonl", lzma.decompress),
        ("a.bz2", "table", bz2.decompress),
    ):
        assert command(*words, "-o", tmp_path / name).err == ""
        assert unpack((tmp_path / name).read_bytes()).decode() == command(*words, "--format", format).out
    assert "written as table" in command(*words, "-o", tmp_path / "a.xlsx").err


def sam(command, tmp_path, *words):
    done = command(*words, "-o", tmp_path / "out.sam")
    assert done.status == 0, done.err
    with pysam.AlignmentFile(tmp_path / "out.sam") as file:
        return file.header.to_dict(), list(file), done.err


@pytest.mark.parametrize(
    "verb", [["match", "-k", 8], ["search", "--evalue", 1e-9], ["splice"]], ids=lambda verb: verb[0]
)
def test_sam_agrees_with_samtools_also_across_an_origin(command, database, tmp_path, verb):
    rng, reads = random.Random(2), {}
    database([("c", TEXT[:200] + "N" + TEXT[201:])], circular=["c"])
    for number in range(80):
        start = rng.randrange(600, 700) if number % 2 else rng.randrange(600)
        bases = mutated(rng, (TEXT * 2)[start : start + 100], 4) if number % 9 else sequence(rng, 50)
        bases = reverse_complement(bases) if number % 3 else bases
        reads[f"r{number}"] = bases, "".join(rng.choices("!5?@I~", k=len(bases)))
    (tmp_path / "q.fq").write_text("".join(f"@{name}\n{one[0]}\n+\n{one[1]}\n" for name, one in reads.items()))
    _, records, _ = sam(command, tmp_path, verb[0], tmp_path / "db0.trawl", tmp_path / "q.fq", *verb[1:])
    (tmp_path / "again.sam").write_text(pysam.calmd(str(tmp_path / "out.sam"), str(tmp_path / "db0.fa")))
    assert sum(one.is_supplementary for one in records) > 25
    assert [one.query_name for one in records if not one.flag & 0x900] == list(reads)
    for ours, theirs in zip(records, pysam.AlignmentFile(tmp_path / "again.sam"), strict=True):
        assert ours.is_unmapped or ours.reference_end <= 700
        if not ours.is_secondary:
            assert dict(ours.get_tags()) == dict(theirs.get_tags())
            values = pysam.qualities_to_qualitystring(ours.get_forward_qualities())
            assert (ours.get_forward_sequence(), values) == reads[ours.query_name]


def test_bed_is_cut_at_an_origin(command, database, tmp_path):
    database([("c", TEXT)], circular=["c"])
    rows = command("match", tmp_path / "db0.trawl", TEXT[690:] + TEXT[:20], "-k", 0, "--format", "bed").rows
    assert [[*row[1:3], *row[9:]] for row in rows] == [["690", "700", "1", "10,", "0,"], ["0", "20", "1", "20,", "0,"]]
    primers = TEXT[600:620], reverse_complement(TEXT[695:] + TEXT[:15])
    rows = command("pcr", tmp_path / "db0.trawl", *primers, "--format", "bed").rows
    assert [[*row[1:3], *row[10:]] for row in rows] == [["600", "700", "20,5,", "0,95,"], ["0", "15", "15,", "0,"]]


def test_sam_names_and_read_groups(command, database, tmp_path):
    database([("*a(1),b", TEXT)])
    (tmp_path / "q.fa").write_text(fasta([("caf\xe9@1", TEXT[:30]), ("none", "ACGT" * 8)]))
    words = ["match", tmp_path / "db0.trawl", tmp_path / "q.fa", "-k", 0, "--read-group"]
    for given, group in (("s{1}", {"ID": "s{1}", "SM": "s{1}"}), (r"@RG\tID:a\tSM:b c", {"ID": "a", "SM": "b c"})):
        header, records, warning = sam(command, tmp_path, *words, given)
        assert header["RG"] == [group]
        assert [(one.query_name, one.reference_name, one.get_tag("RG")) for one in records] == [
            ("caf%C3%A9_1", "%2Aa%281%29%2Cb", group["ID"]),
            ("none", None, group["ID"]),
        ]
        assert "'*a(1),b' is written as" in warning
    for wrong in ("a\nb", r"@RG\tSM:b"):
        assert command(*words, wrong, "--format", "sam").status == 2
    assert command(*words, "a").status == 2
