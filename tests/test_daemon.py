"""The client against a real daemon on loopback."""

import itertools
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

import seqtrawl
from conftest import start_daemon
from making import fasta, gene
from naive.matching import reverse_complement
from seqtrawl_common.formats import formats_for
from seqtrawl_common.hits import COLUMNS
from seqtrawl_common.verbs import VERBS
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb
from seqtrawl_proto.v1.seqtrawl_pb2_grpc import SeqtrawlStub


@pytest.fixture
def connection(address):
    with seqtrawl.connect(address) as opened:
        yield opened


@pytest.fixture
def channel(address):
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as opened:
        yield opened


def test_the_stubs_are_fresh(tmp_path):
    root = Path(__file__).parent.parent
    subprocess.run([sys.executable, root / "scripts/make-stubs", tmp_path], check=True)
    made = list((tmp_path / "seqtrawl_proto/v1").iterdir())
    assert len(made) == 3
    for path in made:
        assert path.read_text() == (root / "proto/seqtrawl_proto/v1" / path.name).read_text(), "run scripts/make-stubs"


def test_the_protocol_has_every_option_and_column():
    for kind in VERBS.values():
        assert set(getattr(pb, kind.__name__).DESCRIPTOR.fields_by_name) == set(kind.__dataclass_fields__) - {
            "verb",
            "query_format",
            "query_columns",
        }
    assert set(COLUMNS) < set(pb.Hits.DESCRIPTOR.fields_by_name)


def test_health_and_reflection(channel):
    for service in ("", "seqtrawl.v1.Seqtrawl"):
        reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service))
        assert reply.status == health_pb2.HealthCheckResponse.SERVING
    reflected = ProtoReflectionDescriptorDatabase(channel).FindFileContainingSymbol("seqtrawl.v1.Seqtrawl")
    assert "Match" in [method.name for method in reflected.service[0].method]


def test_the_api_gives_the_same_objects_by_either_way(connection, world):
    remote, local = connection.database("genome"), seqtrawl.open(world.folder / "genome.trawl")
    element, ring = world.element, world.genome["plasmid"]
    assert [info.name for info in connection.databases()] == ["genome", "proteins"]
    for ask in (
        lambda db: [db.info(), *db.records(), db.get("chr"), db.get("plasmid", 1400, 1600)],
        lambda db: list(db.match([element[:50], ring[-20:] + ring[:20]], k=5)),
        lambda db: list(db.match(element[:20], k=3, pam="NN", max_hits=3)),
        lambda db: list(db.match(element[:50], error_rate=0.1).counts()),
        lambda db: list(db.match(world.enzyme[:30], k=8, equate_il=True, best=True)),
        lambda db: list(db.search(world.enzyme, matrix="PAM70", iterations=2)),
        lambda db: list(db.motif(["GA.{2,4}TTC", "TTGACA"])),
        lambda db: list(db.pcr((element[:18], reverse_complement(element[-18:])), k=2, exact_end=3)),
    ):
        assert ask(remote) == ask(local) != []


@pytest.mark.parametrize("format", formats_for("match"))
def test_a_daemon_a_folder_and_a_plain_file_give_the_same_bytes(command, address, world, tmp_path, format):
    (tmp_path / "q.fa").write_text(
        fasta([("gene", gene(world.enzyme)), ("part", reverse_complement(gene(world.enzyme[50:120])))])
    )
    searches = [
        ("proteins", "search", tmp_path / "q.fa"),
        ("proteins", "match", world.enzyme[:50], "-k", 12),
        ("proteins", "motif", world.enzyme[:6], "-k", 1),
        ("genome", "splice", world.element),
    ]
    for name, *words in searches[3:] if format in ("psl", "pslx", "sam") else searches:
        databases = [[name, "--server", address], [world.folder / f"{name}.trawl"], [world.folder / f"{name}.fa"]]
        # Only the index knows that the plasmid is a circle.
        databases[2] = databases[1] if format == "sam" else databases[2]
        runs = [command(words[0], *database, *words[1:], "--format", format) for database in databases]
        assert [(done.status, done.out) for done in runs] == [(0, runs[0].out)] * 3
        assert len(runs[0].rows) > 2


def test_the_client_is_thin(address, world):
    program = "import sys; from seqtrawl.cli.main import run; run(sys.argv[1:]); print('loaded:', *sys.modules)"
    words = ["match", "genome", world.element, "-k", "9", "--server", address, "--format", "paf"]
    hits, _, modules = subprocess.run(
        [sys.executable, "-c", program, *words], capture_output=True, text=True
    ).stdout.partition("loaded:")
    assert "cg:Z:" in hits
    assert not {"numba", "numpy", "PySAIS", "seqtrawl_server", "seqtrawl_indexer"} & set(modules.split())


