import gzip
import random
import struct

import pytest
from Bio import SeqIO

import seqtrawl
from making import sequence, twobit
from seqtrawl_common.reading.files import read_file, read_text

RNG = random.Random(1)
RECORDS = [
    (name, "".join(sequence(RNG, RNG.randint(1, 9), RNG.choice(["ACGT", "acgt", "N", "n"])) for _ in range(runs)))
    for name, runs in (("a", 40), ("b:1-2", 1), ("c", 7))
]


def read(path):
    batches = read_file(str(path), pytest.fail)
    return [(name, text.decode()) for batch in batches for name, text in zip(batch.names, batch.sequences, strict=True)]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("version", [0, 1])
def test_versions_and_byte_orders(tmp_path, order, version):
    (tmp_path / "plain").write_bytes(twobit(RECORDS, order, version))
    (tmp_path / "packed").write_bytes(gzip.compress(twobit(RECORDS, order, version)))
    assert read(tmp_path / "plain") == read(tmp_path / "packed") == RECORDS
    if not version:  # Biopython knows no other
        with open(tmp_path / "plain", "rb") as file:
            assert [(record.id, str(record.seq)) for record in SeqIO.parse(file, "twobit")] == RECORDS


def test_records_and_ranges(tmp_path, command):
    path, text = tmp_path / "g.2bit", RECORDS[0][1]
    path.write_bytes(twobit(RECORDS))
    for start in range(12):
        for end in (start + 1, start + 6, len(text)):
            assert read(f"{path}:a:{start}-{end}") == [(f"a:{start}-{end}", text[start:end])]
    assert read(f"{path}:c,b:1-2") == [RECORDS[2], RECORDS[1]]
    done = command("match", f"{path}:a:3-150", f"{path}:a:10-90", "-k", 0, "--format", "paf")
    assert (done.status, done.rows) == (0, [])  # the database's N matches nothing
    assert seqtrawl.open(f"{path}:a:3-150").get("a:3-150") == text[3:150]
    assert seqtrawl.open(path).get("a") == text
    for parts, cause in (("z", "no record named 'z'"), ("a:5-5", "is empty"), ("a:0-9999", "has no range")):
        with pytest.raises(seqtrawl.InputError, match=cause):
            read(f"{path}:{parts}")


def test_damage_gives_our_own_error():
    whole = twobit(RECORDS)
    for size in range(4, len(whole)):
        with pytest.raises(seqtrawl.InputError, match="cut short"):
            list(read_text(whole[:size], "g.2bit", print))
    refused = 0
    for at in range(4, len(whole)):
        try:
            list(read_text(whole[:at] + b"\xff" + whole[at + 1 :], "g.2bit", print))
        except seqtrawl.InputError:
            refused += 1
    assert refused > 100


def test_overlaps_cannot_blow_a_file_up(tmp_path):
    path, text = tmp_path / "g.2bit", sequence(RNG, 100_000)
    path.write_bytes(whole := twobit([("a", text)]))
    tiles = [f"a:{start}-{start + 1000}" for start in range(0, 99_000, 50)]
    assert [letters for _, letters in read(f"{path}:{','.join(tiles)}")][-1] == text[98_950:99_950]
    for parts in (["a"] * 400, [f"a:{start}-100000" for start in range(400)]):
        with pytest.raises(seqtrawl.InputError, match="the parts picked overlap"):
            next(read_file(f"{path}:{','.join(parts)}", pytest.fail))
    names = b"".join(b"\3%03d" % number + struct.pack("<I", 16 + 8 * 400) for number in range(400))
    with pytest.raises(seqtrawl.InputError, match="its records overlap"):
        next(read_text(whole[:8] + struct.pack("<II", 400, 0) + names + whole[22:], "g.2bit", pytest.fail))
