"""Oligos as catalogues write them, and peptides as search engines do."""

import re

from seqtrawl_common.alphabets import IUPAC

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys('`"\xb4\u02b9\u02bc\u02c8\u0384\u2018\u2019\u201b\u201d\u2032\u2033\u2035\ua78c\uff07', "'")
    | dict.fromkeys("\t\n\u2002\u2003\u2009\u202f", " ")
    | dict.fromkeys("\xad\u200b")
)
LONGEST_ANNOTATED = 20_000
_CODES = {frozenset(bases): code for code, bases in reversed(IUPAC.items())}
_OLIGO_LETTERS = re.compile(r"(?i)[ACGTURYSWKMBDHVNXI*. -]+")

_FIRST_END = re.compile(r"\(?([53])(?: ?'\)?[ :-]*| ?-[ -]*)")
_LAST_END = re.compile(r"(?:\(?([53]) ?'\)?|- ?([53]))$")
_LABEL = (
    r"(?:[56]-?)?(?:FAM|HEX|TET|JOE|VIC|ROX|NED|PET|TAMRA|TAM|FITC)|Cy ?\d(?:\.5)?|BHQ[- ]?\d?|BBQ|MGB|NFQ|QSY|ZEN|TAO|"
    r"IAB[kK]?[FR]Q|IB[FR]Q|Dabcyl|Eclipse|Texas ?Red|TxRd|YAK|ATTO ?\d+N?|Biot(?:in)?|Btn|Phos(?:phate)?|PO4|NH2|OH|p"
)
_FIRST_LABELS = re.compile(rf"(?i)(?:(?:{_LABEL}) ?[-/] ?)+")
_LAST_LABELS = re.compile(rf"(?i)(?: ?[-/] ?(?:{_LABEL})){{1,4}}$")
# Any other word that a dash or a colon sets off from plain bases.
_WORD = r"[A-Za-z][\w .]{0,20}"
_OTHER_LABELS = re.compile(rf"(?:({_WORD}) ?- ?|([FRP]): ?)?([ACGTUacgtu][A-Za-z]{{11,}})(?:-({_WORD}))?")
_STATED_LENGTH = re.compile(r"(.*?) ?\((\d+)(?: ?(?:nt|bp|-?mer))?\)")
_INNER_LABEL = re.compile(r"(?i)-(?:ZEN|TAO)-")
_MODIFICATION = re.compile(r"\[([^][]{1,30})\]|\(([^()]{1,30})\)|\{([^{}]{1,30})\}|/([^/]{1,30})/")
# A modification that takes a base's place: /ideoxyI/, /iMe-dC/, /i2FA/, [+T], [mU].
_MODIFIED_BASE = re.compile(r"(?:[+rm]?|(?!.*Inv).*(?:deoxy|d|r|2F|Me|LNA[- ]?))([ACGTUI])")
_NO_BASE = re.compile(rf"(?i)i?(?:{_LABEL}|Sp\w+|AltR\d)")
_SUGAR = re.compile(r"[rmd](?=[ACGTU])")

_FLANKED = re.compile(
    r"(?:[A-Z*_-]|\[[A-Z-]+\])\.(.+)\.(?:[A-Z*_-]|\[[A-Z-]+\])|\([A-Z-]\)(.+)\([A-Z-]\)|_(.+)_(?:\.\d)?|\.(.*[^.])\."
)
_TERMINI = re.compile(
    r"^(?:Ac|Acetyl|Biotin|FITC|NH2|H2N)-|^H-(?=.*-(?:OH|NH2)$)"
    r"|-(?:OH|NH2|COOH|CONH2|amide)$|/\d$| \+ [A-Z]+\([A-Z\d, ]+\)$"
)
# Capitals alone in brackets are a choice of residues, as in [ST], and not a modification.
_BRACKETED = r"(?![A-Z/]+[])}])[^][(){}]+(?:\([^()]*\)[^][(){}]*)*|TMT|CAM"
_MASS = rf"(?:[\[({{](?:{_BRACKETED})[])}}]|[+-]\d+(?:\.\d+)?)"
_MODIFIED = re.compile(rf"^[n.]?{_MASS}+-?|(?<=[A-Z])[c.-]{_MASS}$|{_MASS}|(?<=[A-Z])[#@^]")
_PREFIXED = re.compile(r"p(?=[STY])|ox(?=M)")
_THREE_LETTERS = {
    name: letter
    for letter, name in re.findall(
        r"(\w)=(\w+)",
        "A=ALA R=ARG N=ASN D=ASP C=CYS Q=GLN E=GLU G=GLY H=HIS I=ILE L=LEU K=LYS M=MET F=PHE P=PRO S=SER T=THR W=TRP "
        "Y=TYR V=VAL U=SEC O=PYL B=ASX Z=GLX J=XLE X=XAA",
    )
}


