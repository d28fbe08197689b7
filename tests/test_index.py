import errno
import os
import random
import shutil
from bisect import bisect_left
from typing import Annotated

import msgpack
import numpy as np
import pytest

import seqtrawl
from making import DNA, awkward_records, fasta, sequence
from seqtrawl import DamagedIndexError, InputError, NotFoundError, SeqtrawlError
from seqtrawl_common.compiled import I64, kernel
from seqtrawl_indexer import ownership, storage
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.shard import Shard
from seqtrawl_indexer.suffix_array import to_rank_text
from seqtrawl_server.kernels.fm_index import _lf_mapping, locate


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@kernel
def _unfold(shard: Shard, rows: I64, mapped: Annotated[I64, 2]):
    for row in range(rows.size):
        for letter in range(4):
            mapped[row, letter] = _lf_mapping(shard.blocks, letter, row)
    locate(shard, rows)


@pytest.mark.kernels
@pytest.mark.parametrize(("length", "letters"), [(1, DNA), (127, DNA), (500, "ACGTN"), (1500, "AC")])
def test_an_fm_index_maps_and_locates_every_row(database, tmp_path, length, letters):
    """Searches seldom notice a fault at one row, such as the primary one."""
    database([("a", sequence(random.Random(length), length, letters))], type="dna", compact=True)
    index = Index(tmp_path / "db0.trawl")
    shard = index.parts[0].shard
    text = to_rank_text(shard.text[:], index.alphabet)
    suffixes = sorted(text[at:] for at in range(len(text)))
    rows, mapped = np.arange(len(text)), np.empty((len(text), 4), np.int64)
    _unfold(shard, rows, mapped)
    assert [text[at:] for at in rows] == suffixes
    assert mapped.tolist() == [
        [bisect_left(suffixes, bytes([rank]) + one) for rank in (1, 2, 3, 4)] for one in suffixes
    ]


@pytest.mark.parametrize("shard_size", [1, 60, 10**6])
def test_get_returns_letters_as_they_were(database, shard_size):
    rng = random.Random(0)
    records = [(f"r{n}", sequence(rng, rng.randint(1, 50), "ACGTacgtNnRyXswKMbdHV")) for n in range(12)]
    db = database(records, shard_size=shard_size, circular=["r3"])
    assert [(record.name, record.length, record.circular) for record in db.records()] == [
        (name, len(text), name == "r3") for name, text in records
    ]
    for name, text in records:
        start, end = sorted(rng.choices(range(len(text) + 1), k=2))
        assert (db.get(name), db.get(name, start, end)) == (text, text[start:end])
    ring = dict(records)["r3"]
    assert db.get("r3", 2, len(ring) + 2) == ring[2:] + ring[:2]
    with pytest.raises(InputError, match="has no letters"):
        db.get("r2", 0, 51)
    with pytest.raises(NotFoundError, match="nearest name is 'r10'"):
        db.get("r1!")


def test_the_index_does_not_depend_on_threads(tmp_path):
    (tmp_path / "db.fa").write_text(fasta(awkward_records(random.Random(4))))
    for threads in (1, 4):
        options = {"type": "dna", "shard_size": 50, "translated": True, "threads": threads}
        seqtrawl.build_index(tmp_path / "db.fa", tmp_path / f"{threads}.trawl", **options)
    assert contents(tmp_path / "1.trawl") == contents(tmp_path / "4.trawl")


@pytest.mark.parametrize(
    ("texts", "type"),
    [
        (["ACGU" * 9], "dna"),
        (["RYSWKMBDHVN"], "dna"),
        (["GTGG", "MKWHEYFDQC*"], "protein"),
        (["MKV.BJOUZX"], "protein"),
    ],
)
def test_the_type_is_detected_from_the_whole_file(database, texts, type):
    assert database([(f"r{n}", text) for n, text in enumerate(texts)]).info().type == type


def test_a_stray_letter_in_dna_is_refused_by_its_place(database):
    with pytest.raises(InputError, match=r"db0.fa, line 3: letter 41 of record 'b' is 'E'.*--type protein"):
        database([("a", "ACGT"), ("b", "ACGT" * 10 + "E")])


def test_duplicate_names(database):
    records = [("twin", "AAAA"), ("twin_2", "CCCC"), ("twin", "GGGG")]
    with pytest.raises(InputError, match=r"line 5: the name 'twin' is taken already \(.*line 1\)"):
        database(records)
    assert database(records, rename_duplicates=True).get("twin_3") == "GGGG"


