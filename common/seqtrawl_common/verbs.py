"""The jobs that a daemon runs, by name."""

from seqtrawl_common.exact_options import AlignOptions
from seqtrawl_common.options import JobOptions, MatchOptions, MotifOptions, PcrOptions, SearchOptions, SpliceOptions

VERBS: dict[str, type[JobOptions]] = {
    kind.verb: kind for kind in (MatchOptions, SearchOptions, SpliceOptions, MotifOptions, PcrOptions, AlignOptions)
}
