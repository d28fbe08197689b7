"""The words that people put above a table's columns, and into primers' names."""

import re

ROLE_WORDS = {
    **dict.fromkeys(["f", "fw", "fwd", "for", "forw", "forward", "fp", "left", "sense", "upper"], "forward"),
    **dict.fromkeys(["r", "rv", "rev", "reverse", "rp", "right", "antisense", "lower"], "reverse"),
    **dict.fromkeys(["p", "pr", "prb", "probe", "taqman", "internal", "reporter"], "probe"),
}


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


_THINGS = _vocabulary("guide spacer protospacer sgrna grna crrna sirna shrna oligo oligonucleotide primer probe")
_THINGS |= _vocabulary("peptide epitope query barcode index read")
_SEQUENCE = _THINGS | _vocabulary("sequence seq sequenz s\xe9quence secuencia sequenza dna rna bases")
# A column of these is not the one to search where there is another.
_DERIVED = _vocabulary("context pam flank flanking window complement rc modified order cloning amplicon scaffold")
_DERIVED |= _vocabulary("extended adapter adaptor")
_NAMES = _vocabulary("name id identifier label pair nom nombre nome bezeichnung")
_GENES = _vocabulary("gene target symbol protein locus accession sample assay amplicon transcript marker")
_FILLERS = _vocabulary("to stripped plain target")
_NOT_NAMES = _vocabulary("note comment strand pam score direction orientation tm gc length size scale purification")
_KNOWN = _SEQUENCE | _DERIVED | _NAMES | _GENES | _FILLERS | _NOT_NAMES | {"forward", "reverse"}
_TRAILING = re.compile(r"(?i)primers?|seq(uence)?s?|name|id|to|[(\[].*|\W*[53]\W.*")


def words_of(title: str) -> list[str]:
    """In lower case and in the singular; `guideSeq` is two."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z](?!NA))", " ", title[:200]).casefold().replace("anti-sense", "antisense")
    return [word[:-1] if word[-1] == "s" and word[:-1] in _KNOWN else word for word in re.findall(r"[^\W\d_]+", parted)]


def is_title(cell: str) -> bool:
    """Whether it has only such words, and so is no peptide, even in capitals."""
    return len(cell) < 60 and bool(words := words_of(cell)) and _KNOWN.issuperset(words)


def titles_sequence(title: str) -> bool:
    return not _SEQUENCE.isdisjoint(words_of(title))


def sequence_rank(title: str) -> int:
    """How well a title says that its column is the one to search; lower is better."""
    words = set(words_of(re.sub(r"(?i)\b(without|no|w/o|minus) \w+", "", title)))
    if words & _DERIVED or words & _NAMES:
        return 3
    return 0 if words & _THINGS else 1 if words & _SEQUENCE else 2


def name_rank(title: str) -> int | None:
    """How well a title says that its column has the names; lower is better, and None rules it out."""
    words = set(words_of(title))
    if words & _NOT_NAMES:
        return None
    if words & _GENES or ("id" in words and not _KNOWN.issuperset(words)):  # another catalogue's
        return 2
    return 0 if words & _NAMES else 1 if words & _THINGS else 3


def role_of(title: str) -> str | None:
    """Forward, reverse or probe, if a title says which."""
    words = [re.sub("(?<=.)(primer|seq(uence)?)$|^primer(?=.)", "", word) for word in words_of(title)]
    roles = {ROLE_WORDS[word] for word in words if word in ROLE_WORDS}
    return "probe" if "probe" in words else roles.pop() if len(roles) == 1 else None


def with_whole_titles(heading: str, width: int) -> list[str]:
    """The titles of a heading that only spaces part, where one title may be several words."""
    if len(titles := re.split(r"\s{2,}|\t", heading)) != width:
        titles = re.findall(r'"[^"]*"|[(\[].*?[)\]]|\S+', heading)
        for at in range(len(titles) - 1, 0, -1):
            if len(titles) > width and _TRAILING.fullmatch(titles[at]):
                titles[at - 1 : at + 1] = [" ".join(titles[at - 1 : at + 1])]
    return [title.strip('"') for title in titles]
