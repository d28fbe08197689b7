"""What the fuzzers feed bytes to. Each target may raise seqtrawl's own error, and nothing else."""

import contextlib
import functools
import io
import shutil
import socket
import struct
import tempfile
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import msgpack
import openpyxl

from seqtrawl_common.alphabets import DNA, PROTEIN
from seqtrawl_common.errors import SeqtrawlError
from seqtrawl_common.options import BY_CONTENT
from seqtrawl_common.reading.files import read_text
from seqtrawl_common.reading.primers import batched_primers, read_primers
from seqtrawl_common.serve_options import ServeOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.daemon import gfserver
from seqtrawl_server.daemon.gate import SERVING, Gate
from seqtrawl_server.daemon.library import Library
from seqtrawl_server.daemon.web.questions import batches, parse_question
from seqtrawl_server.patterns.automaton import build_automaton
from seqtrawl_server.patterns.factors import find_factors
from seqtrawl_server.patterns.syntax import lengths, parse
from seqtrawl_server.service.scheduler import Scheduler

_INDEX = Path(__file__).parent.parent / "tests/data/version1.trawl"
_TWOBIT = b"\x43\x27\x41\x1a"
_SHEET = "xl/worksheets/sheet1.xml"
_FLAT = b"LOCUS       A 4 bp DNA circular\nDEFINITION  a\nVERSION     A.1\nORIGIN\n 1 acgt\n//\n"


def sequences(data: bytes) -> None:
    for records in read_text(data, "fuzz", lambda notice: None):
        assert len({len(column) for column in records[:5]}) == 1
        assert all(
            letters and not letters.translate(None, b"*.").strip(bytes(range(65, 123))) for letters in records.sequences
        )
        assert all(name.split() == [name] for name in records.names)


def twobit(data: bytes) -> None:
    sequences(_TWOBIT + data)


def primers(data: bytes) -> None:
    assays = read_primers(iter([data]), "fuzz", lambda notice: None, BY_CONTENT)
    for queries in batched_primers(assays, "fuzz"):
        assert all(name.split() == [name] for name in queries.names)
        assert all([*queries.sequences, *queries.reverse_primers])


def sheet(data: bytes) -> None:
    """As the XML of a workbook's sheet, since a spoilt archive would seldom get past its checksums."""
    with zipfile.ZipFile(_workbook()) as good, zipfile.ZipFile(out := io.BytesIO(), "w") as spoilt:
        for name in good.namelist():
            spoilt.writestr(name, data if name == _SHEET else good.read(name))
    sequences(out.getvalue())


@functools.cache
def _workbook() -> io.BytesIO:
    book = openpyxl.Workbook()
    book.worksheets[0].append(["g1", "ACGTACGTACGT", 0.5])
    book.save(out := io.BytesIO())
    return out


@functools.cache
def _copy() -> tuple[tempfile.TemporaryDirectory[str], Path]:
    folder = tempfile.TemporaryDirectory()
    return folder, Path(shutil.copytree(_INDEX, Path(folder.name, "fuzz.trawl")))


def manifest(data: bytes) -> None:
    """As the whole file, and as its body under a good checksum."""
    sealed = {"magic": "seqtrawl index", "format_version": 1, "crc32": zlib.crc32(data), "body": data}
    for content in (data, msgpack.packb(sealed)):
        (_copy()[1] / "manifest.msgpack").write_bytes(content)
        with contextlib.suppress(SeqtrawlError):
            index = Index(_copy()[1])
            index.verify()
            assert index.info().records == 2
            assert index.sequence(1, 0, 4).isalpha()


def motif(data: bytes) -> None:
    for alphabet in (DNA, PROTEIN):
        with contextlib.suppress(SeqtrawlError):
            tree = parse(data.decode(errors="replace"), alphabet, None)
            if lengths(tree)[0] > 1:
                build_automaton(tree, alphabet)
                find_factors(tree, 1, alphabet)


@functools.cache
def _gfserver() -> SimpleNamespace:
    gate = Gate(ServeOptions(), scheduler := Scheduler(1), lambda request: None)
    gate.state = SERVING
    return SimpleNamespace(
        library=Library([_INDEX], scheduler), name="version1", gate=gate, counts=Counter(), address="127.0.0.1:0"
    )


