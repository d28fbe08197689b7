"""Builds that are bounded, resumed, appended to, compact, or cut off; and the cache of them."""

import io
import os
import random
import subprocess
import sys
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seqtrawl
from making import awkward_records, fasta, gene, mutated, planted, sequence, stretch_of, written
from naive.matching import reverse_complement
from seqtrawl import InputError, SeqtrawlError
from seqtrawl_common.alphabets import DNA
from seqtrawl_common.options import IndexOptions
from seqtrawl_indexer import collect, planning, sharding
from seqtrawl_proto.messages import unpack_database
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb
from seqtrawl_server.kernels.match.ends import BY_COST, BY_COUNTED_CUTS, BY_INDEX, BY_SCAN


def searches(db, world):
    element, ring = world.element, world.genome["plasmid"]
    primers = element[:18], reverse_complement(element[-18:])
    runs = [
        db.match([element[:60], ring[-20:] + ring[:20]], k=6),
        db.search([element, gene(world.enzyme)], max_word_count=3),
        db.splice(element[:90] + element[130:]),
        db.motif("GAT.{2,6}TTC", k=1),
        db.pcr(primers, k=2),
    ]
    runs += [db.search(world.enzyme), db.splice(world.enzyme)] if db.info().genetic_code else []
    return [written(results, "pairwise") for results in runs] + [db.get(record.name) for record in db.records()]


@pytest.mark.kernels
@pytest.mark.parametrize("route", [BY_COST, BY_INDEX, BY_COUNTED_CUTS, BY_SCAN])
def test_a_compact_index_gives_the_same_matches(database, tune, route):
    tune(route=route)
    for seed in range(8):
        rng = random.Random(seed)
        records = [
            *awkward_records(rng, unknown="NnRYX"),
            ("long", sequence(rng, rng.choice([5, 900, 12_000]), "ACGTacgt")),
        ]
        plain, compact = (
            database(records, type="dna", compact=kind, shard_size=rng.choice([300, 10**6])) for kind in (False, True)
        )
        for length, k, hamming in ((3, 0, False), (14, 2, True), (24, 3, False), (70, 9, False)):
            queries = [
                mutated(rng, stretch_of(rng, [(n, t.upper()) for n, t in records], length), k) + "A" for _ in range(6)
            ]
            assert list(compact.match(queries, k=k, hamming=hamming)) == list(
                plain.match(queries, k=k, hamming=hamming)
            )
        assert [compact.get(name, 1) for name, _ in records] == [text[1:] for _, text in records]


def test_a_compact_index_serves_every_search_in_little_room(world, database):
    rng = random.Random(1)
    exons = [sequence(rng, size) for size in (150, 14, 150)]
    records = [*world.genome.items(), ("gene", planted(rng, exons, [9000, 9000], flank=150_000)[0])]
    plain, compact = (database(records, compact=kind, circular=["plasmid"]) for kind in (False, True))
    assert searches(compact, world) == searches(plain, world)
    for query in ("".join(exons), "".join(exons[:2])):
        assert list(compact.splice(query)) == list(plain.splice(query)) != []
    assert compact.info().size_bytes < 1.5 * compact.info().letters
    assert (plain.info().format_version, compact.info().format_version) == (3, 2)
    with pytest.raises(InputError, match="are for DNA"):
        database(world.proteins.items(), compact=True)
    with pytest.raises(InputError, match="make each X an N"):
        database([("all", "ACGTNXRYSWKMBDHV")], compact=True)


def test_an_index_of_format_version_2_still_opens_whole(request):
    """The folder is never rebuilt: it stands for the compact indexes that users have."""
    folder = request.path.parent / "data/version2.trawl"
    assert seqtrawl.verify_index(folder).format_version == 2
    db = seqtrawl.open(folder)
    assert db.get("line") == "ATGAAATGGCATGAATATTTTGATCAGTGTnnRYacgtTTGACCGATAGGCTA"
    assert [hit[1:3] + hit[6:8] for hit in db.match("GGATCCGATTACA", k=1)] == [("ring", "+", 24, 37)]
    assert [hit.target_start for hit in db.search("ATGAAATGGCATGAATATTTTGATCAGTGT", evalue=1e-6, mask="none")] == [0]


