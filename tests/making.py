"""Seeded sequences for tests."""

DNA, PROTEIN = "ACGT", "ACDEFGHIKLMNPQRSTVWY"
CODONS = dict(
    zip(
        PROTEIN,
        [
            "GCT",
            "TGT",
            "GAT",
            "GAA",
            "TTT",
            "GGT",
            "CAT",
            "ATT",
            "AAA",
            "CTG",
            "ATG",
            "AAT",
            "CCG",
            "CAG",
            "CGT",
            "TCT",
            "ACC",
            "GTT",
            "TGG",
            "TAT",
        ],
        strict=True,
    )
)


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
