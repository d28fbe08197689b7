"""The gRPC methods: messages to records, the backend's answer, records to messages."""

import contextlib
import logging
from collections.abc import Callable, Generator, Iterator
from itertools import chain, islice
from typing import Any

import grpc

from seqtrawl_common.errors import InputError, LimitError, SeqtrawlError
from seqtrawl_common.jobs import DaemonStatus, Queries, Reply
from seqtrawl_common.limits import MAX_BATCH_QUERIES
from seqtrawl_common.verbs import VERBS
from seqtrawl_proto import messages
from seqtrawl_proto.compatibility import LAST_FIELDS, refuse_unknown_fields
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb
from seqtrawl_proto.v1 import seqtrawl_pb2_grpc
from seqtrawl_server.daemon.gate import OPEN_STATES, Gate, Request
from seqtrawl_server.daemon.library import Library
from seqtrawl_server.engines.shared.results import Cancelled
from seqtrawl_server.service.toolbox import Toolbox

_RECORDS_A_MESSAGE = 1000
_ANSWER_BYTES = 3 << 20  # gRPC's clients take 4 MB unless told otherwise
_log = logging.getLogger("seqtrawl")


def _queries(message: pb.Queries) -> Queries:
    """Counted first, since a message of empty strings would unpack to fifty times its size."""
    if any(len(getattr(message, name)) > MAX_BATCH_QUERIES for name in Queries._fields if name != "source"):
        raise LimitError(f"a batch has at most {MAX_BATCH_QUERIES:,} queries; send them in several")
    return messages.unpack_queries(message)


def _understood(request: Any) -> Any:
    refuse_unknown_fields(request)
    return request


class Servicer(seqtrawl_pb2_grpc.SeqtrawlServicer):
    def __init__(self, library: Library, gate: Gate, status: Callable[[], DaemonStatus]) -> None:
        self.library, self.gate, self.status = library, gate, status

    def Status(self, request: pb.StatusRequest, context: Any) -> pb.StatusReply:
        if request.must_be_serving and self.gate.state not in OPEN_STATES:
            context.abort(grpc.StatusCode.UNAVAILABLE, f"the daemon is {self.gate.state}")
        return pb.StatusReply(**self.status()._asdict(), last_fields=LAST_FIELDS)

    def ListDatabases(self, request: pb.ListDatabasesRequest, context: Any) -> pb.ListDatabasesReply:
        with self._admitted("databases", context, request):
            served = self.library.databases.values()
            return pb.ListDatabasesReply(databases=[pb.Database(**one.info()._asdict()) for one in served])

    def ListRecords(self, request: pb.ListRecordsRequest, context: Any) -> Iterator[pb.ListRecordsReply]:
        with self._admitted("records", context, request) as ticket:
            records, ticket.database = self.library[request.database].records(), request.database
            while some := list(islice(records, _RECORDS_A_MESSAGE)):
                yield pb.ListRecordsReply(records=[pb.Record(**record._asdict()) for record in some])

    def GetSequence(self, request: pb.GetSequenceRequest, context: Any) -> Iterator[pb.GetSequenceReply]:
        with self._admitted("get", context, request) as ticket:
            database, ticket.database = self.library[request.database], request.database
            record, chunks = database.fetch(
                request.name, request.start, request.end if request.HasField("end") else None
            )
            yield pb.GetSequenceReply(record=pb.Record(**record._asdict()))
            for chunk in chunks:
                yield pb.GetSequenceReply(letters=chunk.decode())

    def Ask(self, request: pb.Question, context: Any) -> pb.Answer:
        verb, answer = request.WhichOneof("request"), pb.Answer()
        with self._admitted(verb or "ask", context, request) as ticket:
            if verb is None:
                raise InputError("a question must have a request")
            with contextlib.closing(self._replies(ticket, iter([getattr(request, verb)]), here=True)) as replies:
                for reply in replies:
                    if ticket.sent_bytes > _ANSWER_BYTES or len(answer.replies) > 10_000:
                        return pb.Answer(too_large=True)
                    messages.pack_reply(reply, answer.replies.add())
        return answer

    def Match(self, request_iterator: Iterator[pb.MatchRequest], context: Any) -> Iterator[pb.Reply]:
        return self._stream("match", request_iterator, context)

    def Search(self, request_iterator: Iterator[pb.SearchRequest], context: Any) -> Iterator[pb.Reply]:
        return self._stream("search", request_iterator, context)

    def Splice(self, request_iterator: Iterator[pb.SpliceRequest], context: Any) -> Iterator[pb.Reply]:
        return self._stream("splice", request_iterator, context)

    def Motif(self, request_iterator: Iterator[pb.MotifRequest], context: Any) -> Iterator[pb.Reply]:
        return self._stream("motif", request_iterator, context)

    def Pcr(self, request_iterator: Iterator[pb.PcrRequest], context: Any) -> Iterator[pb.Reply]:
        return self._stream("pcr", request_iterator, context)

    def Align(self, request_iterator: Iterator[pb.AlignRequest], context: Any) -> Iterator[pb.Reply]:
        return self._stream("align", request_iterator, context)

    @contextlib.contextmanager
    def _admitted(self, verb: str, context: grpc.ServicerContext, request: Any = None) -> Iterator[Request]:
        ticket = Request(verb, context.peer(), context.cancel)
        try:
            with self.gate.admitted(ticket):
                flag = ticket.cancel
                if not context.add_callback(lambda: flag.fill(1)):
                    raise Cancelled
                if request is not None:
                    refuse_unknown_fields(request)
                try:
                    yield ticket
                except grpc.RpcError:
                    raise Cancelled from None
        except Cancelled:
            context.abort(grpc.StatusCode.UNAVAILABLE, "the daemon stopped before the request was done")
        except SeqtrawlError as error:
            context.abort(messages.status_of(error), str(error)[:1000])
        except Exception:
            _log.exception("a request failed")
            context.abort(grpc.StatusCode.INTERNAL, "the daemon failed; its log says why")

    def _stream(self, verb: str, requests: Iterator[Any], context: Any) -> Iterator[pb.Reply]:
        requests = map(_understood, requests)
        with self._admitted(verb, context) as ticket, contextlib.closing(self._replies(ticket, requests)) as replies:
            for reply in replies:
                yield messages.pack_reply(reply, pb.Reply())

    def _replies(self, ticket: Request, requests: Iterator[Any], here: bool = False) -> Generator[Reply, None, None]:
        first = next(requests, None)
        if first is None or not first.HasField("job"):
            raise InputError("the first request of a call must have a `job`")
        runner: Any
        if ticket.verb == "align":
            runner = Toolbox(self.gate.scheduler, self.gate.checked(ticket, _queries(first.targets)))
        else:
            runner, ticket.database = self.library[first.job.database], first.job.database
        batches = (_queries(request.queries) for request in chain([first], requests))
        return self.gate.run(ticket, runner, messages.unpack_job(VERBS[ticket.verb], first), batches, here)
