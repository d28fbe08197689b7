"""Errors, which end a job, and notices, which do not."""

from collections.abc import Callable
from typing import Literal, NamedTuple


class SeqtrawlError(Exception):
    """Any failure that seqtrawl can explain. The command exits with status 1."""


class InputError(SeqtrawlError):
    """The user's input is at fault. The command exits with status 2."""


class NotFoundError(InputError):
    """No database or record has the given name."""


class DamagedIndexError(InputError):
    """An index is cut, altered, foreign, or of a newer format."""


class ServerError(SeqtrawlError):
    """The daemon cannot be reached, or failed."""


class UnavailableError(ServerError):
    """The daemon, or a shard behind it, cannot be reached. Trying again later may help."""


class LimitError(ServerError):
    """The request passes one of the daemon's limits, or the daemon is too busy for it."""


class DeadlineError(ServerError):
    """The request took longer than the client or the daemon allows."""


class AuthenticationError(ServerError):
    """The daemon wants a token, or another one."""


class Notice(NamedTuple):
    """Something to know about a result.

    `refused`: a query got no answer. `cut`: a limit or a heuristic may have shortened its hits.
    `warning`: part of the input was dropped, as documented.
    """

    kind: Literal["refused", "cut", "warning"]
    message: str
    query: str = ""


Report = Callable[[Notice], None]


def quoted(text: str, width: int = 60) -> str:
    """A user's text, made short and free of control characters, for a message."""
    return repr(text if len(text) <= width else text[: width - 3] + "...")