def gfserver_request(data: bytes) -> None:
    """The first line is the request, and the rest its letters."""
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    with ours, theirs:
        for part in filter(None, (gfserver.SIGNATURE + data[:2000]).split(b"\n", 1)):
            ours.send(part)
        ours.shutdown(socket.SHUT_WR)
        gfserver._Request(theirs, ("", 0), _gfserver())


def http_body(data: bytes) -> None:
    for verb in ("match", "pcr"):
        with contextlib.suppress(SeqtrawlError):
            question = parse_question(verb, data)
            list(batches(question.job.options, question.queries, lambda notice: None))


# Each with some good input to start from.
TARGETS = {
    "sequences": (
        sequences,
        [b">a b\nACGT\n>c\nAC\n", b"@a\nAC\n+\nII\n", _FLAT, b"ID   A; SV 1; 4 BP.\nSQ   x\n acgt 4\n//\n"],
    ),
    "lists": (
        sequences,
        [
            b"Title\nName;Sequence (5'-3');Score\n\"g 1\";5'-ACG TAC GTA CGT-3';0,5\ng2;/5Phos/ACGTACGTAI*C;1\n",
            b"Peptide\nK.SIINFEKM[+15.99].T\n_AM(ox)PEPK_\nAla-Gly-Trp\n",
            b"1 acgtacgtac acgtacgtac\n21 acgt\n",
            b"a  ACGTACGTACGT  +\nb  ACGTACGTACGA  -\n",
        ],
    ),
    "primers": (
        primers,
        [
            b"Name,Forward,Reverse,Probe\na,ACGTACGTACGT,TTGCATTGCATT,FAM-ACGTACGTAAGT-BHQ1\n",
            b">a_F\nACGTAC\n>b_F\nACGTAC\n>a_R\nACGTAC\n>a_R_alt\nACGTAC\n>b_R\nACGTAC\n>b_P\nACGTAC\n",
            b"a\tF: ACGTACGTACGT\n\tR: TTGCATTGCATT\n",
        ],
    ),
    "sheet": (sheet, [zipfile.ZipFile(_workbook()).read(_SHEET), _workbook().getvalue()]),
    "alignments": (
        sequences,
        [
            b"CLUSTAL W\n\na AC-T 3\nb ACGT 4\n  ** *\n\na A\nb A\n",
            b"# STOCKHOLM 1.0\n#=GF ID x\na AC.T\nb ACGT\n//\n",
            b" 2 6\na         AC-T\nb         ..G.\n\nAA\nAA\n",
            b">P1;a\ntitle\nMK-V*\n",
            b"##gff-version 3\n##FASTA\n>a\nACGT\n",
        ],
    ),
    "reads": (
        sequences,
        [
            b"@HD\tVN:1.6\na\t80\tc\t1\t0\t2M\t*\t0\t0\tAC\tII\n",
            struct.pack("<4s3I8xB3xHHI12x", b"BAM\x01", 0, 0, 37, 2, 0, 16, 2) + b"a\0\x12\x20\x20",
            struct.pack(">6s" + "4sI4x3I4x" * 2, b"ABIF\0e", b"tdir", 1, 1, 28, 34, b"PBAS", 2, 5, 5, 62) + b"ACGTN",
            b"\x09\0\0\0\x0eSnapGene\0\1\0\x0f\0\x13\0\0\0\0\x05\x01acgt",
        ],
    ),
    "twobit": (twobit, [struct.pack("<3IBcI8IB", 0, 1, 0, 1, b"a", 22, 4, 1, 0, 1, 1, 2, 1, 0, 27)]),
    "manifest": (manifest, [msgpack.unpackb((_INDEX / "manifest.msgpack").read_bytes())["body"]]),
    "motif": (motif, [b"<C-x(2,4)-[LIV]-{P}>", b"^(?:AC|G[^T])+.{2,5}?T*$"]),
    "gfserver": (
        gfserver_request,
        [
            b"status",
            b"files",
            b"pcr ATGAAATGGCAT TAGCCTATCGGT 400",
            b"query 12\nATGAAATGGCAT",
            b"protQuery 4\nMKWH",
            b"transQuery 6\nATGAAA",
        ],
    ),
    "http": (
        http_body,
        [b'{"database":"a","queries":"a ACG TT","options":{"k":1},"columns":["std"],"file":"PmEKQUM="}'],
    ),
}


def feed(target: str, data: bytes) -> None:
    with contextlib.suppress(SeqtrawlError):
        TARGETS[target][0](data)
