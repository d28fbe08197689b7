"""Alignments, reads and instruments' files give their sequences, or are refused by their format's name."""

import io
import random
import struct

import pysam
import pytest
from Bio import AlignIO, SeqIO
from Bio.Align import MultipleSeqAlignment
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

from making import sequence
from seqtrawl import InputError
from seqtrawl_common.reading import streams
from seqtrawl_common.reading.files import read_file

rng = random.Random(5)
ROWS = [(f"row{n}", "".join(rng.choice("ACGT" * 3 + "-") for _ in range(130))) for n in range(3)]


@pytest.fixture(params=[64, 1 << 20], ids=["tiny chunks", "one chunk"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK_BYTES", request.param)

    def call(content):
        path, call.notices = tmp_path / "my file.x", []
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        batches = list(read_file(str(path), call.notices.append))
        call.qualities = [one.decode() for batch in batches for one in batch.qualities]
        call.circular = [one for batch in batches for one in batch.circular]
        return [
            (name, one.decode()) for batch in batches for name, one in zip(batch.names, batch.sequences, strict=True)
        ]

    return call


@pytest.mark.parametrize("format", ["clustal", "stockholm", "phylip", "phylip-relaxed", "phylip-sequential", "pir"])
@pytest.mark.parametrize("name", ["row", "ten_long_"])
def test_alignments_as_biopython_writes_them(read, format, name):
    rows = [(f"{name}{n}", row) for n, (_, row) in enumerate(ROWS)]
    records = [SeqRecord(Seq(row), name, name, annotations={"molecule_type": "DNA"}) for name, row in rows]
    SeqIO.write(records, out := io.StringIO(), format)
    assert read(out.getvalue()) == [(name, row.replace("-", "")) for name, row in rows]
    if format != "pir":
        with pytest.raises(InputError, match=f"(?i){format.split('-')[0]}"):
            read(out.getvalue().rstrip()[: -90 if format == "clustal" else -9])


@pytest.mark.parametrize(("format", "named"), [("nexus", "NEXUS"), ("maf", "MAF")])
def test_other_alignments_are_refused_by_name(read, format, named):
    records = [SeqRecord(Seq(row), name, annotations={"molecule_type": "DNA"}) for name, row in ROWS]
    AlignIO.write(MultipleSeqAlignment(records), out := io.StringIO(), format)
    with pytest.raises(InputError, match=named):
        read(out.getvalue())


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\n1\t5\t.\tACGTACGTACGT\tA\n", "VCF"),
        ("#mega\n!Title x;\n#a\nACGTACGTACGT\n", "MEGA"),
        ("PileUp\n\n MSF: 12 Type: N Check: 1 ..\n//\na ACGTACGTACGT\n", "MSF"),
        ("H\tVN:Z:1.0\nS\t1\tACGTACGTACGT\n", "GFA"),
        ("HMMER3/f [3.1]\nNAME x\n", "HMMER"),
        ("HEADER    HYDROLASE\nSEQRES   1 A    3  MET LYS VAL\n", "PDB"),
        ("<!DOCTYPE html>\n<html>Not found</html>\n", "HTML"),
        ('{"seq": "ACGTACGTACGTACGT"}', "JSON"),
        ("##gff-version 3\nc\t.\tgene\t1\t9\t.\t+\t.\tID=a\n", "GFF"),
        ("2 4I\na ACGT\n", "PHYLIP"),
        (b"CRAM\x03\x00", "CRAM"),
        (b"BAM\x01\x09\0\0\0", "BAM"),
        (b"ABIF\x00\x65tdir", "AB1"),
    ],
)
def test_other_formats_are_refused_by_name(read, content, named):
    with pytest.raises(InputError, match=named):
        read(content)


