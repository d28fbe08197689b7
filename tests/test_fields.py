"""Each field is the same in every form that can hold it."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

import seqtrawl
from making import fasta, gene, written
from naive.matching import reverse_complement
from seqtrawl_server.output.fields import FIELDS, Field, Type


def searches(world, database):
    element, genome, coding = world.element, database("genome"), gene(world.enzyme)
    spliced = [("=t", reverse_complement(world.genome["chr"][100:400] + world.genome["chr"][900:1200]))]
    return {
        "match": lambda: genome.match(element[:50], k=5),
        "search": lambda: database("proteins").search(coding),
        "splice": lambda: genome.splice(spliced),
        "splice-protein": lambda: genome.splice(world.enzyme),
        "motif": lambda: genome.motif("GA.{2,4}TTC"),
        "pcr": lambda: genome.pcr((element[:18], reverse_complement(element[-18:])), k=2, max_size=300),
    }


@pytest.fixture
def local(world):
    return searches(world, lambda name: seqtrawl.open(world.folder / f"{name}.trawl"))


@pytest.mark.parametrize("kind", ["match", "search", "splice", "splice-protein", "motif", "pcr"])
def test_every_field_agrees_between_jsonl_csv_a_frame_and_a_daemon(world, local, address, kind):
    search, verb = local[kind], kind.split("-")[0]
    names = [name for name, field in FIELDS.items() if verb in (field.verbs or [verb])]
    records = [json.loads(line) for line in written(search(), "jsonl", columns=names).splitlines()]
    assert list(records[0]) == names
    with seqtrawl.connect(address) as connection:
        assert searches(world, connection.database)[kind]().to_arrow(names).to_pylist() == records
    frame = search().to_pandas(names)
    assert frame.astype(object).where(frame.notna(), None).to_dict("records") == records
    rows = csv.DictReader(io.StringIO(written(search(), "csv", columns=names)))
    for hit, record, row in zip(search(), records, rows, strict=True):
        for name, value in record.items():
            if name in hit._fields and name != "primer_edits" and getattr(hit, name) is not None:
                assert value == getattr(hit, name)
            if FIELDS[name].type is Type.REAL:
                assert float(row[name]) == pytest.approx(value, rel=0.05, abs=1e-179)
            elif name != "drawing":
                cell = json.dumps(value, separators=(",", ":")) if isinstance(value, list) else str(value)
                assert row[name].removeprefix("'") == ("" if value is None else cell)
        assert len(record["query_row"]) == len(record["target_row"]) > 0


def test_fields_have_the_values_that_the_letters_give(database):
    db = database([('t =SUM(A1), "odd"', "TTTTTTTTTTACGGTCATTGCAGGCATTCCCCCCCCCC")])
    columns = "target description start end target_start q_start size length identity sequence query_row target_row"
    text = written(db.match("AATGCCTGCATGACCGT", k=1), "csv", columns=[columns])
    assert text.splitlines() == [
        columns.replace(" ", ","),
        't,"\'=SUM(A1), ""odd""",11,28,10,1,18,18,94.4,AATGCCTGCAATGACCGT,AATGCCTGCA-TGACCGT,AATGCCTGCAATGACCGT',
    ]


def test_std_stands_for_the_usual_columns(local):
    usual, more = (written(local["match"](), "tsv", columns=asked).splitlines() for asked in ([], ["std,size"]))
    assert [line.rsplit("\t", 1)[0] for line in more] == usual
    assert list(local["match"]().to_pandas(["size", "std"])) == ["size", *local["match"]().to_pandas()]


def test_a_frame_without_hits_has_its_columns(database):
    frame = database([("t", "A" * 50)]).match("CGCGCGCGCG", k=0).to_pandas(["target", "start"])
    assert (len(frame), list(frame), frame["start"].dtype.kind) == (0, ["target", "start"], "i")


def test_a_field_of_another_search_is_refused(local):
    with pytest.raises(seqtrawl.InputError, match="match has no column 'evalue'; it has std, query, target"):
        local["match"]().to_pandas(["evalue"])


def test_one_row_makes_a_new_field(monkeypatch, command, tmp_path):
    left = Field("left", Type.INTEGER, "", lambda found: found.hits["target_length"] - found.hits["target_end"])
    monkeypatch.setitem(FIELDS, "left", left)
    (path := tmp_path / "t.fa").write_text(fasta([("t", "TTTTTACGGTCATTGCCCCCCC")]))
    for format, expected in {"table": "left\n   6\n", "tsv": "left\n6\n", "jsonl": '{"left":6}\n'}.items():
        assert command("match", path, "ACGGTCATTGC", "-k", 0, "--format", format, "--columns", "left").out == expected
    assert seqtrawl.open(path).match("ACGGTCATTGC", k=0).to_pandas(["left"])["left"].tolist() == [6]


def test_the_manual_lists_the_fields():
    subprocess.run([sys.executable, Path(__file__).parent.parent / "scripts/make-docs", "--check"], check=True)
