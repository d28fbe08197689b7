"""The client's side of the gRPC calls.

A call with one reply is tried again while the daemon cannot be reached, since nothing of it has been passed on. A
stream never is: it starts only once the daemon has said that it is ready.
"""

import contextlib
import os
import time
from collections.abc import Generator, Iterable, Iterator
from typing import Any, NamedTuple

# gRPC's own log lines would break the rule of one message a fault.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import grpc

from seqtrawl_common.errors import NotFoundError, quoted
from seqtrawl_common.jobs import DaemonStatus, DatabaseInfo, Job, Queries, RecordInfo, Reply
from seqtrawl_common.limits import MAX_REPLY_BYTES
from seqtrawl_common.serve_options import host_and_port, is_loopback, read_secret
from seqtrawl_proto import messages
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb
from seqtrawl_proto.v1.seqtrawl_pb2_grpc import SeqtrawlStub

_PAUSE_SECONDS = 0.05
# A daemon that says it is starting may be verifying a large index, or compiling.
_STARTING, _STARTING_SECONDS = "the daemon is starting", 1800
_OPTIONS = [
    ("grpc.max_receive_message_length", MAX_REPLY_BYTES),
    ("grpc.enable_retries", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    ("grpc.keepalive_time_ms", 360_000),
]


class Reach(NamedTuple):
    token: str | None
    tls: bool | str  # a path names the certificates to trust
    wait: float
    timeout: float | None


def _sendable(text: str) -> str:
    """A path or a name from the command line need not be UTF-8."""
    return text if text.isascii() else text.encode(errors="replace").decode()


class Channel:
    def __init__(self, address: str, reach: Reach) -> None:
        # A web proxy set in the environment is never the way to this machine.
        options = [
            *_OPTIONS,
            ("grpc.enable_http_proxy", int(not is_loopback(host_and_port("a daemon's address", address)[0]))),
        ]
        if reach.tls:
            trusted = read_secret(reach.tls, "--tls-ca") if isinstance(reach.tls, str) else None
            self._channel = grpc.secure_channel(address, grpc.ssl_channel_credentials(trusted), options)
        else:
            self._channel = grpc.insecure_channel(address, options)
        self.address, self._wait = address, reach.wait
        self._settings = {
            "timeout": reach.timeout,
            "metadata": reach.token and (("authorization", f"Bearer {reach.token}"),),
        }
        self.stub: Any = SeqtrawlStub(self._channel)  # type: ignore[no-untyped-call]

    def ask(self, method: Any, request: Any) -> Any:
        started = time.monotonic()
        while True:
            try:
                return method(request, **self._settings)
            except grpc.RpcError as error:
                status, details = error.code(), error.details() or ""
            patience = self._wait and (_STARTING_SECONDS if details == _STARTING else self._wait)
            if status != grpc.StatusCode.UNAVAILABLE or time.monotonic() - started >= patience:
                raise messages.error_of(status, details, self.address)
            time.sleep(_PAUSE_SECONDS)

    def stream(self, method: Any, request: Any, job: Job | None = None) -> Generator[Any, None, None]:
        """A call's replies. Closing this cancels the call."""
        self.ask(self.stub.Status, pb.StatusRequest(must_be_serving=True))
        call = method(request, **self._settings)
        try:
            if job and job.stopper:
                job.stopper.on_stop(call.cancel)
            yield from call
        except grpc.RpcError as error:
            raise messages.error_of(error.code(), error.details() or "", self.address) from None
        finally:
            call.cancel()

    def status(self) -> DaemonStatus:
        return messages.unpack_status(self.ask(self.stub.Status, pb.StatusRequest()))

    def databases(self) -> list[DatabaseInfo]:
        return list(
            map(messages.unpack_database, self.ask(self.stub.ListDatabases, pb.ListDatabasesRequest()).databases)
        )

    def backend(self, name: str, targets: Queries | None = None) -> "RemoteBackend":
        """`targets` stand in for a database in `align`."""
        return RemoteBackend(self, _sendable(name), targets and targets._replace(source=_sendable(targets.source)))

    def close(self) -> None:
        self._channel.close()


class RemoteBackend:
    def __init__(self, channel: Channel, name: str, targets: Queries | None) -> None:
        self.channel, self.name, self.targets = channel, name, targets

    def info(self) -> DatabaseInfo:
        served = {database.name: database for database in self.channel.databases()}
        if self.name not in served:
            raise NotFoundError(f"the daemon serves no database named {quoted(self.name)}; it has {', '.join(served)}")
        return served[self.name]

    def records(self) -> Iterator[RecordInfo]:
        for reply in self.channel.stream(self.channel.stub.ListRecords, pb.ListRecordsRequest(database=self.name)):
            yield from map(messages.unpack_record, reply.records)

    def fetch(self, name: str, start: int, end: int | None) -> tuple[RecordInfo, Iterator[bytes]]:
        request = pb.GetSequenceRequest(database=self.name, name=_sendable(name), start=start, end=end)
        replies = self.channel.stream(self.channel.stub.GetSequence, request)
        return messages.unpack_record(next(replies).record), (reply.letters.encode() for reply in replies)

    def run(self, job: Job, batches: Iterable[Queries]) -> Generator[Reply, None, None]:
        """A list holds one query, which is asked in one message unless its answer is too large for one."""
        head = messages.Head(self.name, job, self.targets)
        if isinstance(batches, list) and not job.stopper:
            question = pb.Question()
            messages.pack_request(batches[0], head, getattr(question, job.options.verb))
            if not (answer := self.channel.ask(self.channel.stub.Ask, question)).too_large:
                yield from map(messages.unpack_reply, answer.replies)
                return
        yield from self._streamed(head, batches)

    def _streamed(self, first: messages.Head, batches: Iterable[Queries]) -> Iterator[Reply]:
        failures, name = list[Exception](), first.job.options.verb.capitalize()

        def requests() -> Iterator[Any]:
            """gRPC would hide an error raised here, so it is kept until the queries before it are answered."""
            head: messages.Head | None = first
            kind = getattr(pb, f"{name}Request")
            try:
                for queries in batches:
                    yield messages.pack_request(queries._replace(source=_sendable(queries.source)), head, kind())
                    head = None
            except Exception as error:
                failures.append(error)
            if head:
                yield messages.pack_request(None, head, kind())

        with contextlib.closing(
            self.channel.stream(getattr(self.channel.stub, name), requests(), first.job)
        ) as replies:
            yield from map(messages.unpack_reply, replies)
        if failures:
            raise failures[0]