def test_gff_with_its_sequences(read):
    features = "c\t.\tgene\t1\t9\t.\t+\t.\tID=a\n" * 3000
    assert read(f"##gff-version 3\n{features}##FASTA\n>c\nACGT\n") == [("c", "ACGT")]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (">a\n...ACGU--AC.GU...\n", ["ACGUACGU"]),
        (">a\nACGTAC.GT\n", ["ACGTACGT"]),
        (">a\nMKV.WHE.\n>b\nMK..E\n", ["MKV.WHE.", "MK..E"]),
        (">a\nMKV.WHE\n>b\nM-VlWHE\n", ["MKVWHE", "MVlWHE"]),
        (">a\n~~MKVWHE~\n", ["MKVWHE"]),
        (">a\nACGTACGT\n>b\n...A..-.\n>c\n........\n", ["ACGTACGT", "ACGAACT", "ACGTACGT"]),
        (">a\nACGTACGT\n>b\n.....CGT\n", ["ACGTACGT", "CGT"]),
        ("@a\nAC.T\n+\nIIII\n", ["ACNT"]),
        (">a\nMetAlaGlyTrp\n", ["MAGW"]),
    ],
)
def test_dots(read, content, expected):
    assert [letters for _, letters in read(content)] == expected


def test_fastq_however_it_is_wrapped(read):
    for seed in range(40):
        rng = random.Random(seed)
        reads = [
            (f"r{n}", sequence(rng, size := rng.randint(1, 30)), "".join(rng.choices("@@+>IA", k=size)))
            for n in range(6)
        ]

        def wrapped(text, rng=rng):
            width = rng.choice([4, 7, 100])
            return "\n".join(text[at : at + width] for at in range(0, len(text), width))

        content = "".join(f"@{name}\n{wrapped(bases)}\n+\n{wrapped(values)}\n" for name, bases, values in reads)
        assert read(content) == [one[:2] for one in reads]
        assert read.qualities == [one[2] for one in reads]


SAM = """\
a\t0\tc\t1\t60\t5M\t*\t0\t0\tAACGN\tABCDE
a\t256\tc\t9\t0\t5M\t*\t0\t0\t*\t*
b\t83\tc\t1\t60\t1S3M\t=\t1\t0\tAACG\tABCD\tNM:i:0
b\t2131\tc\t9\t60\t2H2M\t=\t1\t0\tCG\tCD
b\t133\tc\t1\t0\t*\t=\t1\t0\tTTG\t*
"""


def test_sam_and_bam_give_each_read_as_it_was_sequenced(read, tmp_path):
    (tmp_path / "in.sam").write_text(whole := "@HD\tVN:1.6\n@SQ\tSN:c\tLN:99\n" + SAM)
    bam = pysam.view("-b", str(tmp_path / "in.sam"))
    for content in (SAM, whole, bam):
        assert read(content) == [("a", "AACGN"), ("b/1", "CGTT"), ("b/2", "TTG")]
        assert read.qualities == ["ABCDE", "DCBA", ""]
    assert read(whole[:-9])[-1][0] == "b/1"
    assert "line 7: record 'b' is not the 11 fields of SAM" in read.notices[0].message


def test_a_sanger_trace(read):
    tags = [(b"PBAS", 2, 2, b"ACGTNACG"), (b"PCON", 2, 2, bytes(range(30, 38))), (b"SMPL", 1, 18, b"\x02s1")]
    data, directory = b"", b""
    for tag, number, kind, value in tags:
        where = value.ljust(4, b"\0") if len(value) <= 4 else struct.pack(">I", 128 + len(data))
        directory += struct.pack(">4sI2H2I4s4x", tag, number, kind, 1, len(value), len(value), where)
        data += value
    root = struct.pack(">4sH4sI2H3I", b"ABIF", 101, b"tdir", 1, 1023, 28, len(tags), len(directory), 128 + len(data))
    content = root.ljust(128, b"\0") + data + directory
    record = SeqIO.read(io.BytesIO(content), "abi")
    assert read(content) == [(record.id, str(record.seq))]
    assert read.qualities == [record.format("fastq").split()[-1]]


def test_a_snapgene_map(read):
    content = b"\x09\0\0\0\x0eSnapGene\0\1\0\x0f\0\x13" + b"\x00\0\0\0\x09\x1facgtACGG"
    record = SeqIO.read(io.BytesIO(content), "snapgene")
    assert read(content) == [("my_file", str(record.seq))]
    assert read.circular == [record.annotations["topology"] == "circular"] == [True]
