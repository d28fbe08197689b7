"""Primers as labs list them give the clean table's pairs."""

import random

import pytest

from making import sequence
from seqtrawl import InputError
from seqtrawl_common.options import ReadingOptions
from seqtrawl_common.reading.primers import given_assay, read_primers

F, R, P, F2, R2 = (sequence(random.Random(seed), 21) for seed in range(5))
PAIRS = [(F, R, ""), (F2, R2, "")]


def read(content, **options):
    read.notices = []
    found = list(read_primers(iter([content.encode()]), "F", read.notices.append, ReadingOptions(**options)))
    read.names = [one.name for one in found]
    return [one[2:] for one in found]


def listed(template, *named):
    return "".join(template.format(*pair) for pair in zip(named[::2], named[1::2], strict=True))


def in_threes(primer):
    return " ".join(primer[at : at + 3] for at in range(0, len(primer), 3))


@pytest.mark.parametrize("mark", ["\t", ",", ";", "  ", " "])
@pytest.mark.parametrize(
    "table",
    [
        f"A~{F}~{R}\nB~{F2}~{R2}\n",
        f"A~{F}~{R}~120~60.1\nB~{F2}~{R2}~88~59.5\n",
        f"Name~Forward primer (5'-3')~Reverse primer (5'-3')\nA~5'-{F}-3'~5\u2019-{R}-3\u2019\nB~/5Phos/{F2}~{R2}\n",
        f"Table 1\nGene~Antisense~Sense\nA~{R}~{F}\nB~{R2}~{F2}\n",
        f"id~fwd~rev~amplicon\nA~{F}~{R}~{F}{P}{F2}\nB~{F2}~{R2}~{F2}{P}{F}\n",
        f"Gene~Direction~Sequence\nA~Forward~{F}\nB~Forward~{F2}\nB~Reverse~{R2}\nA~Reverse~{R}\n",
        f"A~F~{F}\nA~R~{R}\nB~F~{F2}\nB~R~{R2}\n",
    ],
)
def test_tables(mark, table):
    assert read(table.replace("~", mark)) == PAIRS
    assert read.names == ["A", "B"]


@pytest.mark.parametrize(
    "table",
    [
        f"{F} {R}\n{F2} {R2}\n",
        f"A,{in_threes(F)},{in_threes(R)}\nB,{in_threes(F2)},{in_threes(R2)}\n",
        f"A  {in_threes(F)}  {in_threes(R)}\nB  {in_threes(F2)}  {in_threes(R2)}\n",
        f"{F}\n{R}\n{F2}\n{R2}\n",
        f"Name,Adapter,Primer\na_F,{P},{F}\na_R,{P},{R}\nb_F,{P},{F2}\nb_R,{P},{R2}\n",
        f"Forward primer\t{F}\t20\nReverse primer\t{R}\t20\nProduct length\t200\nForward primer\t{F2}\t20\n"
        f"Reverse primer\t{R2}\t20\n",
        f"Gene,Forward,Reverse,Probe\na,F-{F},R-{R},SYBR\nb,{F2},{R2},UPL #12\n",
        f"A\tF: {F}\n\tR: {R}\nB\tF: {F2}\n\tR: {R2}\n",
        f"Gene,Primer,Sequence\nA,Forward,{F}\n,Reverse,{R}\nB,Forward,{F2}\n,Reverse,{R2}\n",
    ],
)
def test_other_layouts(table):
    assert read(table) == PAIRS


@pytest.mark.parametrize("template", [">{}\n{}\n", "{},{}\n"])
@pytest.mark.parametrize(
    "names",
    [
        "a_F b_F a_R b_R",
        "a-fwd b-fwd a-rev b-rev",
        "F_a F_b R_a R_b",
        "GAPDHF EGFRF GAPDHR EGFRR",
        "x_1_LEFT x_2_LEFT x_1_RIGHT x_2_RIGHT",
        "a_F1 a_F2 a_R1 a_R2",
        "P1_F P2_F P1_R P2_R",
        "p53Fw mycFw p53Rv mycRv",
        "a-S b-S a-AS b-AS",
        "a_L b_L a_R b_R",
        "GAPDH-100F ACTB-120F GAPDH-250R ACTB-300R",
    ],
)
def test_pairs_by_name(template, names):
    names = names.split()
    assert read(listed(template, names[0], F, names[1], F2, names[2], R, names[3], R2)) == PAIRS
    assert read.names == names[:2]


@pytest.mark.parametrize(
    "names",
    [
        "27F 1492R 515F 806R",
        "16S_F27 16S_R1492 16S_F515 16S_R806",
        "a b c d",
        "F R F R",
        "P1 P2 27F 1492R",
        "LR0R LR5 trnL-c trnL-f",
    ],
)
def test_pairs_in_turn(names):
    names = names.split()
    assert read(listed(">{}\n{}\n", names[0], F, names[1], R, names[2], F2, names[3], R2)) == PAIRS


def test_alternative_primers_are_each_tried():
    assert read(listed(">{}\n{}\n", "a_LEFT", F, "a_LEFT_alt1", F2, "a_RIGHT", R)) == [(F, R, ""), (F2, R, "")]
    assert read.names == ["a_LEFT+a_RIGHT", "a_LEFT_alt1+a_RIGHT"]


@pytest.mark.parametrize(
    "content",
    [
        f"{F},{R},{P}\n",
        f"Gene,Forward,Reverse,Internal oligo\nA,{F},{R},Quasar670-{P}-IowaBlack\n",
        listed("{},{}\n", "RdRP_SARSr-F2", F, "RdRP_SARSr-P2", P, "RdRP_SARSr-R1", R),
        f"A {F} {R} {P}\n",
        f"Assay,Forward,Probe,Reverse\nA,{F},FAM-{P}-BHQ1,{R}\n",
        listed(">{}\n{}\n", "N1-F", F, "N1-P", P, "N1-R", R),
        listed("{}\t{}\n", "10F", F, "99R", R, "probe", P),
    ],
)
def test_probes(content):
    assert read(content) == [(F, R, P)]


def test_columns_can_be_named():
    table = f"A,{P},{R},{F2},{F}\n"
    with pytest.raises(InputError, match="--query-columns"):
        read(table)
    assert read(table, query_columns="forward=5,reverse=3,probe=2") == [(F, R, P)]
    assert read(f"A,{F},{R},{P}\n", query_columns="forward=2,reverse=3") == [(F, R, "")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (listed(">{}\n{}\n", "a_F", F, "b_F", F2, "c_R", R, "d_R", R2), "line 1: 'a_F' and 'b_F' are both forward"),
        (listed(">{}\n{}\n", "a_F", F, "b_F", F2, "a_R", R), "line 3: primer 'b_F' has no partner"),
        (f"{F}\n{R[:12]}?{R[12:]}\n{F2}\n{R2}\n", "line 2.*shift the pairs"),
        (f"Name,Forward,Reverse\na,,{R}\nb,,{R2}\n", "only column 3"),
    ],
)
def test_no_primer_gets_a_wrong_partner(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_tuples():
    assert given_assay((F, R, P))[1:] == ("", F, R, P)
    assert given_assay(("GATA", f"5'-{F}-3'", in_threes(R)))[1:] == ("GATA", F, R, "")
    assert given_assay(["a", F, R, P])[1:] == ("a", F, R, P)
