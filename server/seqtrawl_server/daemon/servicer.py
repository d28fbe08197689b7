"""The gRPC methods: messages to records, the backend's answer, records to messages."""

import contextlib
import logging
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import grpc

from seqtrawl_common.errors import InputError, NotFoundError, SeqtrawlError, quoted
from seqtrawl_common.exact_options import AlignOptions
from seqtrawl_common.options import JobOptions, MatchOptions, MotifOptions, PcrOptions, SearchOptions, SpliceOptions
from seqtrawl_proto import messages
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb
from seqtrawl_proto.v1 import seqtrawl_pb2_grpc
from seqtrawl_server.engines.results import Cancelled
from seqtrawl_server.service.database import IndexBackend, new_cancel_flag
from seqtrawl_server.service.scheduler import Scheduler
from seqtrawl_server.service.toolbox import Toolbox

_RECORDS_A_MESSAGE = 1000
_log = logging.getLogger("seqtrawl")


@contextlib.contextmanager
def _statuses(context: grpc.ServicerContext) -> Iterator[None]:
    try:
        yield
    except (Cancelled, grpc.RpcError):
        context.abort(grpc.StatusCode.CANCELLED, "the call was cancelled")
    except SeqtrawlError as error:
        context.abort(messages.status_of(error), str(error))
    except Exception:
        _log.exception("a request failed")
        context.abort(grpc.StatusCode.INTERNAL, "the daemon failed; its log says why")


class Servicer(seqtrawl_pb2_grpc.SeqtrawlServicer):
    def __init__(self, databases: dict[str, IndexBackend], scheduler: Scheduler) -> None:
        self.databases, self.scheduler = databases, scheduler

    def ListDatabases(self, request: pb.ListDatabasesRequest, context: Any) -> pb.ListDatabasesReply:
        return pb.ListDatabasesReply(databases=[pb.Database(**one.info()._asdict()) for one in self.databases.values()])

    def ListRecords(self, request: pb.ListRecordsRequest, context: Any) -> Iterator[pb.ListRecordsReply]:
        with _statuses(context):
            records = self._database(request.database).records()
            while some := list(islice(records, _RECORDS_A_MESSAGE)):
                yield pb.ListRecordsReply(records=[pb.Record(**record._asdict()) for record in some])

    def GetSequence(self, request: pb.GetSequenceRequest, context: Any) -> Iterator[pb.GetSequenceReply]:
        with _statuses(context):
            end = request.end if request.HasField("end") else None
            record, chunks = self._database(request.database).fetch(request.name, request.start, end)
            yield pb.GetSequenceReply(record=pb.Record(**record._asdict()))
            for chunk in chunks:
                yield pb.GetSequenceReply(letters=chunk.decode())

    def Match(self, request_iterator: Iterator[pb.MatchRequest], context: Any) -> Iterator[pb.Reply]:
        return self._run(MatchOptions, request_iterator, context)

    def Search(self, request_iterator: Iterator[pb.SearchRequest], context: Any) -> Iterator[pb.Reply]:
        return self._run(SearchOptions, request_iterator, context)

    def Splice(self, request_iterator: Iterator[pb.SpliceRequest], context: Any) -> Iterator[pb.Reply]:
        return self._run(SpliceOptions, request_iterator, context)

    def Motif(self, request_iterator: Iterator[pb.MotifRequest], context: Any) -> Iterator[pb.Reply]:
        return self._run(MotifOptions, request_iterator, context)

    def Pcr(self, request_iterator: Iterator[pb.PcrRequest], context: Any) -> Iterator[pb.Reply]:
        return self._run(PcrOptions, request_iterator, context)

    def Align(self, request_iterator: Iterator[pb.AlignRequest], context: Any) -> Iterator[pb.Reply]:
        return self._run(AlignOptions, request_iterator, context)

    def _database(self, name: str) -> IndexBackend:
        if name not in self.databases:
            raise NotFoundError(
                f"the daemon serves no database named {quoted(name)}; it has {', '.join(self.databases)}"
            )
        return self.databases[name]

    def _run(self, kind: type[JobOptions], requests: Iterator[Any], context: Any) -> Iterator[pb.Reply]:
        with _statuses(context):
            first = next(requests, None)
            if first is None or not first.HasField("job"):
                raise InputError("the first request of a call must have a `job`")
            cancel = new_cancel_flag()
            if not context.add_callback(lambda: cancel.fill(1)):
                raise Cancelled
            batches = (messages.unpack_queries(request.queries) for request in chain([first], requests))
            runner = (
                Toolbox(self.scheduler, messages.unpack_queries(first.targets))
                if kind is AlignOptions
                else self._database(first.job.database)
            )
            replies = runner.run(messages.unpack_job(kind, first), batches, cancel)
            with contextlib.closing(replies):
                yield from map(messages.pack_reply, replies)
