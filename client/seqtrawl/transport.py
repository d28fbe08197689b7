"""The client's side of the gRPC calls."""

import contextlib
import os
from collections.abc import Generator, Iterator
from typing import Any

# gRPC's own log lines would break the rule of one message a fault.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import grpc

from seqtrawl_common.errors import InputError, NotFoundError, quoted
from seqtrawl_common.jobs import DatabaseInfo, Job, Queries, RecordInfo, Reply
from seqtrawl_proto import messages
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb
from seqtrawl_proto.v1.seqtrawl_pb2_grpc import SeqtrawlStub


def _sendable(text: str) -> str:
    """A path or a name from the command line need not be UTF-8."""
    return text.encode(errors="replace").decode()


class Channel:
    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        if not (host and port.isdecimal() and int(port) < 2**16):
            raise InputError(f"a daemon's address is HOST:PORT, such as 127.0.0.1:7878, not {quoted(address)}")
        # A web proxy set in the environment is never the way to this machine.
        local = host in ("localhost", "[::1]") or host.startswith("127.")
        options = [*messages.CHANNEL_OPTIONS, ("grpc.enable_http_proxy", int(not local))]
        self.address, self._channel = address, grpc.insecure_channel(address, options)
        self.stub: Any = SeqtrawlStub(self._channel)  # type: ignore[no-untyped-call]

    @contextlib.contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            raise messages.error_of(error.code(), error.details() or "", self.address) from None

    def stream(self, call: Any) -> Generator[Any, None, None]:
        """A call's replies. Closing this cancels the call."""
        try:
            with self.errors():
                yield from call
        finally:
            call.cancel()

    def databases(self) -> list[DatabaseInfo]:
        with self.errors():
            return list(map(messages.unpack_database, self.stub.ListDatabases(pb.ListDatabasesRequest()).databases))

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
        for reply in self.channel.stream(self.channel.stub.ListRecords(pb.ListRecordsRequest(database=self.name))):
            yield from map(messages.unpack_record, reply.records)

    def fetch(self, name: str, start: int, end: int | None) -> tuple[RecordInfo, Iterator[bytes]]:
        request = pb.GetSequenceRequest(database=self.name, name=_sendable(name), start=start, end=end)
        replies = self.channel.stream(self.channel.stub.GetSequence(request))
        return messages.unpack_record(next(replies).record), (reply.letters.encode() for reply in replies)

    def run(self, job: Job, batches: Iterator[Queries]) -> Generator[Reply, None, None]:
        failures: list[Exception] = []

        def requests() -> Iterator[Any]:
            """gRPC would hide an error raised here, so it is kept until the queries before it are answered."""
            head: messages.Head | None = messages.Head(self.name, job, self.targets)
            try:
                for queries in batches:
                    yield messages.pack_request(job.options, queries._replace(source=_sendable(queries.source)), head)
                    head = None
            except Exception as error:
                failures.append(error)
            if head:
                yield messages.pack_request(job.options, None, head)

        call = getattr(self.channel.stub, messages.method_name(job.options))(requests())
        with contextlib.closing(self.channel.stream(call)) as replies:
            yield from map(messages.unpack_reply, replies)
        if failures:
            raise failures[0]
