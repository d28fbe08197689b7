"""Every verb in every format on real sequences, each run in a file of its own with its messages and exit status."""

import contextlib
import io
import os
import random
import sys
import tempfile
from pathlib import Path

import seqtrawl
from seqtrawl.cli.main import run
from seqtrawl_common.alphabets import reverse_complement
from seqtrawl_common.formats import formats_for

_EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
_BLAST_COLUMNS = "std qlen slen qseq sseq btop score positive ppos frames sstrand stitle staxids qcovs qcovhsp"
_RUNS = {
    "match": "match genome.trawl reads.fa -k 6",
    "match-compact": "match compact.trawl reads.fa -k 6 --best",
    "match-guides": "match genome.trawl guides.fa -k 3 --pam NGG",
    "match-hamming": "match genome.trawl guides.fa -k 3 --hamming",
    "match-peptides": "match proteins.trawl peptides.fa -k 3",
    "match-frames": "match genome.trawl peptides.fa -k 1 --equate-il",
    "motif-dna": "motif genome.trawl TTGACA.{15,19}TATAAT -k 1",
    "motif-protein": "motif proteins.trawl C-x(2)-C-x(8,14)-C-x(2)-C",
    "pcr": "pcr genome.trawl AGAGTTTGATCMTGGCTCAG GGTTACCTTGTTACGACTT -k 2",
    "blastn": "search genome.trawl transcripts.fa --evalue 1e-3",
    "blastn-fast": "search compact.trawl transcripts.fa --sensitivity fast",
    "blastp": "search proteins.trawl proteins.fa",
    "blastp-sensitive": "search proteins.trawl proteins.fa --sensitivity sensitive",
    "blastp-exhaustive": "search proteins.trawl proteins.fa --sensitivity exhaustive",
    "blastp-diagonals": "search proteins.trawl proteins.fa --seeding diagonals",
    "psiblast": "search proteins.trawl proteins.fa --iterations 2",
    "blastx": "search proteins.trawl transcripts.fa",
    "tblastn": "search genome.trawl proteins.fa --evalue 1e-3",
    "tblastx": "search genome.trawl reads.fa --translate --evalue 1e-3",
    "splice": "splice genome.trawl transcripts.fa",
    "splice-proteins": "splice genome.trawl proteins.fa",
    "align": "align reads.fa guides.fa --mode local --strand both",
    "align-proteins": "align proteins.fa proteins.fa --gap-extend 0.5",
    "align-edit": "align transcripts.fa transcripts.fa --metric edit",
    "overlap": "overlap tiles.fa --error-rate 0.05",
}


def _lay_out() -> None:
    """Indexes and queries, in the current folder. Some queries cross the genome's origin."""
    source, rng = _EXAMPLES / "ecoli.fa.xz", random.Random(1)
    genome = seqtrawl.build_index(source, "genome.trawl", translated=True, circular=["MG1655"])
    seqtrawl.build_index(source, "compact.trawl", compact=True)
    database = seqtrawl.build_index(_EXAMPLES / "proteins.fa.gz", "proteins.trawl")
    proteins = [database.get(record.name) for record in rng.sample(list(database.records()), 8)]
    size = genome.info().letters
    starts = [size - 40, *rng.sample(range(size - 5000), 11)]

    def read(start: int, length: int) -> str:
        letters = genome.get("MG1655", start % size, start % size + length)
        edited = "".join(rng.choice(["", "A", one + "C"]) if rng.random() < 0.03 else one for one in letters)
        return reverse_complement(edited.encode()).decode() if start % 2 else edited

    for name, sequences in {
        "reads": [read(start, 100) for start in starts],
        "guides": [read(start, 20) for start in starts],
        "tiles": [read(1000 + 61 * number, 200) for number in range(30)],
        "transcripts": ["".join(read(2 * (start // 2) + at, 300) for at in (0, 900, 2500)) for start in starts[:6]],
        "proteins": proteins,
        "peptides": [one[10:25] for one in proteins],
    }.items():
        Path(f"{name}.fa").write_text("".join(f'>q"{number}\n{one}\n' for number, one in enumerate(sequences)))


def _record(path: Path, words: str) -> None:
    with contextlib.redirect_stderr(messages := io.StringIO()):
        status = run([*words.split(), "-o", str(path)])
    with path.open("a") as file:
        file.write(f"{messages.getvalue().replace(str(path.parent), '')}exit {status}\n")


def _record_python(folder: Path) -> None:
    genome = seqtrawl.open("genome.trawl")
    for verb, queries, options in (
        ("match", "reads.fa", {"k": 6}),
        ("search", "proteins.fa", {}),
        ("splice", "transcripts.fa", {}),
        ("motif", "TTGACA.{15,19}TATAAT", {"k": 1}),
        ("pcr", ("AGAGTTTGATCMTGGCTCAG", "GGTTACCTTGTTACGACTT"), {"k": 2}),
    ):
        hits, table, drawn = (getattr(genome, verb)(queries, **options) for _ in range(3))
        frame = table.to_pandas()
        alignments = [f"{one}{sorted(one.annotations.items())}" for one in drawn.to_biopython()]
        parts = [*map(repr, hits), frame.to_csv(), frame.dtypes.to_string(), *alignments]
        (folder / f"python.{verb}").write_text("\n".join(parts))


def main(folder: Path) -> None:
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        _lay_out()
        for name, words in _RUNS.items():
            for format in formats_for("match"):
                _record(folder / f"{name}.{format}", f"{words} --format {format}")
            _record(folder / f"{name}-columns.m8", f"{words} --columns {_BLAST_COLUMNS}")
            _record(folder / f"{name}-count.tsv", f"{words} --count")
        _record(folder / "msa.aln", "msa proteins.fa")
        _record_python(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
