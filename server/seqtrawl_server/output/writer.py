"""What every format's writer is, and the way from a job to its writer."""

import importlib
from collections.abc import Iterable, Iterator

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.formats import FORMATS, PACKED, Hits, OutputFormat, formats_for
from seqtrawl_common.jobs import Job, Reply
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.engines.shared.results import Results
from seqtrawl_server.output.hit_batch import HitBatch, Setup, hit_batches


class Writer:
    """Turns the hits of one job into replies. Most formats define only `write`, and perhaps `heading`."""

    def __init__(self, setup: Setup, job: Job, first_names: Iterable[str]) -> None:
        self.setup, self.job, self.verb = setup, job, job.options.verb

    def heading(self) -> Iterator[Reply]:
        return iter(())

    def write(self, found: HitBatch) -> Iterator[bytes]:
        raise NotImplementedError

    def replies(self, queries: Batch, parts: Iterator[Results]) -> Iterator[Reply]:
        for results in parts:
            yield Reply(notices=results.notices, profiles=results.profiles)
            for found in hit_batches(self.setup, queries, results):
                yield from self.replies_of(found)

    def replies_of(self, found: HitBatch) -> Iterator[Reply]:
        return map(Reply, self.write(found))


def _format(job: Job) -> OutputFormat:
    return PACKED if job.format is None else FORMATS[job.format]


def _with(ability: str) -> str:
    *others, last = (name for name, format in FORMATS.items() if getattr(format, ability))
    return f"{', '.join(others)} or {last}" if others else last


def check_format(job: Job) -> None:
    if job.format not in (None, *(formats := formats_for(job.options.verb))):
        raise InputError(f"--format is one of {', '.join(formats)}, not {quoted(str(job.format))}")
    format = _format(job)
    if job.count and not format.counts:
        raise InputError(f"--count writes a {_with('counts')}, not {job.format}")
    if job.read_group and not format.read_groups:
        raise InputError(f"--read-group is for --format {_with('read_groups')}")
    if job.columns and not format.columns:
        raise InputError(f"--columns is for --format {_with('columns')}")
    if job.columns and (job.count or getattr(job.options, "score_only", False)):
        raise InputError("--columns chooses among the fields of hits, and --count and --score-only list none")


def writer_for(setup: Setup, job: Job, first_names: Iterable[str]) -> Writer:
    """`first_names` are those of the first queries, by which a table's first column is sized."""
    format = _format(job)
    for kind, holds in {
        Hits.OF_PATTERNS: setup.options.verb == "motif",
        Hits.OF_PROTEINS: setup.aligned is not DNA,
        Hits.OF_DNA_ON_PROTEINS: setup.translated and setup.index.alphabet is not DNA,
    }.items():
        if holds and kind in format.cannot_hold:
            raise InputError(f"{format.name} {kind.value}")
    # On demand, since some bring the scoring tables or the package's metadata with them.
    module, name = format.writer.split(".")
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)(setup, job, first_names)