@pytest.mark.parametrize("options", [{"translated": True}, {"compact": True}])
def test_appending_equals_a_fresh_build(world, tmp_path, options):
    files, grown = [tmp_path / f"{name}.fa" for name in world.genome], tmp_path / "grown.trawl"
    for file, record in zip(files, world.genome.items(), strict=True):
        file.write_text(fasta([record]))
    seqtrawl.build_index(files[0], grown, **options)
    sorted_once = (grown / "shard0.suffixes").stat().st_ino
    for faults, words in (
        ({}, "'chr' is taken already .the index grown"),
        ({"type": "protein"}, "keeps the index's own --type"),
    ):
        with pytest.raises(InputError, match=words):
            seqtrawl.build_index(files[0], grown, append=True, **faults)
    db = seqtrawl.build_index(files[1], grown, append=True, circular=["plasmid"])
    fresh = seqtrawl.build_index(files, tmp_path / "fresh.trawl", circular=["plasmid"], **options)
    assert (searches(db, world), list(db.records())) == (searches(fresh, world), list(fresh.records()))
    assert (grown / "shard0.suffixes").stat().st_ino == sorted_once
    seqtrawl.verify_index(grown)


def test_appends_at_once_lose_nothing(tmp_path):
    for number in range(6):
        (tmp_path / f"{number}.fa").write_text(f">r{number}\nACGTAC\n")
    seqtrawl.build_index(tmp_path / "0.fa", tmp_path / "x.trawl")
    with ThreadPoolExecutor(5) as pool:
        list(
            pool.map(
                lambda n: seqtrawl.build_index(tmp_path / f"{n}.fa", tmp_path / "x.trawl", append=True), range(1, 6)
            )
        )
    assert sorted(hit.target for hit in seqtrawl.open(tmp_path / "x.trawl").match("ACGTAC", k=0)) == [
        f"r{n}" for n in range(6)
    ]
    assert not list(tmp_path.glob(".*"))


def test_an_interrupted_build_resumes_from_its_finished_shards(tmp_path, monkeypatch):
    records = [(f"r{n}", sequence(random.Random(n), 50)) for n in range(4)]
    source = tmp_path / "in.fa"
    sorts = []
    sort = sharding.sort_buckets

    def counting(*arguments):
        sorts.append(1)
        if len(sorts) == 4:
            raise KeyboardInterrupt
        return sort(*arguments)

    monkeypatch.setattr(sharding, "sort_buckets", counting)
    source.write_text(fasta(records))
    with pytest.raises(KeyboardInterrupt):
        seqtrawl.build_index(source, tmp_path / "x.trawl", shard_size=60, threads=1)
    records[0] = ("r0", "G" * 50)
    source.write_text(fasta(records))
    db = seqtrawl.build_index(source, tmp_path / "x.trawl", shard_size=60, threads=1)
    assert len(sorts) == 4 + 2
    assert [(name, db.get(name)) for name, _ in records] == records


@pytest.mark.parametrize("gigabytes", [2.5, 4, 12, 100])
def test_a_plan_keeps_within_its_memory_and_counts_past_32_bits(gigabytes):
    lengths = np.array([250_000_000, 60_000_000, 1000] * 40)
    plans, threads = planning.plan_build(lengths, 7, IndexOptions(memory=gigabytes, threads=8), 0)
    assert threads * max(planning.sorting_bytes(plan.letters, False) for plan in plans) <= gigabytes * 1e9
    assert threads == {2.5: 1, 4: 2, 12: 6, 100: 8}[gigabytes]
    assert np.array_equal(np.concatenate([plan.lengths for plan in plans]), lengths)
    assert all(plan.spool_offset == (lengths[: plan.first_record - 7] + 1).sum() for plan in plans)
    assert max(plan.letters for plan in plans) < 2**30 < 2**32 < plans[-1].spool_offset


def test_a_shard_past_four_gigabytes_of_the_spool_is_read_and_checked_right(tmp_path, world):
    letters = world.element.encode() + b"\n"
    with (tmp_path / "spool").open("wb") as spool:  # sparse
        spool.seek(2**32 + 5)
        spool.write(letters)
    plan = planning.ShardPlan(0, np.array([len(letters) - 1]), 2**32 + 5, False)
    folder = sharding.build_shard(sharding.ShardTask(plan, tmp_path / "spool", tmp_path, "dna", 0, False))
    assert DNA.decode((folder / "text").read_bytes())[128:-129] == letters[:-1]
    evalues = []
    for letters in (2**31, 2**41):
        db = seqtrawl.open(world.folder / "genome.trawl")
        db._backend.index.letters = letters
        evalues.append(next(db.search(world.element)).evalue)
        assert unpack_database(pb.Database(**db.info()._asdict())).letters == letters
    assert 900 < evalues[1] / evalues[0] < 1024


