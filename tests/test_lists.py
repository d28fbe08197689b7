"""Lists and tables as people save or type them give the clean file's queries."""

import io
import itertools
import random

import openpyxl
import pytest

from making import sequence
from seqtrawl import InputError
from seqtrawl_common.options import ReadingOptions
from seqtrawl_common.reading.files import read_chunks, read_text
from seqtrawl_common.reading.notation import without_notation

A, B, C, D = (sequence(random.Random(seed), 20) for seed in range(4))
LONG = sequence(random.Random(9), 200)
NAMED, UNNAMED = [("g1", A), ("g2", B), ("g3", C)], [("seq1", A), ("seq2", B), ("seq3", C)]


def read(content, **options):
    notices = []
    content = content.encode() if isinstance(content, str) else content
    batches = list(read_text(content, "F", notices.append, ReadingOptions(**options)))
    read.notes = " | ".join(notice.message for notice in notices if notice.kind == "warning")
    read.refusals = [notice.message for notice in notices if notice.kind == "refused"]
    pairs = (pair for batch in batches for pair in zip(batch.names, batch.sequences, strict=True))
    return [(name, letters.decode().upper()) for name, letters in pairs]


def rows(template, above=""):
    return above + "".join(template.format(name=name, guide=guide, n=name[1]) + "\n" for name, guide in NAMED)


def wrapped(text, width):
    return "".join(text[at : at + width] + "\n" for at in range(0, len(text), width))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in cells:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        rows("{guide}"),
        rows("{guide}").lower(),
        rows("  {guide}  \n"),
        rows('"{guide}"'),
        rows("{guide},"),
        rows("5'-{guide}-3'"),
        rows("5\u2032 {guide} 3\u2032"),
        rows("{guide}\t0.{n}5"),
        rows("{guide}").encode("utf-16"),
        *(
            rows("{guide}", f"{title}\n")
            for title in ("sequence", "SEQUENCE", "Guide", "sgRNA", "My guides, March", "# a")
        ),
        f"{A}, {B}, {C}",
        f"{A} {B} {C}\n",
        "".join(" ".join(one[at : at + 3] for at in range(0, 20, 3)) + "\n" for one in (A, B, C)),
        workbook(one=[["Sequence"], [A], [], [B], [C]]),
    ],
)
def test_one_a_line(content):
    assert read(content) == UNNAMED
    assert read.refusals == []


@pytest.mark.parametrize("mark", ["\t", ",", ";", " ", "   ", ", ", " | "])
@pytest.mark.parametrize(
    ("heading", "template"),
    [
        ("", "{name}~{guide}"),
        ("", "{guide}~{name}"),
        ("", '"{name}"~"{guide}"'),
        ("", ">{name}~{guide}"),
        ("", "{name}~GATA1~{guide}~AGG~+"),
        ("", "{name}~{guide}~GATA~0.5"),
        ("ID~Sequence\n", "{name}~{guide}"),
        ("NAME~SEQ\n", "{name}~{guide}"),
        ("#name~spacer\n", "{name}~{guide}"),
        ("Gene~Name~sgRNA~PAM\n", "MYC~{name}~{guide}~TGG"),
        ("Screen of March\n\nname~guideSeq~context\n", "{name}~{guide}~AAAA{guide}TGGCCC"),
        ("No~Name~Sequence (5'-3')\n", "{n}~{name}~5'-{guide}-3'"),
        ("LOCUS~Target\n", "{name}~{guide}"),
    ],
)
def test_tables(mark, heading, template):
    assert read(rows(template, heading).replace("~", mark)) == NAMED
    assert read.refusals == []


@pytest.mark.parametrize(
    "content",
    [
        rows("{name};{guide};0,{n}5\r", "Library;;\r\nName;Sequence;Score\r\n") + ";;\r\n",
        rows('{name},"two, lines\nof notes",{guide}', "name,notes,sequence\n"),
        rows("| {name} | {guide} |", "| name | guide |\n|---|---|\n"),
        rows("{name}: {guide}"),
        rows('"{n}","{name}","{guide}"', '"","name","seq"\n'),
        rows('"{n}" "{name}" "{guide}"', '"name" "seq"\n'),
        rows("{name},{guide}", "sep=,\nname,seq\n"),
        f"g1\t{A}\ng2 {B}\ng3,{C}\n",
        f"name,seq\ng1,{A}\nname,seq\ng2,{B}\nempty,\ng3,{C},a note\n",
        workbook(
            readme=[["Ordered in March"]],
            hidden=[["x", D]],
            first=[["Title"], [], [None, "Name", "Guide"], [None, "g1", A], [None, "g2", B]],
            second=[["g3", C, 0.5]],
        ),
        workbook(pasted=[[line] for name, guide in NAMED for line in (f">{name}", guide)]),
    ],
)
def test_odd_tables(content):
    assert read(content) == NAMED
    assert read.refusals == []


