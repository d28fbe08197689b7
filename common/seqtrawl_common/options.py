"""Every option, stated once. The flags, the Python arguments, the messages and the checks derive from here."""

import functools
import math
from collections.abc import Callable
from dataclasses import Field, dataclass, field, fields
from typing import Any, ClassVar, TypeVar, get_args

from seqtrawl_common.alphabets import IUPAC
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.genetic_codes import GENETIC_CODES
from seqtrawl_common.limits import DEFAULT_SHARD_LETTERS, MAX_LOCI, MAX_MATCH_QUERY_LETTERS

Value = TypeVar("Value")
_LARGEST = 2**31 - 1


def option(
    default: Value,
    help: str,
    *,
    least: float = 0,
    most: float = _LARGEST,
    choices: tuple[Any, ...] = (),
    file: bool = False,
) -> Value:
    """With `file`, the client puts a file's content in place of its path: the daemon opens no path it is sent."""
    return field(
        default=default, metadata={"help": help, "least": least, "most": most, "choices": choices, "file": file}
    )


def flag(name: str) -> str:
    return f"-{name}" if len(name) == 1 else "--" + name.replace("_", "-")


def value_type(declared: Field[Any]) -> type:
    """An option's type, without the None that stands for 'not given'."""
    return (get_args(declared.type) or (declared.type,))[0]


@dataclass(frozen=True, kw_only=True)
class Options:
    def __post_init__(self) -> None:
        for declared in _fields_of(type(self)):
            if (value := getattr(self, declared.name)) is not declared.default:
                object.__setattr__(self, declared.name, _checked(declared, value))


_fields_of: Callable[[Any], tuple[Field[Any], ...]] = functools.cache(fields)


def _checked(declared: Field[Any], value: Any) -> Any:
    kind, rules, name = value_type(declared), declared.metadata, flag(declared.name)
    if kind in (int, float) and hasattr(value, "__index__") and not isinstance(value, bool):
        value = kind(value) if abs(value) < 2**1000 else math.inf
    if not isinstance(value, kind) or (kind is int and isinstance(value, bool)):
        raise InputError(f"{name} takes a value of type {kind.__name__}, not {quoted(str(value))}")
    if rules["choices"] and value not in rules["choices"]:
        raise InputError(f"{name} is one of {', '.join(map(str, rules['choices']))}, not {quoted(str(value))}")
    if kind in (int, float) and not rules["least"] <= value <= rules["most"]:
        raise InputError(f"{name} is from {rules['least']} to {rules['most']}, not {value}")
    return value


@dataclass(frozen=True, kw_only=True)
class IndexOptions(Options):
    type: str | None = option(None, "the sequences' type (default: judged from them)", choices=("dna", "protein"))
    translated: bool = option(False, "also index the six frames of DNA, for protein queries")
    genetic_code: int = option(1, "NCBI's number of the code that the six frames are read in", choices=GENETIC_CODES)
    shard_size: int = option(DEFAULT_SHARD_LETTERS, "the most letters in a shard; a record is never split", least=1)
    rename_duplicates: bool = option(False, "number the later records of one name, instead of refusing them")
    compact: bool = option(False, "take under 1.5 bytes a base and not 5 or 6, for the same hits more slowly")
    append: bool = option(False, "add the sequences to the index that is there, as new shards")
    memory: float | None = option(
        None, "gigabytes to build within, or each worker's (default: half the machine's)", least=0.1
    )
    cluster: str | None = option(None, "the address of a Dask scheduler, whose workers build the shards")
    threads: int | None = option(None, "shards built at once (default: one a core)", least=1, most=1024)


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(Options):
    """How a file of queries is read. They stay with whoever reads it."""

    query_format: str | None = option(
        None, "list: a query a line; wrapped: one sequence; or a format, such as fasta (default: judged from the file)"
    )
    query_columns: str | None = option(
        None, "a table's columns, by title or number, as name=Gene,sequence=3; for pcr: forward, reverse and probe"
    )


BY_CONTENT = ReadingOptions()


def reading_of(options: Options) -> ReadingOptions:
    return options if isinstance(options, ReadingOptions) else BY_CONTENT


@dataclass(frozen=True, kw_only=True)
class JobOptions(Options):
    """What every job that gives hits takes."""

    verb: ClassVar[str]
    strand: str = option("both", "the strands of DNA to search", choices=("both", "plus", "minus"))
    type: str | None = option(None, "the queries' type (default: judged from them)", choices=("dna", "protein"))
    threads: int | None = option(None, "threads to use at most (default: all)", least=1, most=1024)


@dataclass(frozen=True, kw_only=True)
class QueryOptions(JobOptions):
    """What every search of a database takes."""

    genetic_code: int | None = option(
        None, "NCBI's number of the code to translate DNA in (default: the index's, else 1)", choices=GENETIC_CODES
    )


@dataclass(frozen=True, kw_only=True)
class CompleteOptions(QueryOptions):
    """What every complete search takes."""

    ambiguous_targets: bool = option(False, "let an ambiguity code of the database, other than N, match its bases")