def test_what_cannot_fit_is_refused_before_sorting(database, monkeypatch):
    monkeypatch.setattr(sharding, "sort_buckets", None)
    with pytest.raises(InputError, match=r"need 0.\d+ GB to index, and --memory is 0.1"):
        database([("a", "ACGT")], memory=0.1)
    monkeypatch.setattr(planning.shutil, "disk_usage", lambda folder: namedtuple("Usage", "free")(100))
    with pytest.raises(SeqtrawlError, match=r"the index needs .* free; make room"):
        database([("a", "ACGT" * 100)])


@settings(max_examples=500, derandomize=True, database=None, deadline=None)
@given(
    st.lists(
        st.sampled_from([">a", "\n>b ", "\n", "ACGT\n", "\nacN", "\n>c d  e \nAC", " ", "\t", ">", "1", "é", "-", "{"]),
        max_size=12,
    )
)
def test_the_indexers_shortcut_reads_as_the_reader_does(tmp_path_factory, tokens):
    path, outcomes = tmp_path_factory.getbasetemp() / "shortcut.fa", []
    path.write_text(">first\nAC" + "".join(tokens))
    for shortcut in (True, False):
        collection = collect.Collection(spool := io.BytesIO(), (notices := []).append, None)
        if not shortcut:
            collection._take_block = lambda block, line: 0
        try:
            collection.read(str(path), lambda count: None)
            outcomes.append((collection._names, collection._descriptions, collection._sizes, spool.getvalue(), notices))
        except InputError as error:
            outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize("compact", [False, True])
def test_any_altered_file_is_named_by_verify_and_by_a_search(database, tmp_path, command, compact):
    database([("a b", "acgtACGT" * 9)], circular=["a"], compact=compact)
    folder = tmp_path / "db0.trawl"
    assert command("verify", folder).status == 0
    for path in sorted(folder.iterdir(), key=lambda path: path.name == "manifest.msgpack"):
        whole = path.read_bytes()
        path.write_bytes(whole[: len(whole) // 2] + bytes([whole[len(whole) // 2] ^ 1]) + whole[len(whole) // 2 + 1 :])
        for words in (["verify", folder], ["match", folder, "ACGT", "-k", 0]):
            done = command(*words)
            assert (done.status, done.out, "not a whole seqtrawl index" in done.err) == (2, "", True)
        path.write_bytes(whole)


def test_the_cache_is_shared_bounded_listed_and_cleared(tmp_path, command, monkeypatch):
    for name in "abc":
        (tmp_path / f"{name}.fa").write_text(fasta([(name, "ACGT" * 1000)]))
    stages = []
    with ThreadPoolExecutor(4) as pool:
        opened = list(
            pool.map(
                lambda _: seqtrawl.open(tmp_path / "a.fa", progress=lambda *step: stages.append(step[:2])), range(4)
            )
        )
    assert stages.count(("sorting", 0)) == 1
    monkeypatch.setenv("SEQTRAWL_CACHE_GB", f"{2.5 * int(command('cache').rows[0][1]) / 1e9:.9f}")
    for name in "bac":
        seqtrawl.open(tmp_path / f"{name}.fa")
        for folder in (tmp_path / "cache/indexes").iterdir():
            os.utime(folder, (folder.stat().st_mtime - 10,) * 2)
    assert [row[2] for row in command("cache").rows] == ["c.fa", "a.fa"]
    assert command("cache", "--clear").out == ""
    assert not list((tmp_path / "cache/indexes").iterdir())
    assert opened[0].get("a", 0, 4) == "ACGT"


@pytest.mark.parametrize(("limit", "status", "words"), [("-Sn", 0, "shards            40"), ("-n", 1, "ulimit -n")])
def test_many_shards_raise_the_limit_on_open_files_or_name_it(database, tmp_path, limit, status, words):
    database([(f"r{n}", "ACGT" * (n + 1)) for n in range(40)], shard_size=1)
    line = f"ulimit {limit} 64; {sys.executable} -m seqtrawl info db0.trawl 2>&1"
    done = subprocess.run(["bash", "-c", line], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, words in done.stdout) == (status, True)