@pytest.mark.parametrize(
    "content",
    [
        "SIINFEKL\nGILGFVFTM\nKDELMK\n",
        "Peptide\nSIINFEKL\nGILGFVFTM\nKDELMK\n",
        "PEPTIDE\nK.SIINFEKL.T\nR.GILGFVFTM[+15.99].-\n_KDELM(ox)K_\n",
        "Gene,Sequence,Modified sequence,Charge\nOVAL,SIINFEKL,_SIINFEKL_,2\n"
        "M,GILGFVFTM,_GILGFVFTM(ox)_,2\nX,KDELMK,_KDELMK_,3\n",
        "1\tSIINFEKL\tHLA-A*02:01\n2\tGILGFVFTM\tHLA-A*02:01\n3\tKDELMK\tHLA-B*07:02\n",
    ],
)
def test_peptides(content):
    assert [letters for _, letters in read(content)] == ["SIINFEKL", "GILGFVFTM", "KDELMK"]


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        *((f"5{prime}-ACGTTGCA-3{prime}", "ACGTTGCA") for prime in "'\u2019\u2032`\xb4"),
        ("3'-ACGTTGCC-5'", "CCGTTGCA"),
        ("/5Phos/ACG TTG CA/3InvdT/", "ACGTTGCA"),
        ("/56-FAM/ACGT/ZEN/TGCA/3IABkFQ/", "ACGTTGCA"),
        ("FAM-ACGTTGCA-BHQ1", "ACGTTGCA"),
        ("ACG/ideoxyI/TG[+C]A", "ACGITGCA"),
        ("AC(A/G)TTGCA", "ACRTTGCA"),
        ("mArCrGrUrUrG", "ACGUUG"),
        ("K.PEPTIDE.D", "PEPTIDE"),
        ("-.M[+15.99]PEPK.-", "MPEPK"),
        ("_(Acetyl (Protein N-term))AM(Oxidation (M))PEK_", "AMPEK"),
        ("AC(UniMod:4)PEpSK/2", "ACPESK"),
        ("n[43]PEPM+15.995K", "PEPMK"),
        ("Ala-Gly-Trp", "AGW"),
        ("PEP[ST]IDE", None),
        ("ACGTTGCA/iWhat/ACGTTGCA", None),
        ("guides.txt", None),
    ],
)
def test_notation(written, plain):
    assert without_notation(written) == plain
    if plain:
        assert read(f">a\n{written}\n") == [("a", plain)]


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (wrapped(LONG, 60), False),
        (wrapped(LONG, 50), True),
        ("My insert\n" + wrapped(LONG.lower(), 60), False),
        (
            "".join(f"{at + 1:>9} {' '.join(wrapped(LONG[at : at + 60], 10).split())}\n" for at in range(0, 200, 60)),
            False,
        ),
        ("".join(f"{LONG[at : at + 40]} {at + 40}\n" for at in range(0, 200, 40)), True),
        (" ".join(f"{at + 1} {' '.join(wrapped(LONG[at : at + 60], 10).split())}" for at in range(0, 200, 60)), False),
        (" ".join(wrapped(LONG, 10).split()), False),
        (" ".join(wrapped(LONG, 60).split()), False),
    ],
)
def test_a_wrapped_sequence_stays_one(content, doubt):
    assert read(content) == [("seq1", LONG)]
    assert ("--query-format list" in read.notes) == doubt


def test_what_is_ambiguous_is_settled_by_options():
    assert len(read(wrapped(LONG, 30))) == 7
    assert "--query-format wrapped" in read.notes
    assert read(wrapped(LONG, 30), query_format="wrapped") == [("seq1", LONG)]
    assert len(read(wrapped(LONG, 50), query_format="list")) == 4
    assert read(rows("{n} {guide}")) == [("1", A), ("2", B), ("3", C)]
    table = f"a,b,c\nx,{A},{B}\ny,{C},{D}\n"
    with pytest.raises(InputError, match=r"columns 2 .*and 3 .*--query-columns sequence=2"):
        read(table)
    assert (
        read(table, query_columns="sequence=3")
        == read(table, query_columns="name=a,sequence=C")
        == [("x", B), ("y", D)]
    )
    for wrong in (
        {"query_columns": "sequence=9"},
        {"query_columns": "what=1"},
        {"query_format": "fastq"},
        {"query_format": "x"},
    ):
        with pytest.raises(InputError, match="--query-"):
            read(table, **wrong)


