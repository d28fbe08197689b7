import contextlib
import itertools
import random
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

import seqtrawl
from making import PROTEIN, fasta, gene, mutated, sequence
from naive.matching import reverse_complement
from seqtrawl.cli.main import run
from seqtrawl_server.engines.match import engine as match
from seqtrawl_server.engines.motif import engine as motif


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SEQTRAWL_CACHE", str(tmp_path / "cache"))
    for name in ("SEQTRAWL_SERVER", "SEQTRAWL_TOKEN", "SEQTRAWL_TLS_CA", "SEQTRAWL_CACHE_GB"):
        monkeypatch.delenv(name, raising=False)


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


def start_daemon(*words, **more):
    command = [sys.executable, "-m", "seqtrawl", "serve", *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **more)
    return process, process.stdout.readline()


@contextlib.contextmanager
def serving(*words, **more):
    """A real daemon on free ports of loopback."""
    process, line = start_daemon(*words, "--listen", "127.0.0.1:0", **more)
    with process:
        try:
            assert line.startswith("listening on 127.0.0.1:")
            url = process.stdout.readline().split()[-1] if "--http" in words else None
            yield SimpleNamespace(address=line.split()[-1], url=url, process=process)
        finally:
            process.kill()


def until(condition):
    """The bound is against a hang, not for speed."""
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.fixture(scope="session")
def daemon(world):
    with serving(
        world.folder / "genome.trawl", world.folder / "proteins.trawl", "--quiet", "--http", "127.0.0.1:0"
    ) as found:
        yield found


@pytest.fixture(scope="session")
def address(daemon):
    return daemon.address


def pytest_make_parametrize_id(val, argname):
    """A file's bytes stay out of a test's name: gzip's hold the time, and pytest's processes must agree on names."""
    return argname if isinstance(val, bytes) else None
