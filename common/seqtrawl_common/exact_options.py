"""The options of `align`, `overlap` and `msa`, which need no index."""

import math
from dataclasses import dataclass
from typing import ClassVar

from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.options import JobOptions, Options, ReadingOptions, option

_LARGEST = 10**6


@dataclass(frozen=True, kw_only=True)
class ExactScoring(Options):
    """As in `search`, but scores may be fractional and need no statistics."""

    type: str | None = option(None, "the sequences' type (default: judged from them)", choices=("dna", "protein"))
    matrix: str | None = option(None, "a matrix's name, PAMn for any n, or a file (default: BLOSUM62)", file=True)
    match: float | None = option(None, "the score of two equal letters (default: 2)", least=-_LARGEST, most=_LARGEST)
    mismatch: float | None = option(None, "that of two others (default: -3)", least=-_LARGEST, most=_LARGEST)
    gap_open: float | None = option(
        None, "a gap of n letters costs open + n * extend (default: by scoring)", most=_LARGEST
    )
    gap_extend: float | None = option(None, "see --gap-open", most=_LARGEST)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.matrix and (self.match, self.mismatch) != (None, None):
            raise InputError("give either --matrix or --match and --mismatch")


@dataclass(frozen=True, kw_only=True)
class PairOptions(ExactScoring):
    mode: str = option(
        "global",
        "semiglobal: end gaps are free; infix: all of A within B; overlap: a suffix of A with a prefix of B",
        choices=("global", "local", "semiglobal", "infix", "overlap"),
    )
    metric: str | None = option(
        None, "score by a distance, or by the longest common subsequence", choices=("edit", "hamming", "lcs")
    )
    gap_log: float | None = option(None, "a gap of n letters costs this times ln(n) more", most=_LARGEST)
    gap_costs: str | None = option(None, "the costs of gaps of 1, 2, 3... letters, as 5,7,8; the last step goes on")

    def __post_init__(self) -> None:
        super().__post_init__()
        gaps = self.gap_open, self.gap_extend, self.gap_log
        if self.metric and {self.matrix, self.match, self.mismatch, self.gap_costs, *gaps} != {None}:
            raise InputError(f"--metric {self.metric} has its own scores, and takes no others")
        if self.metric and self.mode != "global" and (self.metric, self.mode) != ("edit", "infix"):
            raise InputError(f"--metric {self.metric} is for --mode global{' or infix' * (self.metric == 'edit')}")
        if self.gap_costs is not None and (self.listed_costs() and set(gaps) != {None}):
            raise InputError("give either --gap-costs, or --gap-open, --gap-extend and --gap-log")

    def listed_costs(self) -> list[float]:
        try:
            costs = [float(word) for word in (self.gap_costs or "").split(",")]
        except ValueError:
            costs = [math.nan]
        if not all(0 <= cost <= _LARGEST for cost in costs):
            raise InputError(f"--gap-costs takes costs from 0 up, such as 5,7,8, not {quoted(self.gap_costs or '')}")
        return costs


@dataclass(frozen=True, kw_only=True)
class AlignOptions(PairOptions, JobOptions, ReadingOptions):
    verb: ClassVar[str] = "align"
    strand: str = option("plus", "the strand of A; both takes the better", choices=("both", "plus", "minus"))
    best: int = option(1, "give this many local alignments that share no pair of letters", least=1, most=10_000)
    all_optimal: int | None = option(None, "give every optimal alignment, up to this many", least=1)
    score_only: bool = option(False, "give the score alone, which is faster")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.best > 1 and (self.mode != "local" or self.gap_log or self.gap_costs):
            raise InputError("--best is for --mode local, with --gap-open and --gap-extend")
        if (self.best > 1) + bool(self.all_optimal) + self.score_only > 1:
            raise InputError("give one of --best, --all-optimal and --score-only")


@dataclass(frozen=True, kw_only=True)
class OverlapOptions(JobOptions, ReadingOptions):
    verb: ClassVar[str] = "overlap"
    strand: str = option(
        "both", "plus: only reads of one strand; minus: only of opposite ones", choices=("both", "plus", "minus")
    )
    min_length: int = option(40, "the fewest letters of the earlier read in an overlap", least=1)
    error_rate: float = option(0.02, "edits allowed for each of those letters, rounded down", most=0.25)


@dataclass(frozen=True, kw_only=True)
class MsaOptions(ExactScoring, ReadingOptions):
    method: str = option(
        "auto", "auto is exact for up to 6 sequences where --memory suffices", choices=("auto", "exact", "progressive")
    )
    memory: int = option(256, "megabytes for the exact method", least=1, most=40_000)
