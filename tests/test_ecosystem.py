"""asyncio, pandas, Arrow, Biopython, notebooks and the shell."""

import asyncio
import os
import pty
import random
import subprocess
import sys

import pytest

import seqtrawl
import seqtrawl.aio
from making import mutated
from naive.matching import reverse_complement
from test_running import ENDLESS


@pytest.fixture
def genome(world):
    return seqtrawl.open(world.folder / "genome.trawl")


def test_the_asyncio_client_answers_at_once_and_cancels(address, genome, world):
    async def hits(results):
        return [hit async for hit in results]

    async def main():
        async with seqtrawl.aio.connect(address) as connection:
            db, endless = connection.database("genome"), asyncio.ensure_future(hits(connection.align(*ENDLESS)))
            found = await asyncio.gather(*(hits(db.match(world.element, k=k)) for k in range(8)))
            assert found == [list(genome.match(world.element, k=k)) for k in range(8)]
            assert [record async for record in db.records()] == list(genome.records())
            assert len(await db.search(world.element).to_pandas()) == len(list(genome.search(world.element)))
            endless.cancel()
            while (await connection.status()).running:
                await asyncio.sleep(0.02)
            with pytest.raises(seqtrawl.NotFoundError):
                await connection.database("none").match("ACGT", k=0).counts()

    asyncio.run(main())


@pytest.mark.parametrize("verb", ["match", "search", "splice", "motif"])
def test_tables_hold_the_hits(genome, world, verb):
    def ask(queries):
        return getattr(genome, verb)(queries, **({"k": 6} if verb == "match" else {}))

    queries = [world.element[:70], reverse_complement(world.element[100:])]
    frame, table, empty = ask(queries).to_pandas(), ask(queries).to_arrow(), ask("ACGT" * 30).to_arrow()
    assert table.to_pylist() == [{name: getattr(hit, name) for name in frame} for hit in ask(queries)] != []
    assert frame["target_start"].tolist() == table["target_start"].to_pylist()
    assert (empty.num_rows, empty.schema) == (0, table.schema)


def test_biopython_alignments_have_the_hits_places_and_counts(genome, world):
    chromosome = world.genome["chr"]
    transcript = mutated(random.Random(0), chromosome[100:300] + chromosome[900:1100], 8)
    for ask in (
        lambda: genome.search([world.element, reverse_complement(world.element)]),
        lambda: genome.splice([transcript, reverse_complement(transcript)]),
        lambda: genome.search(world.enzyme, evalue=1e-9),
    ):
        for hit, alignment in zip(ask(), ask().to_biopython(), strict=True):
            counts = alignment.counts()
            assert (counts.identities, counts.mismatches, alignment.score) == (hit.matches, hit.mismatches, hit.score)
            assert (alignment.target.id, alignment.query.id) == (hit.target, hit.query)
            assert hit.target_frame or tuple(alignment.coordinates[0, [0, -1]]) == (hit.target_start, hit.target_end)


def test_a_notebook_shows_hits_as_text_and_uses_none_up(genome):
    results = genome.match(("<b>", "GATC"), k=0)
    assert results._repr_html_() == results._repr_html_()
    assert results._repr_html_().count("<td>&lt;b&gt;</td>") == 10
    assert len(results.to_pandas()) == len(list(genome.match("GATC", k=0))) > 10


def test_a_missing_library_is_named(genome, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(seqtrawl.SeqtrawlError, match="pip install pandas"):
        genome.match("GATC", k=0).to_pandas()


def test_likely_slips_get_a_hint(command, world, address, tmp_path):
    index, empty = world.folder / "genome.trawl", tmp_path / "empty.fa"
    empty.touch()
    for words, hint in (
        (["match", world.element, index, "-k", 0], "the database comes before the queries"),
        (["match", world.folder / "genome.fa", index, "-k", 0], "the database comes before the queries"),
        (["match", "genome.trawl", "ACGT", "-k", 0, "--server", address], "Did you mean genome?"),
        (["serach"], "did you mean search?"),
        (["match", index, empty, "-k", 0], "empty.fa holds no sequences"),
    ):
        assert hint in command(*words).err
    empty.write_text(">bad\nAC$T\n")
    assert "holds no sequences" not in command("match", index, empty, "-k", 0).err


def test_bash_completes_commands_flags_and_choices(command):
    script = command("completion", "bash").out
    for typed, expected in (
        ("se", "serve search"),
        ("match db --ham", "--hamming"),
        ("align --mode lo", "local"),
        ("match d", ""),
    ):
        asking = f"COMP_WORDS=(seqtrawl {typed}); COMP_CWORD={len(typed.split())}; _seqtrawl; echo ${{COMPREPLY[*]}}"
        assert subprocess.run(["bash", "-c", script + asking], capture_output=True, text=True).stdout == expected + "\n"


def test_colour_is_for_terminals_alone(command):
    assert "\x1b" not in command("info", "nowhere").err
    reading, writing = pty.openpty()
    subprocess.run(
        [sys.executable, "-m", "seqtrawl", "info", "nowhere"],
        stderr=writing,
        env=os.environ | {"TERM": "xterm", "NO_COLOR": ""},
    )
    assert b"\x1b[1;31merror" in os.read(reading, 1000)


def test_flags_may_stand_among_the_files(command, tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(f">{name}\nACGT\n")
    assert "2 records" in command("index", tmp_path / "a", "-o", tmp_path / "x.trawl", tmp_path / "b").err
    assert "--fast; see `seqtrawl index --help`" in command("index", "a", "-o", "x", "--fast").err
