"""The way to a Dask cluster, which is an optional extra."""

from typing import Any

from seqtrawl_common.errors import SeqtrawlError, UnavailableError

CONNECT_SECONDS = 30


def cluster_client(address: str) -> Any:
    """TLS follows Dask's own configuration, for an address that starts with tls://."""
    try:
        from distributed import Client
    except ImportError:
        raise SeqtrawlError("--cluster needs Dask; install it with `pip install 'seqtrawl[cluster]'`") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise UnavailableError(f"no Dask scheduler answers at {address} ({error})") from None
