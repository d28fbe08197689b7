"""Public databases, taken from Debian's packages without installing them, and seeded queries."""

import functools
import gzip
import itertools
import lzma
import os
import random
import re
import subprocess
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

Record = tuple[str, str]
DNA, PROTEIN = "ACGT", "ACDEFGHIKLMNPQRSTVWY"
_COMPLEMENTS = str.maketrans("ACGTacgt", "TGCAtgca")
_PACKAGED = {
    "chrX": ("smalt-examples", "**/hs37chrXtrunc.fa.gz"),
    "pfal": ("smalt-examples", "**/genome_1.fa.gz"),
    "chr2R": ("augustus-doc", "**/tutorial/data/chr2R.fa"),
    "ests": ("augustus-doc", "**/tutorial/data/est.chr2R.7M-8M.fa"),
    "bacteria": ("ragout-examples", "**/examples/*/references/*.fasta.gz"),
    "ecoli": ("ragout-examples", "**/E.Coli/references/MG1655-K12.fasta.gz"),
    "klebsiella": ("kleborate-examples", "**/NTUH-K2044.fna.xz"),
    "markers": ("metaphlan2-data", "**/markers.fasta"),
    "uniprot20k": ("mmseqs2-examples", "**/DB.fasta.gz"),
}
# Source, number, length and most edits.
_SAMPLED = {
    "guides": ("chrX", 1000, 20, 0),
    "reads4": ("chrX", 20000, 100, 4),
    "reads12": ("chrX", 2000, 100, 12),
    "long10": ("chrX", 200, 1000, 100),
    "peptides": ("sprot", 1000, 30, 6),
    "fragments": ("klebsiella", 1000, 1000, 0),
    "klebsiella-reads": ("klebsiella", 20000, 150, 0),
    "chrX-windows": ("chrX", 40, 1000, 0),
}


def read_fasta(path: Path) -> Iterator[Record]:
    """Not the product's reader, so that the checks share nothing with what they check."""
    opener: Callable[..., gzip.GzipFile] = {".gz": gzip.open, ".xz": lzma.open}.get(path.suffix, open)  # type: ignore[assignment]
    with opener(path, "rb") as file:
        for entry in file.read().decode().removeprefix(">").split("\n>"):
            header, _, body = entry.partition("\n")
            yield header.strip(), "".join(body.split())


def write_fasta(path: Path, records: Iterable[Record]) -> Path:
    partial = path.with_suffix(".partial")
    with partial.open("w") as out:
        for header, sequence in records:
            out.write(f">{header}\n")
            out.writelines(sequence[at : at + 80] + "\n" for at in range(0, len(sequence), 80))
    return partial.rename(path)


def by_name(path: Path) -> dict[str, str]:
    return {header.split()[0]: sequence.upper() for header, sequence in read_fasta(path)}


def reverse_complement(sequence: str) -> str:
    return sequence.translate(_COMPLEMENTS)[::-1]


def mutate(sequence: str, edits: int, letters: str, rng: random.Random) -> str:
    """80% substitutions, 10% insertions and 10% deletions."""
    out = list(sequence)
    for _ in range(edits):
        at, kind = rng.randrange(len(out)), rng.random()
        if kind < 0.8:
            out[at] = rng.choice(letters.replace(out[at].upper(), ""))
        elif kind < 0.9:
            out.insert(at, rng.choice(letters))
        else:
            del out[at]
    return "".join(out)


def windows(
    records: list[Record], count: int, length: int, edits: int, letters: str, rng: random.Random
) -> Iterator[Record]:
    """Random windows with up to `edits` edits, on either strand. Those of low complexity are left out."""
    records, made = [record for record in records if len(record[1]) >= length], 0
    for header, sequence in rng.choices(records, [len(sequence) for _, sequence in records], k=count * 3):
        start = rng.randrange(len(sequence) - length + 1)
        window = sequence[start : start + length].upper()
        trimers = {window[at : at + 3] for at in range(length - 2)}
        if set(window) - set(letters) or len(trimers) < min(0.7 * (length - 2), 30):
            continue
        query = mutate(window, rng.randint(0, edits), letters, rng)
        strand = rng.choice("+-") if letters == DNA else "+"
        yield f"q{made} {header.split()[0]}:{start}:{strand}", reverse_complement(query) if strand == "-" else query
        made += 1
        if made == count:
            return


