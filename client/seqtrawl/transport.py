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

from seqtrawl_common.errors import InputError, NotFoundError, UnavailableError, quoted
from seqtrawl_common.jobs import DaemonStatus, DatabaseInfo, Job, Queries, RecordInfo, Reply
from seqtrawl_common.limits import MAX_REPLY_BYTES
from seqtrawl_common.options import flag
from seqtrawl_common.serve_options import host_and_port, is_loopback, read_secret
from seqtrawl_proto import messages
from seqtrawl_proto.compatibility import FIRST_RELEASE, fields_beyond
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb
from seqtrawl_proto.v1.seqtrawl_pb2_grpc import SeqtrawlStub

_PAUSE_SECONDS = 0.05
# A daemon that says it is starting may be verifying a large index.
_STARTING, _STARTING_SECONDS = "the daemon is starting", 1800
_OPTIONS = [
    ("grpc.max_receive_message_length", MAX_REPLY_BYTES),
    ("grpc.enable_retries", 0),
    ("grpc.use_local_subchannel_pool", 1),  # else a forked child's channel would take up its parent's connection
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
    """A connection cannot cross a fork or be pickled, so each process makes its own on first use."""

    def __init__(self, address: str, reach: Reach) -> None:
        # A web proxy set in the environment is never the way to this machine.
        self._options = [
            *_OPTIONS,
            ("grpc.enable_http_proxy", int(not is_loopback(host_and_port("a daemon's address", address)[0]))),
        ]
        self._trusted = read_secret(reach.tls, "--tls-ca") if reach.tls and isinstance(reach.tls, str) else None
        self.address, self._wait, self._secure = address, reach.wait, bool(reach.tls)
        self._settings = {
            "timeout": reach.timeout,
            "metadata": reach.token and (("authorization", f"Bearer {reach.token}"),),
        }
        self._by_process: dict[int, tuple[grpc.Channel, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_by_process": {}}

    def _connected(self) -> tuple[grpc.Channel, Any]:
        if (process := os.getpid()) not in self._by_process:
            if self._secure:
                channel = grpc.secure_channel(self.address, grpc.ssl_channel_credentials(self._trusted), self._options)
            else:
                channel = grpc.insecure_channel(self.address, self._options)
            self._by_process.setdefault(process, (channel, SeqtrawlStub(channel)))  # type: ignore[no-untyped-call]
        return self._by_process[process]

    @property
    def stub(self) -> Any:
        return self._connected()[1]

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
        self._connected()[0].close()


class _FieldCheck:
    """Passes a job's requests only if the daemon knows all that they ask. Most need no question to it."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._status: pb.StatusReply | None = None

    def __call__(self, request: Any) -> Any:
        if any(fields_beyond(request, FIRST_RELEASE)):
            self._status = status = self._status or self._channel.ask(self._channel.stub.Status, pb.StatusRequest())
            if lacking := list(fields_beyond(request, status.last_fields or FIRST_RELEASE)):
                names = (one.name if one.containing_type.name == "Queries" else flag(one.name) for one in lacking)
                raise InputError(
                    f"the daemon at {self._channel.address}, of version {status.version}, does not know "
                    f"{' or '.join(names)}; upgrade it, or leave that out"
                )
        return request


class RemoteBackend:
    def __init__(self, channel: Channel, name: str, targets: Queries | None) -> None:
        self.channel, self.name, self.targets = channel, name, targets

    def info(self) -> DatabaseInfo:
        served = {database.name: database for database in self.channel.databases()}
        if self.name not in served:
            if fault := self.channel.status().faults.get(self.name):
                raise UnavailableError(f"{self.name} is out of service: {fault}")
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
        head, check = messages.Head(self.name, job, self.targets), _FieldCheck(self.channel)
        if isinstance(batches, list) and not job.stopper:
            question = pb.Question()
            messages.pack_request(batches[0], head, getattr(question, job.options.verb))
            if not (answer := self.channel.ask(self.channel.stub.Ask, check(question))).too_large:
                yield from map(messages.unpack_reply, answer.replies)
                return
        yield from self._streamed(head, batches, check)

    def _streamed(self, first: messages.Head, batches: Iterable[Queries], check: _FieldCheck) -> Iterator[Reply]:
        failures, name = list[Exception](), first.job.options.verb.capitalize()
        kind = getattr(pb, f"{name}Request")
        bare = check(messages.pack_request(None, first, kind()))

        def requests() -> Iterator[Any]:
            """gRPC would hide an error raised here, so it is kept until the queries before it are answered."""
            head: messages.Head | None = first
            try:
                for queries in batches:
                    sendable = queries._replace(source=_sendable(queries.source))
                    yield check(messages.pack_request(sendable, head, kind()))
                    head = None
            except Exception as error:
                failures.append(error)
            if head:
                yield bare

        with contextlib.closing(
            self.channel.stream(getattr(self.channel.stub, name), requests(), first.job)
        ) as replies:
            yield from map(messages.unpack_reply, replies)
        if failures:
            raise failures[0]
