"""Databases and aligners under multiprocessing."""

import os
import pickle
import subprocess
import sys

import pytest

import seqtrawl

PROGRAM = """
import asyncio, multiprocessing, sys, seqtrawl, seqtrawl.aio

def starts(db, query):
    return {hit.target_start for hit in db.match([query] * 300, k=0)}

def inherited(number, query):
    async def asked():
        return {hit.target_start async for hit in seqtrawl.aio.Database(databases[number]).match(query, k=0)}
    return starts(databases[number], query) & asyncio.run(asked())

def go_on():
    try:
        list(begun)
    except seqtrawl.SeqtrawlError as error:
        return "fork" in str(error)

if __name__ == "__main__":
    databases = [*map(seqtrawl.open, ["genome.trawl", "genome.fa"]), seqtrawl.connect(sys.argv[1]).database("genome")]
    query = databases[0].get("chr", 700, 740)
    assert [inherited(number, query) for number in range(3)] == [{700}] * 3
    begun = databases[0].match([query] * 30_000, k=2)
    next(begun)
    for method, workers in (("fork", 2), ("spawn", 1)):
        with multiprocessing.get_context(method).Pool(workers) as pool:
            print(*pool.starmap_async(starts, [(db, query) for db in databases]).get(120))
            if method == "fork":
                print(*pool.starmap_async(inherited, [(number, query) for number in range(3)]).get(120))
                print(pool.apply_async(go_on).get(120))
    print(sum(hit.edits == 0 for hit in begun), starts(databases[2], query))
"""


def test_used_databases_work_in_forked_and_spawned_workers(world, address, tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    lines = subprocess.check_output([sys.executable, tmp_path / "program.py", address], cwd=world.folder, text=True)
    found = "{700} {700} {700}"
    assert lines.splitlines() == [found, found, "True", found, "29999 {700}"]


@pytest.mark.parametrize("name", ["db0.trawl", "db0.fa"])
def test_a_pickle_means_the_same_database_wherever_it_is_loaded(database, tmp_path, monkeypatch, name):
    database([("a", "ACGT")])
    monkeypatch.chdir(tmp_path)
    packed = pickle.dumps(seqtrawl.open(name))
    monkeypatch.chdir(tmp_path.parent)
    copy = pickle.loads(pickle.dumps(pickle.loads(packed)))
    assert (repr(copy), copy.get("a"), copy.info().letters) == ("<seqtrawl.Database 'db0'>", "ACGT", 4)
    (tmp_path / "db0.fa").write_text(">a\nGGGGG\n")
    seqtrawl.build_index(tmp_path / "db0.fa", tmp_path / "db0.trawl")
    stale = pickle.loads(packed)
    with pytest.raises(seqtrawl.InputError, match="has changed since it was pickled"):
        stale.get("a")


def test_a_database_from_a_pipe_is_not_pickled():
    reading, writing = os.pipe()
    with open(writing, "w") as file:
        file.write(">a\nACGT\n")
    with open(reading), pytest.raises(TypeError, match="read from a pipe"):
        pickle.dumps(seqtrawl.open(f"/dev/fd/{reading}"))


def test_an_aligner_is_pickled_with_its_options():
    assert pickle.loads(pickle.dumps(seqtrawl.Aligner(metric="edit"))).score("GATTACA", "GATCA") == 2
