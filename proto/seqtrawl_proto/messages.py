"""Records to and from messages. Fields go by name, so an option needs only its line in the .proto."""

import re
from typing import Any, NamedTuple, cast

import grpc

from seqtrawl_common.errors import (
    AuthenticationError,
    DeadlineError,
    InputError,
    LimitError,
    NotFoundError,
    Notice,
    SeqtrawlError,
    ServerError,
    UnavailableError,
)
from seqtrawl_common.hits import COLUMNS, Count, FieldColumn, HitColumns
from seqtrawl_common.jobs import DaemonStatus, DatabaseInfo, Job, Queries, RecordInfo, Reply
from seqtrawl_common.options import JobOptions
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb

SERVICE_NAME = "seqtrawl.v1.Seqtrawl"
_ERRORS = {
    grpc.StatusCode.NOT_FOUND: NotFoundError,
    grpc.StatusCode.INVALID_ARGUMENT: InputError,
    grpc.StatusCode.RESOURCE_EXHAUSTED: LimitError,
    grpc.StatusCode.DEADLINE_EXCEEDED: DeadlineError,
    grpc.StatusCode.UNAUTHENTICATED: AuthenticationError,
    grpc.StatusCode.UNAVAILABLE: UnavailableError,
}


def status_of(error: SeqtrawlError) -> grpc.StatusCode:
    return next((status for status, kind in _ERRORS.items() if isinstance(error, kind)), grpc.StatusCode.INTERNAL)


def error_of(status: grpc.StatusCode, details: str, address: str) -> SeqtrawlError:
    if status == grpc.StatusCode.UNAVAILABLE and "failed to connect" in details:
        cause = details.rpartition(": ")[2]
        hint = (
            "does one side use TLS alone, or another certificate?"
            if re.search("(?i)ssl|tls|handshake|closed|reset", details)
            else "is `seqtrawl serve` running there?"
        )
        return UnavailableError(f"the daemon at {address} does not answer ({cause}); {hint}")
    if status == grpc.StatusCode.UNAVAILABLE and " is out of service: " not in details:
        return UnavailableError(f"the daemon at {address} does not answer, or not to the end: {details}")
    if status in _ERRORS:
        return _ERRORS[status](details)
    return ServerError(f"the daemon at {address} failed with {status.name}: {details}")


class Head(NamedTuple):
    """What only a call's first request has."""

    database: str
    job: Job
    targets: Queries | None = None


def _pack_queries(queries: Queries, message: pb.Queries) -> None:
    message.names.extend(queries.names)
    message.sequences.extend(queries.sequences)
    message.lines.extend(queries.lines)
    message.reverse_primers.extend(queries.reverse_primers)
    message.probes.extend(queries.probes)
    message.qualities.extend(queries.qualities)
    message.source = queries.source


def pack_request(queries: Queries | None, head: Head | None, request: Any) -> Any:
    if queries:
        _pack_queries(queries, request.queries)
    if head:
        database, job, targets = head
        request.job.database, request.job.count, options = database, job.count, request.options
        request.job.drawn, request.job.read_group = job.drawn, job.read_group
        request.job.columns.extend(job.columns)
        if job.format is not None:
            request.job.format = job.format
        for name, value in vars(job.options).items():
            if value != getattr(type(job.options), name):
                setattr(options, name, value)
        if targets:
            _pack_queries(targets, request.targets)
    return request


def unpack_job(kind: type[JobOptions], request: Any) -> Job:
    options, job = kind(**{field.name: value for field, value in request.options.ListFields()}), request.job
    format = job.format if job.HasField("format") else None
    return Job(options, format, job.count, tuple(job.columns), drawn=job.drawn, read_group=job.read_group)


def unpack_queries(message: pb.Queries) -> Queries:
    lists = {name: getattr(message, name)[:] for name in Queries._fields if name != "source"}
    return Queries(source=message.source, **lists)


def pack_reply(reply: Reply, message: pb.Reply) -> pb.Reply:
    message.text, message.profiles = reply.text, reply.profiles
    for count in reply.counts:
        message.counts.add(**count._asdict())
    for notice in reply.notices:
        message.notices.add(**notice._asdict())
    if hits := reply.hits:
        packed = message.hits
        packed.query_names.extend(hits.query_names)
        packed.target_names.extend(hits.target_names)
        packed.cigars, packed.sequences = hits.cigars, hits.sequences
        for name, column in hits.columns.items():
            setattr(packed, name, column)
        for field in hits.fields:
            packed.fields.add(**field._asdict())
    return message


def unpack_reply(message: pb.Reply) -> Reply:
    hits = None
    if message.HasField("hits"):
        packed = message.hits
        columns = {name: getattr(packed, name) for name in COLUMNS}
        fields = [FieldColumn(one.name, one.type, one.numbers, one.texts[:], one.optional) for one in packed.fields]
        names = packed.query_names[:], packed.target_names[:]
        hits = HitColumns(*names, columns, packed.cigars, packed.sequences, fields)
    counts = [Count(count.query, tuple(count.by_edits)) for count in message.counts]
    notices = [Notice(cast(Any, notice.kind), notice.message, notice.query) for notice in message.notices]
    return Reply(message.text, hits, counts, notices, message.profiles)


def unpack_database(message: pb.Database) -> DatabaseInfo:
    return DatabaseInfo(*(getattr(message, name) for name in DatabaseInfo._fields))


def unpack_record(message: pb.Record) -> RecordInfo:
    return RecordInfo(message.name, message.description, message.length, message.circular)


def unpack_status(message: pb.StatusReply) -> DaemonStatus:
    status = DaemonStatus(*(getattr(message, name) for name in DaemonStatus._fields))
    return status._replace(databases=list(message.databases), limits=dict(message.limits), faults=dict(message.faults))
