"""Records to and from messages. Fields go by name, so an option needs only its line in the .proto."""

from typing import Any, NamedTuple, cast

import grpc

from seqtrawl_common.errors import InputError, NotFoundError, Notice, SeqtrawlError, ServerError
from seqtrawl_common.hits import COLUMNS, Count, HitColumns
from seqtrawl_common.jobs import DatabaseInfo, Job, Queries, RecordInfo, Reply
from seqtrawl_common.limits import MAX_MESSAGE_BYTES
from seqtrawl_common.options import JobOptions
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb

SERVICE_NAME = "seqtrawl.v1.Seqtrawl"
CHANNEL_OPTIONS = [("grpc.max_receive_message_length", MAX_MESSAGE_BYTES)]
_ERRORS = {grpc.StatusCode.NOT_FOUND: NotFoundError, grpc.StatusCode.INVALID_ARGUMENT: InputError}


def status_of(error: SeqtrawlError) -> grpc.StatusCode:
    return next((status for status, kind in _ERRORS.items() if isinstance(error, kind)), grpc.StatusCode.INTERNAL)


def error_of(status: grpc.StatusCode, details: str, address: str) -> SeqtrawlError:
    if status in _ERRORS:
        return _ERRORS[status](details)
    if status == grpc.StatusCode.UNAVAILABLE:
        return ServerError(f"the daemon at {address} does not answer; is `seqtrawl serve` running there? ({details})")
    return ServerError(f"the daemon at {address} failed with {status.name}: {details}")


def method_name(options: JobOptions) -> str:
    return options.verb.capitalize()


class Head(NamedTuple):
    """What only a call's first request has."""

    database: str
    job: Job
    targets: Queries | None = None


def pack_request(options: JobOptions, queries: Queries | None, head: Head | None) -> Any:
    request = getattr(pb, f"{method_name(options)}Request")
    fields: dict[str, Any] = {"queries": queries._asdict()} if queries else {}
    if head:
        database, job, targets = head
        fields |= {"targets": targets._asdict()} if targets else {}
        fields["job"] = {"database": database, "format": job.format, "count": job.count, "columns": job.columns}
        fields["options"] = vars(options)
    return request(**fields)


def unpack_job(kind: type[JobOptions], request: Any) -> Job:
    options, job = kind(**{field.name: value for field, value in request.options.ListFields()}), request.job
    return Job(options, job.format if job.HasField("format") else None, job.count, tuple(job.columns))


def unpack_queries(message: pb.Queries) -> Queries:
    return Queries(message.names[:], message.sequences[:], message.source, message.lines[:], message.reverse_primers[:])


def pack_reply(reply: Reply) -> pb.Reply:
    message = pb.Reply(text=reply.text, profiles=reply.profiles)
    for count in reply.counts:
        message.counts.add(**count._asdict())
    for notice in reply.notices:
        message.notices.add(**notice._asdict())
    if hits := reply.hits:
        lists = {"query_names": hits.query_names, "target_names": hits.target_names}
        message.hits.CopyFrom(pb.Hits(**lists, **hits.columns, cigars=hits.cigars, sequences=hits.sequences))  # type: ignore[arg-type]
    return message


def unpack_reply(message: pb.Reply) -> Reply:
    hits = None
    if message.HasField("hits"):
        packed = message.hits
        columns = {name: getattr(packed, name) for name in COLUMNS}
        hits = HitColumns(packed.query_names[:], packed.target_names[:], columns, packed.cigars, packed.sequences)
    counts = [Count(count.query, tuple(count.by_edits)) for count in message.counts]
    notices = [Notice(cast(Any, notice.kind), notice.message, notice.query) for notice in message.notices]
    return Reply(message.text, hits, counts, notices, message.profiles)


def unpack_database(message: pb.Database) -> DatabaseInfo:
    return DatabaseInfo(*(getattr(message, name) for name in DatabaseInfo._fields))


def unpack_record(message: pb.Record) -> RecordInfo:
    return RecordInfo(message.name, message.description, message.length, message.circular)
