"""Seeded sequences, and files of them."""

import io
import re
import struct

DNA, PROTEIN = "ACGT", "ACDEFGHIKLMNPQRSTVWY"
_CODONS = "GCT TGT GAT GAA TTT GGT CAT ATT AAA CTG ATG AAT CCG CAG CGT TCT ACC GTT TGG TAT"
CODONS = dict(zip(PROTEIN, _CODONS.split(), strict=True))


def sequence(rng, length, letters=DNA):
    return "".join(rng.choices(letters, k=length))


def mutated(rng, text, edits, letters=DNA, gap_share=0.5):
    out = list(text)
    for _ in range(edits):
        at, kind = rng.randrange(len(out)), rng.random()
        if kind >= gap_share:
            out[at] = rng.choice(letters)
        elif kind < gap_share / 2 or len(out) == 1:
            out.insert(at, rng.choice(letters))
        else:
            del out[at]
    return "".join(out)


def with_long_gaps(rng, text, count, letters):
    for _ in range(count):
        at, size = rng.randrange(len(text)), rng.randint(1, 3)
        text = text[:at] + rng.choice([text[at + size :], sequence(rng, size, letters) + text[at:]])
    return text


def gene(protein):
    return "".join(CODONS[residue] for residue in protein)


def awkward_records(rng, letters=DNA, unknown="NNRY", size=90):
    """Records of mutated copies of one family, tandem repeats, runs and unknown letters; some are tiny."""
    family = sequence(rng, size, letters)
    makers = [
        lambda: sequence(rng, rng.randint(1, size), letters),
        lambda: mutated(rng, family, rng.randint(0, size // 8), letters),
        lambda: mutated(rng, family[rng.randrange(size) :], 2, letters),
        lambda: mutated(rng, sequence(rng, rng.randint(1, 6), letters) * rng.randint(2, 14), 2, letters),
        lambda: sequence(rng, rng.randint(1, 3), unknown),
    ]
    return [
        (f"r{n}", "".join(rng.choice(makers)() for _ in range(rng.choice([1, 1, 3, 7]))))
        for n in range(rng.randint(1, 5))
    ]


def stretch_of(rng, records, length, letters=DNA):
    """Often from a record's edge, or across two records."""
    name, text = rng.choice(records)
    start = rng.choice(
        [0, max(len(text) - length, 0), max(len(text) - length // 2, 0), *rng.choices(range(len(text)), k=3)]
    )
    taken = (text + dict(records)[name] + sequence(rng, length, letters))[start : start + length]
    return "".join(letter if letter in letters else rng.choice(letters) for letter in taken)


def fasta(records):
    return "".join(f">{name}\n{text}\n" for name, text in records)


def planted(rng, exons, lengths, ends=("GTAAGT", "TTTCAG"), flank=200):
    """A genome with this gene, and the places of its introns."""
    genome, places = sequence(rng, flank) + exons[0], []
    for exon, length in zip(exons[1:], lengths, strict=True):
        places.append((len(genome), len(genome) + length))
        genome += ends[0] + sequence(rng, length - len("".join(ends))) + ends[1] + exon
    return genome + sequence(rng, flank), places


def twobit(records, order="<", version=0):
    def numbers(*values):
        return struct.pack(f"{order}{len(values)}I", *values)

    head, bodies = numbers(0x1A412743, version, len(records), 0), b""
    first = len(head) + sum(1 + len(name) + 4 * (1 + version) for name, _ in records)
    for name, text in records:
        head += bytes([len(name)]) + name.encode() + struct.pack(order + "IQ"[version], first + len(bodies))
        bodies += numbers(len(text))
        for runs in (list(re.finditer(pattern, text)) for pattern in ("[Nn]+", "[a-z]+")):
            bodies += numbers(len(runs), *(run.start() for run in runs), *(len(run[0]) for run in runs))
        digits = text.upper().translate(str.maketrans("TCAGN", "01230")) + "000"
        bodies += numbers(0) + bytes(int(digits[at : at + 4], 4) for at in range(0, len(text), 4))
    return head + bodies


def written(results, format, **more):
    results.write(out := io.BytesIO(), format, **more)
    return out.getvalue().decode()