def _transcript(name: str, genome: str, exons: list[tuple[int, int]], minus: bool, rng: random.Random) -> Record:
    """With 2% edits. The header holds the true introns."""
    spliced = "".join(genome[start:end] for start, end in exons)
    introns = ",".join(f"{left[1]}-{right[0]}" for left, right in itertools.pairwise(exons))
    spliced = reverse_complement(spliced) if minus else spliced
    return f"{name} introns={introns}", mutate(spliced, len(spliced) // 50, DNA, rng)


def _modelled_genes(genome: str, models: str, rng: random.Random) -> Iterator[Record]:
    for number, entry in enumerate(models.split("LOCUS")[1:]):
        offset = genome.find("".join(re.findall("[a-z]", entry.split("ORIGIN")[1])).upper())
        if offset >= 0 and (location := re.search(r"CDS\s+([^/]+)/", entry)):
            spans = re.findall(r"(\d+)\.\.(\d+)", "".join(location[1].split()))  # lines wrap inside numbers
            exons = [(offset + int(first) - 1, offset + int(last)) for first, last in spans]
            yield _transcript(f"t{number}", genome, exons, "complement" in location[1], rng)


def planted_genes(records: list[Record], usual_intron: int, rng: random.Random) -> Iterator[Record]:
    """Made-up genes of ten exons, which lie between a real AG and a real GT. Exons fall in repeats too."""
    genome, made = max((sequence for _, sequence in records), key=len).upper(), 0
    while made < 300:
        exons, at = [], rng.randrange(len(genome))
        while len(exons) < 10 and (start := genome.find("CAG", at) + 3) > 2:
            if (end := genome.find("GTA", start + int(rng.lognormvariate(4.4, 0.8)) + 6)) > 0:
                exons.append((start, end))
            at = max(end, start) + 60 + min(int(usual_intron * rng.lognormvariate(0, 1.5)), 500_000)
        if len(exons) == 10 and not genome[exons[0][0] : exons[-1][1]].count("N"):
            made += 1
            yield _transcript(f"g{made}", genome, exons, rng.random() < 0.5, rng)


class Data:
    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self.seed = folder, seed
        self.records = functools.cache(lambda name: list(read_fasta(self.path(name))))
        folder.mkdir(parents=True, exist_ok=True)

    def path(self, name: str) -> Path:
        """A FASTA file, made on first use."""
        seeded = name not in (*_PACKAGED, "sprot", "genome3g") and not name.endswith("-proteome")
        target = self.folder / (f"{name}.{self.seed}.fa" if seeded else f"{name}.fa")
        return target if target.exists() else write_fasta(target, self._make(name, random.Random(f"{name}{self.seed}")))

    def _make(self, name: str, rng: random.Random) -> Iterable[Record]:
        if name in _PACKAGED:
            return self._packaged(*_PACKAGED[name])
        if name in _SAMPLED:
            source, *shape = _SAMPLED[name]
            return windows(self.records(source), *shape, PROTEIN if source == "sprot" else DNA, rng)  # type: ignore[call-arg, arg-type]
        if name == "genome3g":
            table, rng = bytes(DNA.encode()[byte % 4] for byte in range(256)), random.Random(0)
            others = ((f"random{n}", rng.randbytes(69_000_000).translate(table).decode()) for n in range(1, 45))
            return itertools.chain(self.records("chrX"), others)
        if name.endswith("-proteome"):
            genome, called = name.removesuffix("-proteome"), self.folder / f"{name}.prodigal"
            subprocess.run(["prodigal", "-q", "-i", self.path(genome), "-a", called, "-o", os.devnull], check=True)
            return [(f"{genome}_{number}", one.rstrip("*")) for number, (_, one) in enumerate(read_fasta(called))]
        if name == "proteins":
            return rng.sample(self._packaged("mmseqs2-examples", "**/QUERY.fasta.gz"), 100)
        if name == "flyproteins":
            proteins = self._packaged("augustus-doc", "**/tutorial/data/chr2R.2M-7M.aa")
            return rng.sample([record for record in proteins if len(record[1]) <= 2000], 200)
        if name == "transcripts":
            models = next(self._package("augustus-doc").glob("**/tutorial/results/genes.gb")).read_text()
            return _modelled_genes(self.records("chr2R")[0][1].upper(), models, rng)
        if name.endswith("genes"):
            return planted_genes(self.records(name.removesuffix("genes")), 5000 if name == "chrXgenes" else 200, rng)
        assert name == "sprot", name
        volume = next(self._package("metastudent-data").glob("**/BPO/goasp.fasta.pin")).with_suffix("")
        command = ["blastdbcmd", "-db", str(volume), "-entry", "all", "-outfmt", "%t %s"]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
        return [(line.split("|", 1)[0], line.rsplit(" ", 1)[1]) for line in lines]

    def _package(self, name: str) -> Path:
        root = self.folder / "packages" / name
        if not root.exists():
            root.parent.mkdir(exist_ok=True)
            if subprocess.run(["apt-get", "-qq", "download", name], cwd=root.parent).returncode:
                raise SystemExit(f"cannot download Debian's package {name}; run `apt-get update` first")
            archive = next(root.parent.glob(f"{name}_*.deb"))
            subprocess.run(["dpkg", "-x", archive, f"{root}.partial"], check=True)
            Path(f"{root}.partial").rename(root)
            archive.unlink()
        return root

    def _packaged(self, package: str, pattern: str) -> list[Record]:
        return [record for file in sorted(self._package(package).glob(pattern)) for record in read_fasta(file)]
