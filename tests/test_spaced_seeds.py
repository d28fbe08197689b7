"""Spaced seeds against their definition, and the same hits from whole tables, partial ones and any threads."""

import math
import random
import threading

import numpy as np
import pytest

from making import PROTEIN, mutated, sequence, written
from naive import scoring as naive
from seqtrawl_common.alphabets import CODES
from seqtrawl_common.alphabets import PROTEIN as ALPHABET
from seqtrawl_common.compiled import U8, kernel
from seqtrawl_common.options import SearchOptions
from seqtrawl_server.engines.search import round, seed_tables
from seqtrawl_server.kernels.search.pssm import Pssm
from seqtrawl_server.kernels.search.spaced_seeds import SeedTables, find_spaced_seeds
from seqtrawl_server.kernels.search.ungapped import CHUNK_BITS, Seeder, new_seeder
from seqtrawl_server.scoring.matrices import background
from seqtrawl_server.scoring.schemes import scheme_for
from seqtrawl_server.service.scheduler import Scheduler
from test_ungapped import BLOSUM62, laid_out

pytestmark = pytest.mark.kernels
CLASSES = ["KREDQN", "C", "G", "H", "ILV", "M", "F", "Y", "W", "P", "STA"]
SHAPES = ("1100100101111111", "1011010001111111")


@kernel
def run_seeds(
    text: U8, pssm: Pssm, tables: SeedTables, least: int, start: int, end: int, work: Seeder, cancel: U8
) -> int:
    return find_spaced_seeds(text, pssm, tables, least, start, end, work, cancel)


def key(letters, shape, bits):
    found, half_bits = [], 0
    for letter, cared in zip(letters, shape, strict=False):
        if letter not in PROTEIN:
            return None
        if cared == "1":
            found.append(kind := next(one for one in CLASSES if letter in one))
            half_bits += math.floor(0.5 - 2 * math.log2(sum(background(ALPHABET)[ALPHABET.code(one)] for one in kind)))
            if half_bits >= 2 * bits:
                return tuple(found)
    return None


def window_score(query, at, target, place):
    before, after = min(at, place, 16), min(len(query) - at, len(target) - place, 32)
    pairs = [(query[at + step], target[place + step]) for step in range(-before, after)]
    scores = [-1 if "X" in pair and "*" not in pair else int(BLOSUM62[pair]) for pair in pairs]  # X as in BLAST+
    return naive.best_run_through(scores, before)


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize(("bits", "least"), [(4, 12), (9, 20), (15, 1), (20, 1)])
def test_the_seeds_are_the_pairs_with_equal_keys_and_a_good_window(bits, least, partial):
    rng = random.Random(bits)
    query = sequence(rng, 40, PROTEIN) + "X" + sequence(rng, 20, "KEL") + sequence(rng, 40, PROTEIN)
    targets = [mutated(rng, query, 10 * number, PROTEIN + "*") for number in range(1, 9)]
    (codes, starts), (text, origins) = laid_out([query], ALPHABET), laid_out(targets, ALPHABET)
    matrix = np.resize(scheme_for(ALPHABET, SearchOptions()).matrix, CODES * CODES + 64)
    pssm = Pssm(codes, starts, codes.astype(np.int32) * CODES, matrix, np.ones(codes.size, np.uint8))
    tables = seed_tables.make_tables(text, seed_tables.SpacedSeeds(SHAPES, bits), codes if partial else None)
    work, first = new_seeder(1 << 16), int(starts[0])
    count = run_seeds(text, pssm, tables, least, first, first + len(query), work, np.zeros(1, np.uint8))
    found = {(at := seed % 2**CHUNK_BITS, (seed >> CHUNK_BITS) + first + at) for seed in work.seeds[:count].tolist()}
    keys = [{shape: key(query[at:], shape, bits) for shape in SHAPES} for at in range(len(query))]
    expected = {
        (at, origin + place)
        for target, origin in zip(targets, origins.tolist(), strict=False)
        for place in range(len(target))
        for shape in SHAPES
        if (theirs := key(target[place:], shape, bits))
        for at in range(len(query))
        if keys[at][shape] == theirs and window_score(query, at, target, place) >= least
    }
    assert len(expected) > 20
    assert found == expected


def test_kept_tables_give_the_hits_of_partial_ones(database, world, monkeypatch):
    made, make = [], seed_tables.make_tables
    monkeypatch.setattr(seed_tables, "make_tables", lambda *given: made.append(len(given) == 2) or make(*given))
    db = database(world.proteins.items())
    runs = [written(db.search(world.enzyme), "paf") for _ in range(3)]
    assert made == [False, True]
    assert runs == runs[:1] * 3
    strict = written(db.search(world.enzyme, evalue=1e-20), "paf")  # by the first of the kept shapes
    assert made == [False, True]
    assert strict == written(database(world.proteins.items()).search(world.enzyme, evalue=1e-20), "paf") != ""


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_the_strands_of_a_long_query_run_side_by_side_with_the_same_hits(database, monkeypatch, threads):
    rng = random.Random(0)
    genome = sequence(rng, 30_000)
    db = database([("a", genome), ("b", genome[::-1].translate(str.maketrans("ACGT", "TGCA")))])
    query = mutated(rng, genome, 3000)
    db._backend.scheduler = Scheduler(4)
    monkeypatch.setattr(round, "_LETTERS_FOR_A_THREAD", 10**9)
    alone = written(db.search([query]), "paf")
    monkeypatch.setattr(round, "_LETTERS_FOR_A_THREAD", 1000)
    both, run = threading.Barrier(min(threads, 2), timeout=60), round.Round._run_kernel
    seen = set()

    def meeting(*arguments):
        seen.add(threading.get_ident())
        both.wait()
        return run(*arguments)

    monkeypatch.setattr(round.Round, "_run_kernel", meeting)
    assert written(db.search([query], threads=threads), "paf") == alone
    assert (len(seen), alone.count("\n") >= 2) == (min(threads, 2), True)


def test_a_fast_search_asks_more_of_a_seed_in_a_repeat(database):
    """Every 24th base differs, which leaves k-mers of 16 and, at the stride's positions, none of 21."""
    rng = random.Random(0)
    element = sequence(rng, 240)
    copy = "".join("CGTA"["ACGT".index(base)] if at % 24 == 19 else base for at, base in enumerate(element))
    for copies, expected in ((3, 4), (100, 1)):
        db = database([("same", element), *((f"copy{number}", copy) for number in range(copies))])
        assert len(list(db.search(element, sensitivity="fast", evalue=1e-20, strand="plus"))) == expected
