"""PSL, SAM, BED and GFF3, read back by other libraries and rebuilt from the sequences."""

import io
import random
import re
from types import SimpleNamespace
from urllib.parse import unquote

import pysam
import pytest
from Bio import Align, SearchIO, SeqIO
from Bio.Seq import Seq

import seqtrawl
from making import PROTEIN, fasta, gene, mutated, planted, sequence, written
from naive.matching import reverse_complement
from naive.splicing import introns, replayed

DNA_SEARCHES = ["splice", "match", "pcr", "blastn"]
SEARCHES = [*DNA_SEARCHES, "protein", "dnax", "tblastn", "tblastx"]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """One gene, with split codons, on each strand."""
    rng, folder = random.Random(1), tmp_path_factory.mktemp("genes")
    protein = sequence(rng, 200, PROTEIN)
    coding = gene(protein)
    plus = planted(rng, [coding[:151], coding[151:362], coding[362:]], [90, 401])[0]
    genome = {"plus": plus, "mi;nus": reverse_complement(plus[:700] + "N" + plus[701:])}
    (folder / "genome.fa").write_text(fasta(genome.items()))
    db = seqtrawl.build_index(folder / "genome.fa", folder / "genome.trawl", translated=True)
    rna = sequence(rng, 20) + mutated(rng, coding, 12) + sequence(rng, 9)
    reads = {"none": "ACGT" * 20, "a=b": rna, "nothing": "AACC" * 20, "b": reverse_complement(rna), "last": "CCAT" * 20}
    proteins = {"p": mutated(rng, protein, 25, PROTEIN, 0.2)}
    frames = {"x": "AC" + coding, "y": reverse_complement(coding)}
    primers = coding[:20], reverse_complement(coding[-20:])
    searches = {
        "splice": (db.splice, reads, {}),
        "match": (db.match, {"m": mutated(rng, coding[:100], 6)}, {"k": 6}),
        "pcr": (lambda _: db.pcr(primers), {"pair1": coding[:20] + coding[-20:]}, {}),
        "blastn": (db.search, reads, {"evalue": 1e-9}),
        "protein": (db.splice, proteins, {}),
        "dnax": (db.splice, frames, {"translate": True}),
        "tblastn": (db.search, proteins, {"evalue": 1e-5}),
        "tblastx": (db.search, frames, {"translate": True, "evalue": 1e-9}),
    }

    def choose(name):
        method, queries, options = searches[name]
        hits = list(method(queries, **options))
        assert {hit.strand for hit in hits} == {"+", "-"}
        return SimpleNamespace(
            hits=hits, queries=queries, genome=genome, text=lambda format: written(method(queries, **options), format)
        )

    choose.db, choose.coding, choose.protein = db, coding, protein
    return choose


