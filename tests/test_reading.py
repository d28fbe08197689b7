"""Files as people have them give the clean file's records, or a message with the cause and the place."""

import bz2
import gzip
import io
import lzma
import random
import sys

import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from hypothesis import given, settings
from hypothesis import strategies as st

from making import fasta, sequence
from seqtrawl import InputError
from seqtrawl_common.reading import fastx, streams
from seqtrawl_common.reading import records as record_rules
from seqtrawl_common.reading.files import read_file, read_text

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CLEAN = ">one first\nACGTACGTAC\nGGTT\n>two\nTTGACA\n"
RECORDS = [("one", "ACGTACGTACGGTT"), ("two", "TTGACA")]


@pytest.fixture(params=[16, 1 << 20], ids=["tiny chunks", "one chunk"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK_BYTES", request.param)

    def call(content):
        path, notices = tmp_path / "in.txt", []
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        batches = list(read_file(str(path), notices.append))
        call.lines, call.circular = (
            [item for batch in batches for item in getattr(batch, name)] for name in ("lines", "circular")
        )
        call.descriptions = [text for batch in batches for text in batch.descriptions]
        call.notices = [notice.message.replace(str(path), "F") for notice in notices]
        return [
            (name, letters.decode().upper())
            for batch in batches
            for name, letters in zip(batch.names, batch.sequences, strict=True)
        ]

    return call


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n"),
        "\ufeff" + CLEAN.replace(">two", "\ufeff>two"),
        *(CLEAN.encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma, zstd)),
        gzip.compress(CLEAN[:9].encode()) + gzip.compress(CLEAN[9:].encode()),
        "; made by hand\n> one first\n;a comment\n  1 acgtacgtac\n 11 GG\u00a0TT\n  >two\t\nTTG ACA \n",
        "@one first\nACGTACGTACGGTT\n+\n@IIIIIIIIIIIII\n@two\nTTGACA\n+two\n+IIIII\n",
        "@one\nACGTACGTAC\nGGTT\n+\nIIIIIIIIII\n@III\n\n@two\nTTGACA\n+\n>IIIII\n\n",
    ],
)
def test_every_form_gives_the_clean_records(read, content):
    assert read(content) == RECORDS
    assert read.notices == []


@pytest.mark.parametrize("format", ["genbank", "embl"])
def test_flat_files(read, format):
    texts = [sequence(random.Random(size), size) for size in (130, 61)]
    records = [
        SeqRecord(
            Seq(text),
            id=f"AB00{n}.2",
            name=f"AB00{n}",
            description="a long title " * 8 + "here",
            annotations={"molecule_type": "DNA", "topology": shape},
        )
        for n, (text, shape) in enumerate(zip(texts, ["circular", "linear"], strict=True))
    ]
    SeqIO.write(records, out := io.StringIO(), format)
    assert read(out.getvalue()) == [("AB000.2", texts[0]), ("AB001.2", texts[1])]
    assert read.circular == [True, False]
    assert read.descriptions[0].rstrip(".") == records[0].description
    assert read(out.getvalue().replace(" ", "\xa0")) == [("AB000.2", texts[0]), ("AB001.2", texts[1])]
    assert read(out.getvalue()[:-30]) == [("AB000.2", texts[0])]
    assert "'AB001.2' has no closing '//'" in read.notices[0]


def test_lines_are_counted_across_chunks(read):
    records = [(f"r{n}", sequence(random.Random(n), n % 7 + 1)) for n in range(50)]
    assert read(fasta(records).replace("\n", "\r\n")) == records
    assert read.lines == list(range(1, 100, 2))


def test_what_is_dropped_is_named_once(read):
    assert read("My sequences\n>a\nAC-GT\n>empty\n>\nGG--\n>b\n") == [("a", "ACGT"), ("seq3", "GG")]
    assert read.notices == [
        "F: dropped the text above the first record: 'My sequences' (line 1)",
        "F: dropped the alignment gaps ('-') of: 'a' (line 2), 'seq3' (line 5)",
        "F: dropped records without letters: 'empty' (line 4), 'b' (line 7)",
    ]


def test_a_bare_sequence(read):
    assert read("acg tac gtg g\n") == [("seq1", "ACGTACGTGG")]


