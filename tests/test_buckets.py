"""The radix sort against Python's, and look-ups in what it leaves."""

import random
from bisect import bisect_left
from itertools import product

import numpy as np
import pytest

from making import sequence
from seqtrawl_common.alphabets import DNA, IUPAC, PROTEIN
from seqtrawl_common.compiled import U8, kernel
from seqtrawl_common.genetic_codes import codons
from seqtrawl_indexer import buckets
from seqtrawl_indexer.shard import Shard
from seqtrawl_indexer.suffix_array import sort_suffixes, to_rank_text
from seqtrawl_indexer.translation import codon_table
from seqtrawl_server.kernels.kmer_lookup import WordBatch, look_up, new_word_batch

SHAPES = [(DNA, 1), (DNA, 3), (DNA, 7), (DNA, 9), (PROTEIN, 1), (PROTEIN, 2), (PROTEIN, 3), (PROTEIN, 4)]
SORTED_LETTERS = {"dna": 16, "protein": 6}


def repetitive(rng, alphabet):
    """Codes, and their ranks. The text ends in a run of the lowest letter, which ties with what lies beyond it."""
    core, unit = alphabet.core, sequence(rng, 30, alphabet.core)
    copies = "".join(unit[: rng.randrange(31)] + sequence(rng, 2, core) for _ in range(150))
    letters = sequence(rng, rng.randrange(500, 564), core + "NX") + copies + core[-1] * 70 + (core[0] * 50 + unit) * 2
    text = np.frombuffer(alphabet.encode((letters + core[0] * 25).encode()), np.uint8)
    return text, bytes(rank - 1 for rank in to_rank_text(text, alphabet))


def number_of(word, alphabet):
    return sum(rank * len(alphabet.core) ** place for place, rank in enumerate(reversed(word)))


def radix_sorted(text, alphabet, length):
    return buckets.sort_buckets(buckets.count_bins(text, alphabet, length), len(alphabet.core), length)


@pytest.mark.kernels
@pytest.mark.parametrize(("alphabet", "length"), SHAPES, ids=range(len(SHAPES)))
def test_each_bucket_holds_its_kmer_and_a_large_one_is_sorted(alphabet, length):
    text, ranks = repetitive(random.Random(length), alphabet)
    suffixes, table = radix_sorted(text, alphabet, length)
    assert sorted(suffixes) == list(range(text.size))
    words = [(ranks + bytes(40))[at : at + length + SORTED_LETTERS[alphabet.name]] for at in suffixes.tolist()]
    kmers = [number_of(word[:length], alphabet) for word in words]
    assert kmers == sorted(kmers)
    assert table.tolist() == [bisect_left(kmers, kmer) for kmer in range(len(alphabet.core) ** length + 1)]
    large = [words[table[kmer] : table[kmer + 1]] for kmer in np.flatnonzero(np.diff(table) >= 32)]
    assert large == list(map(sorted, large)) != []


@kernel
def _look_up(shard: Shard, ranks: U8, batch: WordBatch) -> None:
    look_up(shard, ranks, batch, batch.words.size)


@pytest.mark.kernels
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(("alphabet", "length"), SHAPES[1::2], ids=range(4))
def test_a_look_up_misses_no_occurrence(alphabet, length, whole):
    rng, size = random.Random(length), len(alphabet.core)
    text, ranks = repetitive(rng, alphabet)
    arrays = (
        sort_suffixes(to_rank_text(text, alphabet), size, length) if whole else radix_sorted(text, alphabet, length)
    )
    shard = Shard(text, *arrays, np.zeros(2, np.int64), np.frombuffer(alphabet.ranks, np.uint8), size, length)
    spans = [(at, at + rng.randint(length, 40)) for at in range(text.size - 40, 0, -11)]
    batch = new_word_batch(len(spans))
    for number, (start, end) in enumerate(spans):
        kmer = number_of(ranks[start : start + length], alphabet)
        batch.words[number] = (kmer, kmer + 1, 0, start + length, end - start - length)
    _look_up(shard, np.frombuffer(ranks, np.uint8), batch)
    for word, (start, end) in zip(batch.words, spans, strict=True):
        found = set(shard.suffixes[word["low"] : word["high"]].tolist())
        assert {at for at in range(text.size) if ranks.startswith(ranks[start:end], at)} <= found


def test_a_text_of_one_repeat_gets_a_whole_suffix_array(database, monkeypatch):
    monkeypatch.setattr(buckets, "_LARGE_BIN", 100)
    db = database([("run", "A" * 500 + "CGTCGGT")])
    assert db.info().format_version == 1
    assert [hit.target_start for hit in db.match("A" * 30 + "CGT", k=0)] == [470]


@pytest.mark.parametrize("code", [1, 2])
def test_an_ambiguous_codon_is_a_residue_only_if_all_its_readings_agree(code):
    residues = codons(code)
    for codon in product(IUPAC, repeat=3):
        readings = {residues["".join(bases)] for bases in product(*map(IUPAC.get, codon))}
        expected = readings.pop() if len(readings) == 1 else "X"
        assert codon_table(code)[tuple(map(DNA.code, codon))] == PROTEIN.code(expected)