def test_both_primers_of_a_row_are_queries():
    assert read(f"Name,Forward,Reverse\np,{A},{B}\n") == [("p_forward", A), ("p_reverse", B)]


@pytest.mark.parametrize("bad", [0, 1, 2])
def test_a_bad_row_is_refused_by_its_line(bad):
    content = rows("{name},{guide}").replace(NAMED[bad][1], NAMED[bad][1][:12] + "?" + NAMED[bad][1][13:])
    assert read(content) == NAMED[:bad] + NAMED[bad + 1 :]
    assert [message[:9] for message in read.refusals] == [f"F, line {bad + 1}"]


@pytest.mark.parametrize(
    "content",
    ["Dear all,\nthe guides are attached.\n", "chr1\t100\t200\tMYC\t0\t+\n", "1,2\n3,4\n", workbook(a=[["Totals", 3]])],
)
def test_text_without_sequences_is_refused(content):
    with pytest.raises(InputError, match="holds no sequences"):
        read(content)


def test_a_list_streams():
    endless = itertools.repeat(rows("{guide}").encode() * 5000)
    assert next(read_chunks(endless, "F", print, ReadingOptions())).sequences[:2] == [A.encode(), B.encode()]


def test_a_damaged_workbook_is_named():
    with pytest.raises(InputError, match="Excel file is damaged"):
        read(workbook(a=[[A]])[:-40])


@pytest.mark.parametrize(
    ("content", "expected", "note"),
    [
        (f"Gene,Sequence\nKRAS,{A} (20)\nEGFR,{B}[TGG]\nMYC,pending order\n", [A, B + "TGG"], "without a sequence"),
        ("Sample,Barcode,Group\nS1,TAAGGCGA,UNTREATED\nS2,CGTACTAG,TREATED\n", ["TAAGGCGA", "CGTACTAG"], "not from 3"),
        ("Protein,Peptide\nALBUMIN,AEFVEK\nINSULIN,GIVEQK\n", ["AEFVEK", "GIVEQK"], "not from 1"),
        (f"Gene,Guide,Primer F,Primer R\na,{A},{B},{C}\n", [A], "not from 3"),
        ("SIINFEKL\nAAAAATVNSGTK\nAAGGTVSDATNAK\n", ["SIINFEKL", "AAAAATVNSGTK", "AAGGTVSDATNAK"], ""),
        (f"KRAS\n{A}\nEGFR\n{B}\n", [A, B], "'EGFR' (line 3)"),
        (f"a,DIG-{A}\nb,FAM-{B}-MGBNFQ\n", [A, B], ""),
        (f"Name,Sequence (3'-5')\na,{A[::-1]}\n", [A], ""),
        (f"ACTB:{A}\nIL6:{B}\n", [A, B], ""),
        (f'["{A}", "{B}", "{C}"]', [A, B, C], "3 sequences"),
        ("ATCACG,CGATGT,TTAGGC\n", ["ATCACG", "CGATGT", "TTAGGC"], "3 sequences"),
        ("ATCACG CGATGT\n", ["ATCACGCGATGT"], "one sequence"),
        (f"GGATCC {A}\n", ["GGATCC" + A], ""),
        (LONG[:15] + "\n" + wrapped(LONG[15:], 60), [LONG], "one wrapped sequence"),
        (
            "".join(f"{10:10}{20:11}\n{' '.join(wrapped(LONG[at : at + 50], 10).split())}\n" for at in (0, 50)),
            [LONG[:100]],
            "one",
        ),
    ],
)
def test_nothing_stands_in_for_a_sequence_unnoted(content, expected, note):
    assert [letters for _, letters in read(content)] == expected
    assert (note in read.notes) if note else not read.notes
    assert read.refusals == []


def test_oligos_that_cannot_be_read_are_refused():
    assert read(f"Gene,Sequence\nKRAS,{A}/{B}\nEGFR,{C}/{D}\n") == []
    assert len(read.refusals) == 2
