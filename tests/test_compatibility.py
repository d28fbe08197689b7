"""No option is lost between a client and a daemon of different ages."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import seqtrawl
from seqtrawl_common.jobs import Job, Queries
from seqtrawl_common.options import MatchOptions, PcrOptions
from seqtrawl_proto.compatibility import LAST_FIELDS
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb
from seqtrawl_proto.v1 import seqtrawl_pb2_grpc

ONE = Queries(["q"], [b"ACGTACGTAC"])


class OlderDaemon(seqtrawl_pb2_grpc.SeqtrawlServicer):
    """It answers whatever it is asked."""

    last_fields = None

    def Status(self, request, context):
        return pb.StatusReply(version="0.1.0", last_fields=self.last_fields)

    def Ask(self, request, context):
        return pb.Answer(replies=[{"text": b"answer"}])

    def Match(self, requests, context):
        return (pb.Reply(text=b"answer") for request in requests if request.queries.names)

    Pcr = Match


@pytest.fixture
def older():
    server, servicer = grpc.server(ThreadPoolExecutor(4)), OlderDaemon()
    seqtrawl_pb2_grpc.add_SeqtrawlServicer_to_server(servicer, server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    with seqtrawl.connect(f"127.0.0.1:{port}") as connection:
        servicer.run = lambda *job: [reply.text for reply in connection.database("db")._backend.run(*job)]
        yield servicer
    server.stop(None)


@pytest.mark.parametrize("sent", [list, iter])
def test_a_client_names_what_the_first_release_lacks(older, sent):
    for job, queries, name in (
        (Job(MatchOptions(k=0, ambiguous_targets=True)), ONE, "--ambiguous-targets"),
        (Job(PcrOptions(anneal=18)), ONE, "--anneal"),
        (Job(MatchOptions(k=0), "sam", read_group="a"), ONE, "--read-group"),
        (Job(PcrOptions()), ONE._replace(probes=[b"ACGT"]), "probes"),
    ):
        with pytest.raises(seqtrawl.InputError, match=f"of version 0.1.0, does not know {name};"):
            older.run(job, sent([queries]))
    plain = ONE._replace(probes=[b""], qualities=[b"I" * 10])
    assert older.run(Job(PcrOptions(k=1, max_size=99)), sent([plain])) == [b"answer"]


def test_a_client_goes_by_what_a_later_daemon_says_it_has(older):
    older.last_fields = LAST_FIELDS | {"PcrOptions": 10, "Queries": 5}
    assert older.run(Job(PcrOptions(ambiguous_targets=True)), [ONE]) == [b"answer"]
    with pytest.raises(seqtrawl.InputError, match="know --anneal;"):
        older.run(Job(PcrOptions(ambiguous_targets=True, anneal=18)), [ONE])
    with pytest.raises(seqtrawl.InputError, match="know probes;"):
        older.run(Job(PcrOptions()), iter([ONE, ONE._replace(probes=[b"ACGT"])]))


def test_fields_are_numbered_without_gaps():
    for name, message in pb.DESCRIPTOR.message_types_by_name.items():
        assert LAST_FIELDS[name] == len(message.fields)


@pytest.mark.parametrize("part", ["job", "options", "queries"])
def test_a_daemon_refuses_a_field_that_it_does_not_know(address, part):
    known, newer = (pb.MatchRequest(job={"database": "genome"}, options={"k": 0}) for _ in range(2))
    getattr(newer, part).MergeFromString(b"\x98\x06\x01")  # field 99 is 1
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        stub = seqtrawl_pb2_grpc.SeqtrawlStub(channel)
        assert stub.Status(pb.StatusRequest()).last_fields == LAST_FIELDS
        for call in (lambda: stub.Ask(pb.Question(match=newer)), lambda: list(stub.Match(iter([known, newer])))):
            with pytest.raises(grpc.RpcError, match=f"field 99 of {type(getattr(newer, part)).__name__}") as caught:
                call()
            assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