@pytest.mark.parametrize("fault", ["bad input", "full disk"])
def test_a_failed_build_leaves_nothing_and_harms_nothing(tmp_path, monkeypatch, fault):
    source, old = tmp_path / "in.fa", tmp_path / "old.trawl"
    source.write_text(">a\nACGT\n")
    seqtrawl.build_index(source, old)
    before = contents(old)
    source.write_text(">b\nAC$T\n" if fault == "bad input" else ">b\nGGGG\n")
    if fault == "full disk":

        def fail(self, parameters):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        monkeypatch.setattr(storage.ArrayWriter, "finish", fail)
    for target in (old, tmp_path / "new.trawl"):
        with pytest.raises(SeqtrawlError, match=r"line 2|No space"):
            seqtrawl.build_index(source, target)
    assert contents(old) == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.fa", "old.trawl"]


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_rebuild_replaces_the_index_under_an_open_one(tmp_path, monkeypatch, can_swap):
    if not can_swap:
        monkeypatch.setattr(ownership.ctypes, "CDLL", lambda name: None)
    source, opened = tmp_path / "in.fa", []
    for letters in ("ACGT", "GGGGGG"):
        source.write_text(f">a\n{letters}\n")
        opened.append(seqtrawl.build_index(source, tmp_path / "x.trawl"))
    assert [db.get("a") for db in opened] == ["ACGT", "GGGGGG"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.fa", "x.trawl"]


def test_only_an_index_is_replaced(tmp_path):
    (tmp_path / "in.fa").write_text(">a\nACGT\n")
    for target in (tmp_path, tmp_path / "in.fa"):
        with pytest.raises(InputError, match="is not a seqtrawl index"):
            seqtrawl.build_index(tmp_path / "in.fa", target)
    assert (tmp_path / "in.fa").read_text() == ">a\nACGT\n"


def test_a_cut_or_missing_file_is_refused_by_name(database, tmp_path):
    database([("a", "acgtACGT")], circular=["a"])
    for path in (tmp_path / "db0.trawl").iterdir():
        whole = path.read_bytes()
        for damage in (path.unlink, lambda path=path, whole=whole: path.write_bytes(whole[:-1] if whole else b"x")):
            damage()
            with pytest.raises(DamagedIndexError, match=f"db0.trawl.*{path.name}"):
                seqtrawl.open(tmp_path / "db0.trawl")
        path.write_bytes(whole)


def test_a_newer_format_is_refused(database, tmp_path):
    database([("a", "ACGT")])
    path = tmp_path / "db0.trawl" / storage.MANIFEST
    path.write_bytes(msgpack.packb(msgpack.unpackb(path.read_bytes()) | {"format_version": 99}))
    with pytest.raises(DamagedIndexError, match="format version 99"):
        seqtrawl.open(path.parent)


def test_an_altered_array_is_not_served(database, tmp_path, command):
    database([("a", "ACGT" * 20)])
    path = tmp_path / "db0.trawl" / "shard0.suffixes"
    path.write_bytes(b"\xff" * path.stat().st_size)
    done = command("serve", path.parent, "--listen", "127.0.0.1:0")
    assert done.status == 2
    assert "shard0.suffixes does not match its checksum" in done.err


def test_a_plain_file_is_indexed_once_and_again_when_it_changes(tmp_path):
    source, stages = tmp_path / "genome.fa", []

    def letters():
        stages.clear()
        return seqtrawl.open(source, progress=lambda stage, *_: stages.append(stage)).get("a")

    source.write_text(fasta([("a", "ACGT")]))
    assert (letters(), set(stages)) == ("ACGT", {"reading", "sorting"})
    assert (letters(), stages) == ("ACGT", [])
    source.write_text(fasta([("a", "GGGGG")]))
    assert letters() == "GGGGG"
    assert len(list((tmp_path / "cache/indexes").iterdir())) == 1


def test_an_index_of_format_version_1_still_opens_whole(request):
    """The folder is never rebuilt: it stands for the indexes that users have."""
    folder = request.path.parent / "data/version1.trawl"
    Index(folder).verify()
    db = seqtrawl.open(folder)
    assert (db.info().format_version, db.info().shards) == (1, 4)
    assert db.get("line") == "ATGAAATGGCATGAATATTTTGATCAGTGTnnRYacgtTTGACCGATAGGCTA"
    assert [(hit.target, hit.target_start, hit.target_end) for hit in db.match("GGATCCGATTACA", k=1)] == [
        ("ring", 24, 37)
    ]
    assert [(hit.target, hit.target_frame) for hit in db.match("MKWHEYFDQC", k=1)] == [("line", 1)]


def test_an_index_of_format_version_3_still_opens_whole(request):
    """The folder is never rebuilt either. Its repeats make buckets large enough to be searched."""
    folder = request.path.parent / "data/version3.trawl"
    assert seqtrawl.verify_index(folder).format_version == 3
    db = seqtrawl.open(folder)
    assert db.get("line") == "ATGAAATGGCATGAATATTTTGATCAGTGTnnRYacgtTTGACCGATAGGCTA"
    assert [hit.target_start for hit in db.match("CA" * 10 + "GGATCC", k=0)] == [220]
    assert [(hit.target, hit.target_frame) for hit in db.match("MKWHEYFDQC", k=1)] == [("line", 1)]
    assert [hit.target_start for hit in db.match("HT" * 3 + "GS", k=0, type="protein")] == [222]


@pytest.mark.parametrize(("version", "appended"), [(1, 3), (2, 2), (3, 3)])
def test_an_index_of_any_version_can_be_appended_to(request, tmp_path, version, appended):
    folder = shutil.copytree(request.path.parent / f"data/version{version}.trawl", tmp_path / "old.trawl")
    (tmp_path / "more.fa").write_text(fasta([("more", "TT" + "ATGAAATGGCATGAATATTTTGATCAGTGT")]))
    db = seqtrawl.build_index(tmp_path / "more.fa", folder, append=True)
    assert seqtrawl.verify_index(folder).format_version == appended
    for query in ("ATGAAATGGCATGAATATTTTGATCAGTGT", "MKWHEYFDQC")[: 1 + bool(db.info().genetic_code)]:
        assert [(hit.target, hit.target_start) for hit in db.match(query, k=0)] == [("line", 0), ("more", 2)]
