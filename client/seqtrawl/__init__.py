"""Search DNA and protein databases, in this process or through a daemon.

>>> database = seqtrawl.open("genome.trawl")  # or seqtrawl.connect("host:7878").database("genome")
>>> for hit in database.match("ACGTTGCAAGGCTTAGCATC", k=2):
...     print(hit.target, hit.target_start, hit.edits)
"""

from seqtrawl.database import Database
from seqtrawl.exact import Aligner, align, msa, overlap
from seqtrawl.local import build_index, open, verify_index
from seqtrawl.remote import Connection, connect
from seqtrawl.results import Results
from seqtrawl_common.alignments import Alignment, MultipleAlignment
from seqtrawl_common.errors import (
    AuthenticationError,
    DamagedIndexError,
    DeadlineError,
    InputError,
    LimitError,
    NotFoundError,
    Notice,
    SeqtrawlError,
    ServerError,
    UnavailableError,
)
from seqtrawl_common.hits import Count, Hit
from seqtrawl_common.jobs import DaemonStatus, DatabaseInfo, RecordInfo

__all__ = [
    "Aligner",
    "Alignment",
    "AuthenticationError",
    "Connection",
    "Count",
    "DaemonStatus",
    "DamagedIndexError",
    "Database",
    "DatabaseInfo",
    "DeadlineError",
    "Hit",
    "InputError",
    "LimitError",
    "MultipleAlignment",
    "NotFoundError",
    "Notice",
    "RecordInfo",
    "Results",
    "SeqtrawlError",
    "ServerError",
    "UnavailableError",
    "align",
    "build_index",
    "connect",
    "msa",
    "open",
    "overlap",
    "verify_index",
]
