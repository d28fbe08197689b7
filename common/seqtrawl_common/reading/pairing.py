"""Which primers belong together, where a file lists them one by one."""

import re
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from seqtrawl_common.errors import quoted
from seqtrawl_common.reading.headings import ROLE_WORDS
from seqtrawl_common.reading.records import Text

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")
# In a name these count only beside a partner of the same stem: P1 and P2 are two primers.
_WEAK_ROLES = {"l": "forward", "s": "forward", "as": "reverse"} | dict.fromkeys(
    ["p", "pr", "tm", "fam", "mgb"], "probe"
)
_MOST_COMBINATIONS = 100


class Oligo(NamedTuple):
    line: int
    name: str
    letters: str
    role: str | None  # forward, reverse or probe
    stem: str = ""  # what its name has before the role
    rest: str = ""  # and after it


class Assay(NamedTuple):
    line: int
    name: str
    forward: str
    reverse: str
    probe: str = ""


def paired(oligos: list[Oligo], text: Text) -> Iterator[Assay]:
    """By name, as in a_F and a_R. Those whose names find no partner go in turn, as 27F and 1492R do."""
    families = dict[str, list[Oligo]]()
    for oligo in _with_roles(oligos):
        families.setdefault(oligo.stem, []).append(oligo)
    assays, left = list[Assay](), list[Oligo]()
    for family in families.values():
        assays += (found := _of_family(family, text))
        left += [] if found else family
    # GAPDH-100F and GAPDH-250R differ in their positions.
    genes = dict[str, list[Oligo]]()
    for oligo in left:
        genes.setdefault(oligo.stem.rstrip("0123456789 "), []).append(oligo)
    if all(genes) and all(sorted(str(one.role) for one in some) == ["forward", "reverse"] for some in genes.values()):
        assays += [_assay(*sorted(some, key=lambda one: str(one.role))) for some in genes.values()]
    else:
        assays += _in_turn(sorted(left), text)
    return iter(sorted(assays, key=lambda one: one.line))


def names_both_primers(names: list[str]) -> bool:
    """Whether every name has a role, and some are forward and some reverse."""
    roles = {one.role for one in _with_roles([Oligo(0, name, "", None) for name in names])}
    return roles >= {"forward", "reverse"} and None not in roles


def _with_role(oligo: Oligo, known: dict[str, str]) -> Oligo:
    words = [word.lower() for word in _WORD.findall(oligo.name[:300])]
    # P1_F is a forward primer, and so is F_p53.
    roles = [
        at
        for at, word in enumerate(words)
        if word in known and (word not in _WEAK_ROLES or (at and len("".join(words[at + 1 :])) < 2))
    ]
    if roles and oligo.role in (None, role := known[words[at := roles[-1]]]):
        return oligo._replace(role=role, stem=" ".join(words[:at]), rest=" ".join(words[at + 1 :]))
    return oligo._replace(stem=" ".join(words))


def _with_roles(oligos: list[Oligo]) -> list[Oligo]:
    sure = {word: role for word, role in ROLE_WORDS.items() if word not in _WEAK_ROLES}
    marked, roles = [_with_role(one, sure | _WEAK_ROLES) for one in oligos], dict[str, set[str | None]]()
    for one in marked:
        roles.setdefault(one.stem, set()).add(one.role)
    marked = [
        one if roles[one.stem] >= {"forward", "reverse"} else _with_role(given, sure)
        for one, given in zip(marked, oligos, strict=True)
    ]
    # GAPDHF has a role only beside GAPDHR.
    names = {one.stem for one in marked if not one.role}
    for at, one in enumerate(marked):
        if not one.role and one.stem[-1:] in ROLE_WORDS and {one.stem[:-1] + end for end in "fr"} <= names:
            marked[at] = one._replace(role=ROLE_WORDS[one.stem[-1]], stem=one.stem[:-1])
    return marked


def _by_role(oligos: list[Oligo]) -> tuple[list[Oligo], list[Oligo], list[Oligo]]:
    forward, reverse, probes = ([one for one in oligos if one.role == role] for role in ("forward", "reverse", "probe"))
    return forward, reverse, probes


def _assay(forward: Oligo, reverse: Oligo, probe: Oligo | None = None, *, name: str = "") -> Assay:
    line = min(forward.line, reverse.line)
    return Assay(line, name or forward.name, forward.letters, reverse.letters, probe.letters if probe else "")


def _of_family(family: list[Oligo], text: Text) -> list[Assay]:
    """Of oligos with one stem. None are given where the names do not settle it."""
    if len(family) == 2 and family[0].name and family[0].name == family[1].name and not family[0].role:
        return [_assay(*family)]
    forward, reverse, probes = _by_role(family)
    if not (forward and reverse and all(one.role for one in family)):
        return []
    numbered = dict[str, list[Oligo]]()
    for oligo in family:
        numbered.setdefault(oligo.rest, []).append(oligo)
    sets = list(map(_by_role, numbered.values()))
    if all(len(one[0]) == len(one[1]) == 1 >= len(one[2]) for one in sets):
        return [_assay(*one[0], *one[1], *one[2]) for one in sets]
    primers = [one.role for one in family if one.role != "probe"]
    alternatives = any("alt" in one.rest for one in family)
    in_turn = len(forward) == len(reverse) and all(map(str.__ne__, map(str, primers[::2]), map(str, primers[1::2])))
    combinations = len(forward) * len(reverse) * max(len(probes), 1)
    if not family[0].stem or combinations > _MOST_COMBINATIONS or (in_turn and len(forward) > 1 and not alternatives):
        return []
    if combinations == 1:
        return [_assay(*forward, *reverse, *probes)]
    text.cleaner.note(
        f"{quoted(family[0].name)} and the {len(family) - 1} oligos named alike are tried in every combination"
    )
    return [
        _assay(*some, name="+".join(one.name for one in some))
        for some in product(*filter(None, (forward, reverse, probes)))
    ]


def _in_turn(oligos: list[Oligo], text: Text) -> list[Assay]:
    """A probe goes with the primers around it, or else with the pair above it."""
    primers, assays, probes = list[Oligo](), list[Assay](), dict[int, Oligo]()
    for oligo in oligos:
        if oligo.role != "probe":
            primers.append(oligo)
        elif probes.setdefault(max(len(primers) - 1, 0) // 2, oligo) is not oligo or len(oligos) < 3:
            raise text.fault(oligo.line, f"probe {quoted(oligo.name)} has no primers; name them as a_F, a_R and a_P")
    for number, (first, second) in enumerate(zip(primers[::2], primers[1::2], strict=False)):
        if first.role and first.role == second.role and len(primers) > 2:
            raise text.fault(
                first.line,
                f"{quoted(first.name)} and {quoted(second.name)} are both {first.role} primers, and their names find "
                "no partners; name each pair as a_F and a_R, or give a pair a line",
            )
        first, second = (second, first) if (first.role, second.role) == ("reverse", "forward") else (first, second)
        assays.append(_assay(first, second, probes.get(number)))
    if len(primers) % 2:
        name = primers[-1].name or primers[-1].letters
        raise text.fault(primers[-1].line, f"primer {quoted(name)} has no partner after it")
    if len(primers) > 2 and not all(one.role for one in primers):
        text.cleaner.note("the primers' names do not say which belong together, so each two in turn are a pair")
    return assays