@dataclass(frozen=True, kw_only=True)
class MatchOptions(CompleteOptions, ReadingOptions):
    verb: ClassVar[str] = "match"
    k: int | None = option(None, "edits allowed", most=MAX_MATCH_QUERY_LETTERS - 1)
    error_rate: float | None = option(None, "edits allowed a letter of the query, rounded down", most=0.999)
    hamming: bool = option(False, "allow substitutions only")
    best: bool = option(False, "report only the hits at each query's lowest distance")
    max_hits: int | None = option(None, "report only each query's best hits, this many", least=1)
    pam: str | None = option(None, "an IUPAC pattern that must lie, exactly, next to each hit; such as NGG")
    pam_side: int = option(3, "the end of the guide that the PAM lies at: 3 for Cas9, 5 for Cas12a", choices=(3, 5))
    equate_il: bool = option(False, "let I and L match each other, as in mass spectrometry")

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.k is None) == (self.error_rate is None):
            raise InputError("give either -k or --error-rate; -k 0 finds exact matches")
        if self.pam is not None and not (0 < len(self.pam) <= 32 and set(self.pam.upper()) <= IUPAC.keys()):
            raise InputError(f"--pam takes 1 to 32 IUPAC bases, such as NGG, not {quoted(self.pam)}")


@dataclass(frozen=True, kw_only=True)
class MotifOptions(CompleteOptions):
    verb: ClassVar[str] = "motif"
    k: int = option(0, "edits allowed", most=100)
    syntax: str | None = option(None, "the pattern's syntax (default: judged from it)", choices=("regex", "prosite"))


@dataclass(frozen=True, kw_only=True)
class PcrOptions(CompleteOptions, ReadingOptions):
    verb: ClassVar[str] = "pcr"
    k: int = option(0, "edits allowed in each primer", most=100)
    hamming: bool = option(False, "allow substitutions only")
    exact_end: int = option(0, "bases at each primer's 3' end that must match exactly", most=1000)
    anneal: int | None = option(None, "only this many bases at each primer's 3' end bind (default: all)", least=1)
    min_size: int = option(0, "the shortest product, primers included")
    max_size: int = option(4000, "the longest product, primers included", least=1, most=10_000_000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_size > self.max_size:
            raise InputError(f"--min-size {self.min_size} is above --max-size {self.max_size}")


@dataclass(frozen=True, kw_only=True)
class ScoringOptions(QueryOptions, ReadingOptions):
    matrix: str | None = option(None, "a matrix's name, PAMn for any n, or a file (default: BLOSUM62)", file=True)
    match: int | None = option(None, "the score of two equal bases (default: 2)", least=1, most=20)
    mismatch: int | None = option(None, "the score of two unequal bases (default: -3)", least=-20, most=-1)
    gap_open: int | None = option(None, "a gap of n letters costs open + n * extend (default: by scoring)", most=60)
    gap_extend: int | None = option(None, "see --gap-open", least=1, most=30)
    min_score: int = option(0, "BLAT's least score: matches (twice for protein) less mismatches and gaps; 0: none")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.matrix and (self.match or self.mismatch):
            raise InputError("give either --matrix or --match and --mismatch")


@dataclass(frozen=True, kw_only=True)
class SpliceOptions(ScoringOptions):
    verb: ClassVar[str] = "splice"
    max_intron: int = option(750_000, "the longest intron", most=100_000_000)
    min_identity: float | None = option(
        None, "the least percent identity, a gap counting once (default: 80, for protein 25)", most=100
    )
    evalue: float = option(0.001, "report hits with at most this E-value, and all of a whole query", most=math.inf)
    max_hits: int = option(100, "report only each query's best loci, this many", least=1, most=MAX_LOCI)
    translate: bool = option(False, "compare a DNA query with the genome as proteins")
    mask: str = option("none", "lower: the query's lower case does not seed", choices=("lower", "none"))
    max_word_count: int | None = option(None, "a word found more often does not seed; 0: no cap (default: by size)")


@dataclass(frozen=True, kw_only=True)
class SearchOptions(ScoringOptions):
    verb: ClassVar[str] = "search"
    evalue: float = option(10.0, "report hits with at most this E-value", most=math.inf)
    max_targets: int = option(500, "report only each query's best targets, this many", least=1)
    max_per_target: int | None = option(None, "report only each target's best hits, this many", least=1)
    min_identity: float = option(0.0, "the least percent of a hit's columns that are identical", most=100)
    min_coverage: float = option(0.0, "the least percent of the query that a hit covers", most=100)
    sensitivity: str = option(
        "default",
        "how hard to look; exhaustive is exact Smith-Waterman",
        choices=("fast", "default", "sensitive", "exhaustive"),
    )
    seeding: str = option("words", "words from the index, or FASTA's best diagonals", choices=("words", "diagonals"))
    translate: bool = option(False, "compare DNA with DNA as proteins, in six frames each (tblastx)")
    ungapped: bool = option(False, "report segment pairs without gaps")
    word_size: int | None = option(
        None, "letters in a seed, or in a k-tuple (default: by sensitivity)", least=1, most=32
    )
    threshold: int | None = option(
        None, "the score that makes a protein word a seed (default: by sensitivity)", least=1, most=200
    )
    x_drop: float | None = option(None, "bits that a gapped alignment may fall below its best", least=1, most=10_000)
    mask: str = option(
        "low-complexity",
        "what does not seed, yet is aligned through; lower means lower case as well",
        choices=("low-complexity", "lower", "none"),
    )
    max_word_count: int | None = option(None, "a word found more often does not seed; 0: no cap (default: by size)")
    no_composition: bool = option(False, "do not correct proteins' E-values for their composition")
    iterations: int = option(1, "rounds of search, each with a profile from the hits of the last", least=1, most=100)
    inclusion_evalue: float = option(0.002, "hits with at most this E-value go into the profile", most=math.inf)
    profile: str | None = option(None, "a file of saved profiles, to start from", file=True)
    keep_profiles: bool = option(False, "give each query's last profile with the results")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.evalue == 0:
            raise InputError("--evalue must be above 0")
        if self.seeding == "diagonals" and self.sensitivity == "exhaustive":
            raise InputError("--sensitivity exhaustive uses no seeds, so it cannot take --seeding diagonals")
