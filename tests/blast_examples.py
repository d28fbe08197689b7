"""Seeded queries on the data in examples/, and what BLAST+ finds for them.

With BLAST+ installed, `python tests/blast_examples.py` makes the files in data/blast_examples anew.
"""

import gzip
import lzma
import random
import subprocess
import tempfile
from pathlib import Path

from Bio import SeqIO
from Bio.Seq import Seq

from making import DNA, PROTEIN, fasta, gene, mutated

EXAMPLES, FOLDER = Path(__file__).parents[1] / "examples", Path(__file__).parent / "data" / "blast_examples"
COLUMNS = "qseqid sseqid qstart qend sstart send score length nident gaps evalue bitscore"
EVALUE = 1e-6
_PLAIN = "-comp_based_stats 0 -seg no"
# The queries, the targets and BLAST's flags.
PROGRAMS = {
    "blastn": ("fragments.fna", "genome", "-task blastn -dust no"),
    "blastp": ("proteins.faa", "proteins", _PLAIN),
    "blastx": ("genes.fna", "proteins", f"{_PLAIN} -sum_stats false"),
    "tblastn": ("peptides.faa", "genome", f"{_PLAIN} -sum_stats false"),
}


def targets():
    """The first megabase of E. coli, which keeps the tests quick, and all the proteins."""
    with lzma.open(EXAMPLES / "ecoli.fa.xz", "rt") as genome, gzip.open(EXAMPLES / "proteins.fa.gz", "rt") as proteins:
        return {
            "genome": [("MG1655", str(SeqIO.read(genome, "fasta").seq[:1_000_000]))],
            "proteins": [(record.id.split("|")[1], str(record.seq)) for record in SeqIO.parse(proteins, "fasta")],
        }


def _queries(genome, proteins):
    """Each file goes from exact copies to ones that are barely significant."""
    rng = random.Random(0)

    def stretch(text, length):
        start = rng.randrange(max(len(text) - length, 1))
        return text[start : start + length]

    def either_strand(text):
        return str(Seq(text).reverse_complement()) if rng.random() < 0.5 else text

    def peptide():
        while "*" in (residues := str(Seq(either_strand(stretch(genome, 360))).translate())):
            pass
        return residues

    def diverged(count, make, letters, most_edits):
        texts = (make() for _ in range(count))
        return [
            mutated(rng, text, int(len(text) * most_edits * n / count), letters, 0.1) for n, text in enumerate(texts)
        ]

    def domain():
        return "".join(filter(PROTEIN.__contains__, stretch(rng.choice(proteins), 150)))

    return {
        "fragments.fna": diverged(80, lambda: either_strand(stretch(genome, 300)), DNA, 0.55),
        "proteins.faa": diverged(40, domain, PROTEIN, 1.0),
        "genes.fna": [
            either_strand("AC"[: n % 3] + gene(text)) for n, text in enumerate(diverged(24, domain, PROTEIN, 1.0))
        ],
        "peptides.faa": diverged(50, peptide, PROTEIN, 1.2),
    }


def _make_files(scratch):
    records = targets()
    for name, texts in _queries(records["genome"][0][1], [text for _, text in records["proteins"]]).items():
        (FOLDER / name).write_text(fasta((f"q{n}", text) for n, text in enumerate(texts)))
    for name, kind in (("genome", "nucl"), ("proteins", "prot")):
        (scratch / name).write_text(fasta(records[name]))
        subprocess.run(["makeblastdb", "-in", scratch / name, "-dbtype", kind], check=True, capture_output=True)
    for program, (queries, target, flags) in PROGRAMS.items():
        files = ["-query", FOLDER / queries, "-db", scratch / target, "-out", FOLDER / f"{program}.tsv"]
        subprocess.run([program, *files, "-evalue", str(EVALUE), "-outfmt", f"6 {COLUMNS}", *flags.split()], check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        _make_files(Path(folder))