def is_oligo(text: str) -> bool:
    """Whether it is all codes for bases, inosine among them, and too rich in plain ones for a peptide or a word."""
    if not _OLIGO_LETTERS.fullmatch(text):
        return False
    letters = text.encode().translate(None, b"*. -")
    return bool(letters) and 2 * len(letters.translate(None, b"ACGTUNacgtun")) <= len(letters)


def without_notation(text: str) -> str | None:
    """The plain letters of an annotated oligo or peptide. None if it is neither, or has no annotation."""
    if len(text) > LONGEST_ANNOTATED:
        return None
    text = text.translate(_TYPOGRAPHY).strip()
    letters = _peptide(text) if _FLANKED.fullmatch(text) else _oligo(text) or _peptide(text)
    return letters if letters != text else None


def _oligo(text: str) -> str | None:
    """Inosine and the `*` of a phosphorothioate stay: only the database can tell them from a peptide's letters."""
    if (sized := _STATED_LENGTH.fullmatch(text)) and is_oligo(plain := _oligo(sized[1]) or sized[1]):
        return plain.replace(" ", "") if len(plain.replace(" ", "")) == int(sized[2][:9]) else None
    first, last = _FIRST_END.match(text), _LAST_END.search(text)
    inner = text[first.end() if first else 0 : last.start() if last else None].rstrip(" -")
    inner = _INNER_LABEL.sub("", _LAST_LABELS.sub("", inner))
    inner = inner[labels.end() :] if (labels := _FIRST_LABELS.match(inner)) else inner
    if (labelled := _OTHER_LABELS.fullmatch(inner)) and all(map(_is_label, filter(None, labelled.group(1, 2, 4)))):
        inner = labelled[3]
    plain = _MODIFICATION.sub(_bases_of, inner)
    # Else r, m and d are ambiguity codes in lower case.
    if re.search(r"[U*]|dTdT", plain) and len(_SUGAR.findall(plain)) == sum(map(str.islower, plain)) > 1:
        plain = _SUGAR.sub("", plain)
    plain = re.sub(r"\+(?=[ACGT])", "", plain)
    if plain == text or not is_oligo(plain) or sum(map(str.isalpha, plain)) < 4:
        return None
    plain = plain.replace("-", "").replace(" ", "")
    backwards = (first and first[1] == "3") or (last and "5" in last.groups())
    return plain[::-1] if backwards else plain


def _is_label(word: str) -> bool:
    return 2 * len(re.findall("(?i)[ACGTUN]", word)) <= len(word)


def _bases_of(found: re.Match[str]) -> str:
    """What a modification stands for. One that is not understood stays, so that the oligo is refused."""
    name = next(filter(None, found.groups()))
    outside = (
        _MODIFICATION.sub("", side).strip(" -*")
        for side in (found.string[: found.start()], found.string[found.end() :])
    )
    if re.fullmatch("(?i)[ACGT](?:[/,][ACGT])+", name):
        return _CODES[frozenset(name[::2].upper())]
    if name == "dTdT":
        return name
    if base := _MODIFIED_BASE.fullmatch(name):
        return base[1]
    if _NO_BASE.fullmatch(name):
        return ""
    if all(outside) or name.isdecimal():
        return found[0]
    if re.fullmatch("(?i)[ACGTUN]+", name):  # a PAM or a tail, set off
        return name if not found[4] and len(name) > 2 else found[0]
    # Any other is a label, unless it is a path's folder.
    return "" if not found[4] or name[0] in "53" else found[0]


def _peptide(text: str) -> str | None:
    flanked = _FLANKED.fullmatch(text)
    inner = _TERMINI.sub("", next(filter(None, flanked.groups())) if flanked else text)
    spelt = re.split("[ -]+", inner) if re.search("[ -]", inner) else re.findall("(?s)[A-Z][a-z]{2}|.", inner)
    if len(spelt) > 2 and all(name.upper() in _THREE_LETTERS for name in spelt):
        return "".join(_THREE_LETTERS[name.upper()] for name in spelt)
    plain = _MODIFIED.sub("", inner)
    plain = plain.replace("*", "") if flanked else plain
    plain = bare if (bare := _PREFIXED.sub("", plain)).isupper() else plain
    capitals = sum(map(str.isupper, plain))
    if not (plain.isascii() and plain.isalpha()) or capitals < max(len(plain) / 2, 3):
        return None
    # An oligo with a modification that is not understood must not pass as a peptide.
    return None if (len(plain) >= 12 or not flanked) and not plain.upper().strip("ACGTUN") else plain