def whole_codon_pairs(hit, found):
    """A codon that an intron splits is in no block."""
    pairs, split, bases = replayed(hit, found.queries[hit.query], found.genome[hit.target]), set(), 0
    for length, kind in re.findall(r"(\d+)([MN])", hit.cigar):
        bases += int(length) * (kind == "M")
        split |= {bases // 3} if kind == "N" and hit.target_frame and bases % 3 else set()
    return [pair for number, pair in enumerate(pairs) if number not in split]


@pytest.mark.parametrize("name", SEARCHES)
def test_psl_blocks_rebuild_the_alignment(case, name):
    found = case(name)
    lines = found.text("pslx").splitlines()
    assert [line.split("\t")[:21] for line in lines] == [line.split("\t") for line in found.text("psl").splitlines()]
    for hit, line in zip(found.hits, lines, strict=True):
        row = line.split("\t")
        sizes, query_starts, target_starts = ([*map(int, cell.split(",")[:-1])] for cell in row[18:21])
        query, target = found.queries[row[9]], found.genome[row[13]]
        query, target = (
            reverse_complement(text) if row[8][side : side + 1] == "-" else text
            for side, text in enumerate([query, target])
        )
        wide = 3 if hit.target_frame and not hit.query_frame else 1
        upper = [query[start : start + size] for start, size in zip(query_starts, sizes, strict=True)]
        lower = [target[start : start + wide * size] for start, size in zip(target_starts, sizes, strict=True)]
        upper, lower = (
            [str(Seq(block).translate()) if frame else block for block in blocks]
            for blocks, frame in ((upper, hit.query_frame), (lower, hit.target_frame))
        )
        pairs = list(zip("".join(upper), "".join(lower), strict=True))
        assert pairs == whole_codon_pairs(hit, found)
        assert [cell.upper() for cell in row[21:]] == [",".join(upper) + ",", ",".join(lower) + ","]
        unit, unknown = 3 if hit.query_frame else 1, sum(b == ("X" if hit.target_frame else "N") for _, b in pairs)
        same = sum(a == b for a, b in pairs)
        assert [*map(int, row[:4])] == [unit * same, unit * (len(pairs) - same - unknown), 0, unit * unknown]
        assert int(row[12]) - int(row[11]) == sum(sizes) + int(row[5]) == hit.query_end - hit.query_start
        assert int(row[16]) - int(row[15]) == wide * sum(sizes) + int(row[7]) == hit.target_end - hit.target_start
        (parsed,) = Align.parse(io.StringIO(line + "\n"), "psl") if not hit.query_frame else [None]
        assert not parsed or sorted(parsed.coordinates[0, [0, -1]]) == [hit.target_start, hit.target_end]


@pytest.mark.parametrize("name", DNA_SEARCHES)
def test_sam(case, name, tmp_path):
    found = case(name)
    (tmp_path / "hits.sam").write_text(found.text("sam"))
    with pysam.AlignmentFile(tmp_path / "hits.sam") as file:
        assert dict(zip(file.references, file.lengths, strict=True)) == {
            name: len(text) for name, text in found.genome.items()
        }
        records = list(file)
    primary = [record for record in records if not record.is_secondary and not record.is_supplementary]
    assert {record.query_name: record.get_forward_sequence() for record in primary} == found.queries
    assert [record.query_name for record in primary] == list(found.queries)
    for hit, record in zip(found.hits, [record for record in records if record.is_mapped], strict=True):
        query, target = found.queries[hit.query], found.genome[record.reference_name]
        oriented = reverse_complement(query) if record.is_reverse else query
        pairs = [(oriented[i], target[j]) for i, j in record.get_aligned_pairs(matches_only=True)]
        assert pairs == replayed(hit, query, target)
        assert (record.infer_read_length(), record.get_tag("NM")) == (len(query), hit.edits)
        assert dict(record.get_tags()).get("XS") == hit.gene_strand


def test_a_name_cannot_pass_for_a_sam_heading(case):
    lines = written(case.db.match([("@SQ" + "x" * 300, case.coding[:30])], k=0), "sam").splitlines()
    assert [line.split("\t")[0] for line in lines[4:]] == ["_SQ" + "x" * 251] * 2


@pytest.mark.parametrize("name", SEARCHES)
def test_bed(case, name):
    found = case(name)
    for hit, parsed in zip(found.hits, Align.parse(io.StringIO(found.text("bed")), "bed"), strict=True):
        edges = [hit.target_start, *(edge for intron in introns(hit) for edge in intron), hit.target_end]
        assert (parsed.target.id, parsed.query.id, parsed.coordinates[0].tolist()) == (hit.target, hit.query, edges)


@pytest.mark.parametrize("name", SEARCHES)
def test_gff3_parts_rebuild_the_alignment(case, name):
    found, groups = case(name), {}
    heading, *lines = found.text("gff3").splitlines()
    for row in (line.split("\t") for line in lines):
        facts = dict(fact.split("=") for fact in row[8].split(";"))
        if "ID" in facts:
            groups[facts["ID"]] = []
        else:
            groups[facts["Parent"]].append((row, facts))
    assert heading == "##gff-version 3"
    for hit, parts in zip(found.hits, groups.values(), strict=True):
        pairs, against = [], hit.strand == "-" and not hit.target_frame
        for row, facts in parts[:: -1 if against else 1]:
            query_name, first, last, *strand = facts["Target"].split()
            query = found.queries[unquote(query_name)][int(first) - 1 : int(last)]
            target = found.genome[unquote(row[0])][int(row[3]) - 1 : int(row[4])]
            query = reverse_complement(query) if strand == ["-"] else query
            target = reverse_complement(target) if row[6] == "-" else target
            query, target = (
                str(Seq(text).translate()) if frame else text
                for text, frame in ((query, hit.query_frame), (target, hit.target_frame))
            )
            for kind, length in ((run[0], int(run[1:])) for run in facts["Gap"].split()):
                pairs += list(zip(query[:length], target[:length], strict=True)) if kind == "M" else []
                query, target = query[length * (kind != "D") :], target[length * (kind != "I") :]
            assert query == target == ""
        expected = whole_codon_pairs(hit, found)
        assert pairs == ([tuple(map(reverse_complement, pair)) for pair in reversed(expected)] if against else expected)


@pytest.mark.parametrize("name", ["splice", "protein"])
def test_the_other_formats_go_by_exons(case, name):
    found = case(name)
    pairs = [pair for hit in found.hits for pair in whole_codon_pairs(hit, found)]
    parsed = SearchIO.parse(io.StringIO(found.text("blast7")), "blast-tab", comments=True)
    hsps = [hsp for query in parsed for hsp in query.hsps]
    assert len(hsps) == 3 * len(found.hits)
    assert sum(hsp.aln_span for hsp in hsps) == len(pairs) + sum(hit.gaps for hit in found.hits)
    assert found.text("pairwise").count("|") == sum(a == b for a, b in pairs)
    assert found.text("pairwise").count("letters of the target") == 2 * len(found.hits)


def test_fasta_joins_the_exons(case):
    records = list(SeqIO.parse(io.StringIO(written(case.db.splice(case.protein), "fasta")), "fasta"))
    assert [sum(a != b for a, b in zip(record.seq, case.coding, strict=True)) for record in records] in ([0, 0], [0, 1])


def test_a_format_that_does_not_fit_is_refused(case, world):
    proteins = seqtrawl.open(world.folder / "proteins.trawl")
    for results, format, cause in (
        (case.db.splice(case.protein), "sam", "DNA against DNA"),
        (case.db.motif("ACGTA"), "psl", "a pattern has none"),
        (proteins.search(gene(world.enzyme)), "pslx", "no form"),
    ):
        with pytest.raises(seqtrawl.InputError, match=cause):
            written(results, format)
