"""The kernels that lay queries out, against plain Python."""

import random

import numpy as np
import pytest

from making import sequence
from naive.matching import reverse_complement
from seqtrawl_common.alphabets import DNA
from seqtrawl_server.engines.search.contexts import by_query, kmer_starts, lay_out, lower_case
from seqtrawl_server.engines.shared.queries import pack
from seqtrawl_server.kernels.search.layout import keep_every_nth

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("seed", range(10))
def test_contexts_and_their_flags(seed):
    rng = random.Random(seed)
    queries, stride, word = (
        [sequence(rng, rng.randint(1, 300), "ACGT" * 4 ** (seed % 3) + "ac") for _ in range(5)],
        seed % 4 + 1,
        seed + 1,
    )
    batch = pack("abcde", [query.encode() for query in queries], DNA)
    contexts = lay_out(batch, lower_case(batch, "lower"), DNA, 1)
    spans = [slice(start, start + size) for start, size in zip(contexts.starts, contexts.lengths, strict=False)]
    strands = [strand for query in queries for strand in (query.upper(), reverse_complement(query.upper()))]
    assert [DNA.decode(contexts.codes[span].tobytes()).decode() for span in spans] == strands
    cases = [[letter.islower() for letter in query[::step]] for query in queries for step in (1, -1)]
    assert [contexts.lower[span].tolist() for span in spans] == cases
    assert by_query(contexts.lower, contexts).tolist() == [2 * sum(map(str.islower, query)) for query in queries]

    usable = ~contexts.lower
    assert kmer_starts(usable, word).tolist() == [all(usable[at : at + word]) for at in range(usable.size)]
    keep_every_nth(flags := np.ones(usable.size, bool), contexts.starts, stride)
    assert [flags[span].tolist() for span in spans] == [[at % stride == 0 for at in range(len(one))] for one in strands]
