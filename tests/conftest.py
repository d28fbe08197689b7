import itertools
import random
import subprocess
import sys
from types import SimpleNamespace

import pytest

import seqtrawl
from making import PROTEIN, fasta, gene, mutated, sequence
from naive.matching import reverse_complement
from seqtrawl.cli.main import run
from seqtrawl_server.engines import match, motif


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SEQTRAWL_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("SEQTRAWL_SERVER", raising=False)


@pytest.fixture
def database(tmp_path):
    """Makes an index of (name, sequence) pairs."""
    numbers = itertools.count()

    def make(records, **options):
        path = tmp_path / f"db{next(numbers)}.fa"
        path.write_text(fasta(records))
        return seqtrawl.build_index(path, path.with_suffix(".trawl"), **options)

    return make


@pytest.fixture
def tune(monkeypatch):
    """Forces a route or a memory size on the complete engines."""
    tuning = match.Tuning

    def force(**settings):
        for module in (match, motif):
            monkeypatch.setattr(module, "Tuning", lambda: tuning(**settings))

    return force


@pytest.fixture
def command(capfd):
    """Runs the command in this process."""

    def call(*words):
        capfd.readouterr()
        status = run([str(word) for word in words])
        out, err = capfd.readouterr()
        return SimpleNamespace(status=status, out=out, err=err, rows=[line.split("\t") for line in out.splitlines()])

    return call


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    """A genome with planted genes and repeats, some proteins, and their files and indexes."""
    rng, folder = random.Random(11), tmp_path_factory.mktemp("world")
    enzyme, element = sequence(rng, 240, PROTEIN), sequence(rng, 200)
    copies = "".join(mutated(rng, element, 8) + sequence(rng, 90) for _ in range(12))
    chromosome = (
        sequence(rng, 3001) + gene(enzyme) + copies + reverse_complement(gene(mutated(rng, enzyme, 40, PROTEIN)))
    )
    genome = [("chr", chromosome + sequence(rng, 2000)), ("plasmid", sequence(rng, 900) + element + sequence(rng, 400))]
    proteins = [(f"p{n}", mutated(rng, enzyme, 12 * n, PROTEIN, 0.1)) for n in range(9)]
    proteins += [(f"other{n}", sequence(rng, 300, PROTEIN)) for n in range(30)]
    for name, records, options in (
        ("genome", genome, {"translated": True, "circular": ["plasmid"]}),
        ("proteins", proteins, {}),
    ):
        (folder / f"{name}.fa").write_text(fasta(records))
        seqtrawl.build_index(folder / f"{name}.fa", folder / f"{name}.trawl", **options)
    return SimpleNamespace(folder=folder, genome=dict(genome), proteins=dict(proteins), enzyme=enzyme, element=element)


def start_daemon(*words):
    process = subprocess.Popen(
        [sys.executable, "-m", "seqtrawl", "serve", *map(str, words)], stdout=subprocess.PIPE, text=True
    )
    return process, process.stdout.readline()


@pytest.fixture(scope="session")
def address(world):
    """Of a real daemon that serves the world."""
    process, line = start_daemon(
        world.folder / "genome.trawl", world.folder / "proteins.trawl", "--listen", "127.0.0.1:0"
    )
    with process:
        try:
            assert line.startswith("listening on 127.0.0.1:")
            yield line.split()[-1]
        finally:
            process.terminate()
