"""Kernels as native code: their signatures, their store, and their compiler's process."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import pytest

from conftest import serving
from seqtrawl import connect
from seqtrawl_common.compiled import I32, I64, U8, Array, OneOf, kernel, routine
from seqtrawl_common.native import store
from seqtrawl_common.native.levels import LEVELS

ROOT = Path(__file__).parent.parent
MODULE = """
from seqtrawl_common.compiled import I64, kernel
@kernel
def pick(values: I64, at: int) -> int:
    return values[at] * {factor}
"""
CALL = "import numpy, own; print(own.pick(numpy.arange(5), {at}))"


class Weights(NamedTuple):
    table: Annotated[I32, 2]
    scale: float
    negated: bool


@routine
def _weight(weights: Weights, row: int, column: int) -> float:
    return weights.table[row, column] * weights.scale * (-1 if weights.negated else 1)


@kernel
def weigh(rows: Annotated[Array, OneOf(U8, I64)], weights: Weights, column: int) -> tuple[float, int, bool]:
    total = 0.0
    for row in rows:
        total += _weight(weights, row, column)
    return total, rows.size, total < 0


TABLE = np.arange(12, dtype=np.int32).reshape(4, 3)


@pytest.mark.parametrize("dtype", [np.uint8, np.int64])
def test_each_signature_takes_its_arguments(dtype):
    rows = np.array([3, 0, 3], dtype)
    assert weigh(rows, Weights(TABLE, 0.5, np.True_), np.int32(2)) == (-12.0, 3, True)
    assert weigh(rows[:0], Weights(TABLE, 2, False), 0) == (0.0, 0, False)


@pytest.mark.parametrize(
    ("rows", "table", "column", "message"),
    [
        (np.zeros(2, np.int32), TABLE, 0, "1 dimensions of int32, not 1 of uint8"),
        (np.zeros(2, ">i8"), TABLE, 0, "not 1 of int64"),
        (np.zeros(4, np.uint8)[::2], TABLE, 0, "argument.0 is not contiguous"),
        (np.zeros(2, np.uint8), TABLE.ravel(), 0, "argument.1.table has 1 dimensions"),
        (b"\0\0", TABLE, 0, "is bytes, not an array"),
        (np.zeros(2, np.uint8), TABLE, 0.5, "argument.2 is float, not int"),
    ],
)
def test_an_argument_that_does_not_fit_is_named_and_never_read(rows, table, column, message):
    for dtype in (np.uint8, np.int64):  # so that the code's own check is the one that refuses
        weigh(np.zeros(1, dtype), Weights(TABLE, 1.0, False), 0)
    with pytest.raises(TypeError, match=message):
        weigh(rows, Weights(table, 1.0, False), column)


def start(folder, at=3, **settings):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), **settings}
    command = [sys.executable, "-B", "-c", CALL.format(at=at)]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=-1, stderr=-1, text=True)


def test_code_is_shared_remade_when_damaged_and_follows_its_source(tmp_path):
    (tmp_path / "own.py").write_text(MODULE.format(factor=7))
    assert [one.communicate() for one in [start(tmp_path), start(tmp_path)]] == [("21\n", "")] * 2
    (entry,) = tmp_path.rglob("*.o")
    whole = entry.read_bytes()
    entry.write_bytes(whole[:300] + bytes([whole[300] ^ 1]) + whole[301:])
    assert not store.read(entry)
    assert start(tmp_path).communicate() == ("21\n", "")
    assert store.read(entry)
    (tmp_path / "own.py").write_text(MODULE.format(factor=8))
    assert start(tmp_path).communicate() == ("24\n", "")


def test_bounds_can_be_checked(tmp_path):
    (tmp_path / "own.py").write_text(MODULE.format(factor=1))
    assert "IndexError: pick failed a check" in start(tmp_path, at=5, NUMBA_BOUNDSCHECK="1").communicate()[1]


def test_a_fault_in_a_kernel_is_reported_with_its_line(tmp_path):
    (tmp_path / "own.py").write_text(MODULE.format(factor="values.colour"))
    message = start(tmp_path).communicate()[1]
    assert "Unknown attribute 'colour'" in message
    assert "line 5" in message


def test_each_level_has_entries_of_its_own():
    assert len({weigh.entry_name(0, level) for level in LEVELS.values()}) == len(LEVELS)


@pytest.mark.parametrize("verb", ["match", "search", "splice"])
def test_a_search_imports_neither_the_compiler_nor_what_it_does_not_use(world, database, tmp_path, verb):
    database(world.genome.items())
    words = [verb, str(tmp_path / "db0.trawl"), world.element, *["-k", "2"] * (verb == "match")]
    program = f"import sys; from seqtrawl.cli.main import run; assert not run({words}); print(*sys.modules)"
    *hits, modules = subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()
    assert len(hits) > 1
    assert not {"numba", "grpc", "rich", "PySAIS", "tables"} & set(modules.split())


def test_a_sequence_file_is_served_through_the_cache(world, command):
    with serving(world.folder / "genome.fa", "--quiet") as daemon, connect(daemon.address) as connection:
        genome = connection.database("genome")
        assert next(genome.match(world.element, k=0)).target == "plasmid"
        for _ in range(2):  # its six frames are added when they are first needed
            assert next(genome.search(world.enzyme)).matches == len(world.enzyme)
        assert next(genome.match(world.element, k=0)).target == "plasmid"
    assert "genome.fa" in command("cache").out


def test_the_client_alone_asks_for_the_versions_that_the_whole_does():
    whole = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lines = (ROOT / "client/requirements.txt").read_text().splitlines()
    assert set() < {line for line in lines if not line.startswith("#")} < set(whole)
