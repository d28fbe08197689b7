"""The daemon's options, as flags and in its configuration file."""

import math
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.limits import MAX_ALIGNMENTS, MAX_MESSAGE_BYTES, MAX_SEARCH_QUERY_LETTERS
from seqtrawl_common.options import Options, option

DEFAULT_ADDRESS = "127.0.0.1:7878"
TOKEN_VARIABLE = "SEQTRAWL_TOKEN"
_LISTS, _PATHS = ("indexes", "gfserver"), ("token_file", "tls_cert", "tls_key")


@dataclass(frozen=True, kw_only=True)
class ServeOptions(Options):
    listen: str = option(DEFAULT_ADDRESS, "HOST:PORT for gRPC; port 0 picks one")
    http: str | None = option(None, "HOST:PORT for the web page, the JSON API and /metrics")
    threads: int | None = option(None, "threads that search (default: one a core)", least=1, most=1024)
    cluster: str | None = option(None, "the address of a Dask scheduler, whose workers search the shards")
    no_verify: bool = option(False, "skip the checksums; a damaged index can then crash the daemon")
    quiet: bool = option(False, "do not log each request")
    grace_seconds: float = option(30.0, "how long SIGTERM lets running requests go on")
    token_file: str | None = option(None, f"a file with the token that clients must give (default: ${TOKEN_VARIABLE})")
    allow_anonymous: bool = option(False, "listen beyond this machine where no token is asked for")
    allow_origin: str | None = option(None, "sites that may use --http from a browser, as https://igv.org,https://a.b")
    tls_cert: str | None = option(None, "a PEM file with the certificate chain, for gRPC and --http")
    tls_key: str | None = option(None, "a PEM file with its private key")
    max_query_letters: int = option(max(MAX_SEARCH_QUERY_LETTERS.values()), "the longest query", least=1)
    max_message_mb: int = option(MAX_MESSAGE_BYTES >> 20, "the largest message or HTTP body", least=1, most=2000)
    max_held_hits: int = option(MAX_ALIGNMENTS, "hits that a thread holds to rank them", least=1000, most=1 << 24)
    max_seconds: float = option(86_400.0, "the longest that a request may take", least=0.001, most=math.inf)
    max_requests: int = option(64, "requests that run at once", least=1, most=4096)
    max_queued: int = option(192, "requests that wait their turn", most=4096)
    max_memory_mb: int | None = option(
        None, "own memory, past which new requests are refused (default: 256 a thread, at least 1024)", least=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if bool(self.tls_cert) != bool(self.tls_key):
            raise InputError("give both --tls-cert and --tls-key")


class Configuration(NamedTuple):
    indexes: list[str]
    gfserver: list[str]
    options: ServeOptions


def host_and_port(what: str, address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdecimal() and len(port) <= 5 and int(port) < 2**16):
        raise InputError(f"{what} is HOST:PORT, such as {DEFAULT_ADDRESS}, not {quoted(address)}")
    return host, int(port)


def is_loopback(host: str) -> bool:
    parts = host.split(".")
    return host in ("localhost", "[::1]") or (len(parts) == 4 and parts[0] == "127" and all(map(str.isdecimal, parts)))


def read_secret(path: str, what: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{what}: {path} cannot be read: {error.strerror}") from None


def read_token(path: str | None) -> str | None:
    token = read_secret(path, "--token-file").decode("utf-8-sig", "replace") if path else os.environ.get(TOKEN_VARIABLE)
    return checked_token(token, path or f"${TOKEN_VARIABLE}") if path or token else None


def checked_token(token: str | None, source: str) -> str:
    if not (token := (token or "").strip()) or not all("!" <= letter <= "~" for letter in token):
        raise InputError(f"{source}: a token is one word of ASCII; make one with `openssl rand -hex 32`")
    return token


def configure(file: str | None, flags: dict[str, Any]) -> Configuration:
    """Flags win over the file, whose paths count from its own folder."""
    given = _read_file(file) if file else {}
    given |= {name: value for name, value in flags.items() if value not in (None, [])}
    if not given.get("indexes"):
        raise InputError("name an index to serve, or list `indexes` in the file of --config")
    return Configuration(given.pop("indexes"), given.pop("gfserver", []), ServeOptions(**given))


def _read_file(file: str) -> dict[str, Any]:
    import tomllib

    try:
        table = tomllib.loads(read_secret(file, "--config").decode("utf-8-sig"))
        given = {name.replace("-", "_"): value for name, value in table.items()}
        if unknown := set(given) - {*_LISTS, *(field.name for field in fields(ServeOptions))}:
            raise InputError(f"there is no setting {quoted(min(unknown))}; see `seqtrawl serve --help`")
        for name in _LISTS:
            if not (isinstance(given.setdefault(name, []), list) and all(isinstance(one, str) for one in given[name])):
                raise InputError(f"{name} is a list of strings")
        ServeOptions(**{name: value for name, value in given.items() if name not in _LISTS})
    except (tomllib.TOMLDecodeError, UnicodeError, InputError) as error:
        raise InputError(f"{file}: {error}") from None
    paths = {name: str(Path(file).parent / given[name]) for name in _PATHS if name in given}
    return given | paths | {"indexes": [str(Path(file).parent / index) for index in given["indexes"]]}