def test_headers_stay_text(read):
    assert read(b">caf\xe9\x1b[31m x\ty\nAC\n>na\xc3\xafve\nAC\n") == [("caf\xe9\ufffd[31m", "AC"), ("na\xefve", "AC")]
    assert read.descriptions == ["x y", ""]


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (">bad\nACGT\nAC$T\n>good\nAC\n", "F, line 3: record 'bad' has '$'"),
        (">bad\nACGT>glued\nACGT\n>good\nAC\n", "F, line 2: record 'bad' has '>'"),
        ("@bad x\nACGT\n+\nII\n@good\nAC\n+\nII\n", "F, line 1: record 'bad' has 4 letters but 2 quality values"),
        ("@good\nAC\n+\nII\n@bad\nACGT\n", "F, line 5: record 'bad' has no '+' line"),
    ],
)
def test_a_bad_record_is_refused_and_the_rest_read(read, content, notice):
    assert read(content) == [("good", "AC")]
    assert len(read.notices) == 1
    assert read.notices[0].startswith(notice)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04word/document.xml", "Word"),
        (b"{\\rtf1 >a\nACGT}", "rich-text"),
        (b"\x7fELF\x02\x01\x01\x00\x00\x00", "binary file"),
        *((module.compress(CLEAN.encode() * 50)[:-9], "cut short or damaged") for module in (gzip, bz2, lzma, zstd)),
        (CLEAN.encode("utf-16")[:-1], "starts as utf-16"),
        ("ACGTACGTACGTACGTACGT\n>a\nAC\n", "line 1: a sequence stands above the first header"),
        ("@a\nAC\n+\nII\nstray\n", "line 5: a FASTQ record starts with '@'"),
    ],
)
def test_a_bad_file_is_refused(read, content, cause):
    with pytest.raises(InputError, match=f"in.txt.*{cause}"):
        read(content)


TOKENS = [
    b">",
    b"@",
    b"+",
    b"\n",
    b"\r",
    b"ACGT",
    b"IIII",
    b" ",
    b"-",
    b";",
    b"//",
    b"LOCUS ",
    b"ORIGIN",
    b"ID   ",
    b"SQ ",
    b"4 bp",
    b"\xff\xfe",
    b"\xc2",
    b"\0",
]


@settings(max_examples=1500, derandomize=True, database=None, deadline=None)
@given(st.lists(st.sampled_from(TOKENS), max_size=25))
def test_any_bytes_give_clean_records_or_our_own_error(tokens):
    try:
        batches = list(read_text(b"".join(tokens), "F", lambda notice: None))
    except InputError:
        return
    for batch in batches:
        assert len({len(column) for column in batch[:5]}) == 1
        assert all(letters.isalpha() for letters in batch.sequences)
        assert all(name.split() == [name] for name in batch.names)


@pytest.mark.parametrize("seed", range(40))
def test_reads_in_bulk_equal_reads_one_by_one(monkeypatch, seed):
    """Most records have one shape, and now and then one is odd."""
    rng = random.Random(seed)
    rows, titles = rng.randint(1, 3), rng.choice([[""], [" a b"], ["", " a", "  a ", " a>b"]])
    odd = ["", "AC GT", "AC>GT", "AC-T", "12 ACGT", ">", "> late"] if seed % 2 else ["ACGT"]
    lines = []
    for number in range(12):
        lines += [f">r{number}{rng.choice(titles)}"]
        lines += [rng.choice(odd) if rng.random() < 0.06 else sequence(rng, 9) for _ in range(rows)]

    def read():
        notices = []
        batches = list(read_text("\n".join(lines).encode(), "reads", notices.append))
        return [row for batch in batches for row in zip(*batch[:4], strict=True)], notices

    def split_headers(headers):
        words = [[*header.decode().strip().split(None, 1), "", ""] for header in headers]
        return [pair[0] for pair in words], [pair[1] for pair in words]

    in_bulk = read()
    monkeypatch.setattr(fastx, "_alike", lambda *_: None)
    monkeypatch.setattr(record_rules, "split_headers", split_headers)
    monkeypatch.setattr(
        record_rules, "_without_layout", lambda bodies: ([body.translate(None, b" \n12") for body in bodies], False)
    )
    assert in_bulk == read()