def test_hits_arrive_before_the_queries_end(channel, world):
    answered = threading.Event()

    def requests():
        queries = pb.Queries(names=["q"], sequences=[world.genome["chr"][:40].encode()])
        yield pb.MatchRequest(job={"database": "genome", "format": "paf"}, options={"k": 0}, queries=queries)
        answered.wait()
        yield pb.MatchRequest(queries=queries)

    replies = SeqtrawlStub(channel).Match(requests())
    first = next(replies).text
    answered.set()
    assert [reply.text for reply in replies] == [first]


@pytest.mark.parametrize("remote", [True, False])
def test_an_unread_stream_holds_back_its_queries_and_no_one_else(connection, world, remote):
    db = connection.database("genome") if remote else seqtrawl.open(world.folder / "genome.trawl")
    taken, total = itertools.count(), 3_000_000
    with db.match(((f"q{next(taken)}", world.element[:100]) for _ in range(total)), k=8) as results:
        assert next(results).query == "q0"
        before = -2
        while (now := next(taken)) > before + 1:
            before = now
            threading.Event().wait(0.5)
        assert now < total // 4
        assert len(list(db.match(world.element, k=0))) == 1


def test_many_clients_at_once(connection, world):
    db = connection.database("genome")
    queries = [world.element[start : start + 40] for start in range(0, 160, 5)]
    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(lambda query: list(db.match(query, k=4)), queries)) == [
            list(db.match(query, k=4)) for query in queries
        ]


@pytest.mark.parametrize(
    ("fields", "status", "cause"),
    [
        ({}, "INVALID_ARGUMENT", "must have a `job`"),
        ({"job": {"database": "../genome"}, "options": {"k": 0}}, "NOT_FOUND", "it has genome, proteins"),
        ({"job": {"database": "genome"}, "options": {"k": -1}}, "INVALID_ARGUMENT", "-k is from 0"),
        ({"job": {"database": "genome"}, "options": {"error_rate": float("nan")}}, "INVALID_ARGUMENT", "--error-rate"),
        (
            {"job": {"database": "genome", "format": "{x}"}, "options": {"k": 0}},
            "INVALID_ARGUMENT",
            "--format is one of",
        ),
        (
            {"job": {"database": "genome"}, "options": {"k": 0}, "queries": {"names": ["a", "b"], "sequences": [b"A"]}},
            "INVALID_ARGUMENT",
            "different lengths",
        ),
    ],
)
def test_a_bad_request_gets_its_status(channel, fields, status, cause):
    with pytest.raises(grpc.RpcError) as caught:
        list(SeqtrawlStub(channel).Match(iter([pb.MatchRequest(**fields)])))
    assert caught.value.code().name == status
    assert cause in caught.value.details()


def test_another_client_s_bad_queries_are_refused_one_by_one(channel, world):
    good = world.genome["chr"][:40].encode()
    queries = {"names": ["empty", "bytes", "a\tb\n"], "sequences": [b"", b"AC\xff\x00", good]}
    request = pb.MatchRequest(job={"database": "genome", "format": "paf"}, options={"k": 0}, queries=queries)
    replies = list(SeqtrawlStub(channel).Match(iter([request])))
    assert [(notice.kind, notice.query) for reply in replies for notice in reply.notices] == [
        ("refused", "empty"),
        ("refused", "bytes"),
    ]
    assert b"".join(reply.text for reply in replies).startswith(b"a_b_\t40\t")


def test_the_daemon_opens_no_path_that_it_is_sent(channel):
    path = str(Path(__file__).parent.parent / "server/seqtrawl_server/scoring/data/BLOSUM62")
    request = pb.SearchRequest(
        job={"database": "proteins"}, options={"matrix": path}, queries={"sequences": [b"MKWHEY"]}
    )
    with pytest.raises(grpc.RpcError, match="no matrix's name"):
        list(SeqtrawlStub(channel).Search(iter([request])))


def test_a_fault_in_the_query_file_reaches_the_caller(connection, tmp_path):
    (tmp_path / "q.docx").write_bytes(b"PK\x03\x04")
    with pytest.raises(seqtrawl.InputError, match="Word"):
        list(connection.database("genome").match(tmp_path / "q.docx", k=0))


def test_a_taken_port_and_a_stopped_daemon(command, address, world):
    index = world.folder / "genome.trawl"
    process, line = start_daemon(index, "--listen", address)
    with process:
        assert (line, process.wait()) == ("", 1)
    process, line = start_daemon(index, "--listen", "127.0.0.1:0", "--threads", 1)
    with process:
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 0
    done = command("info", "genome", "--server", line.split()[-1], "--wait", 0)
    assert done.status == 1
    assert "does not answer" in done.err
