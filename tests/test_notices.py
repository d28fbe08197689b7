"""What is said of many queries at once."""

import logging
import random

from making import fasta, sequence


def test_masked_words_are_told_of_once(database, command, tmp_path, caplog):
    rng = random.Random(0)
    records = [(f"q{number}", sequence(rng, 60) + "CA" * 40) for number in range(12)]
    (path := tmp_path / "queries.fa").write_text(fasta(records))
    results, summary = database(records).search(path), "in 12 queries, masked words (--mask none uses them) did not"
    logging.getLogger("seqtrawl").addHandler(caplog.handler)
    try:
        assert list(results)
    finally:
        logging.getLogger("seqtrawl").removeHandler(caplog.handler)
    assert results.cut
    assert [notice.query for notice in results.notices] == [name for name, _ in records]
    assert {message[: len(summary)] for message in caplog.messages} == {summary}
    search = ("search", tmp_path / "db0.trawl", path)
    assert [summary in line for line in command(*search).err.splitlines()] == [True]
    assert command(*search, "--verbose").err.count("masked words") == 12
