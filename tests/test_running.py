"""A daemon that is left running: limits, signals, access, logs, and the client's side of each."""

import contextlib
import json
import math
import os
import random
import re
import signal
import socket
import ssl
import subprocess
import sys
import threading
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import seqtrawl
from conftest import serving, until
from making import fasta, sequence
from seqtrawl_common.formats import formats_for
from seqtrawl_common.options import value_type
from seqtrawl_common.verbs import VERBS
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb
from seqtrawl_proto.v1.seqtrawl_pb2_grpc import SeqtrawlStub

SEQTRAWL = [sys.executable, "-m", "seqtrawl"]
# Minutes of work in one kernel call, unless it is cancelled.
ENDLESS = [sequence(random.Random(side), 500_000) for side in range(2)]


def heed_interrupts():
    """A shell's background jobs ignore them."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextlib.contextmanager
def held_open(database, query):
    """A search that has had its first hit, and whose queries go on when the event is set."""
    go_on = threading.Event()

    def queries():
        yield f">first\n{query}\n"
        go_on.wait()
        yield ("second", query)

    with database.match(queries(), k=0) as results:
        assert next(results).query == "first"
        try:
            yield results, go_on
        finally:
            go_on.set()


@pytest.fixture(scope="module")
def tight(world):
    limits = {"query-letters": 1000, "message-mb": 1, "requests": 1, "queued": 1, "held-hits": 1000, "seconds": 4}
    flags = [word for name, value in limits.items() for word in (f"--max-{name}", value)]
    with (
        serving(world.folder / "genome.trawl", "--quiet", *flags) as found,
        seqtrawl.connect(found.address) as connection,
    ):
        yield connection


def test_sizes_past_a_limit_are_refused(tight):
    genome = tight.database("genome")
    for queries, words in (
        ("A" * 1001, "max-query-letters"),
        (["A" * 999] * 2000, "larger than max"),
        (("n" * 5000, "ACGT"), "a name"),
    ):
        with pytest.raises(seqtrawl.LimitError, match=words):
            list(genome.match(fasta(enumerate(queries)) if isinstance(queries, list) else queries, k=0))
    with pytest.raises(seqtrawl.InputError, match="over 1,000 sites"):
        list(genome.pcr(("AC", "GT")))
    assert sum(1 for _ in genome.match("A", k=0)) > 3000
    assert tight.status().limits["max_held_hits"] == 1000


def test_requests_wait_their_turn_and_then_are_refused(tight, world):
    genome, query = tight.database("genome"), world.genome["chr"][:30]
    until(lambda: not tight.status().running)
    with ThreadPoolExecutor() as pool:
        with held_open(genome, query):
            waiting = pool.submit(list, genome.match(query, k=0))
            until(lambda: tight.status().queued)
            with pytest.raises(seqtrawl.LimitError, match="busy"):
                genome.info()
        assert len(waiting.result()) == 1


def test_the_daemon_ends_a_request_that_takes_too_long(tight, world):
    with (
        held_open(tight.database("genome"), world.genome["chr"][:30]) as (results, _),
        pytest.raises(seqtrawl.DeadlineError, match="max-seconds"),
    ):
        next(results)


def test_a_deadline_and_a_vanished_client_stop_their_work(address, tmp_path):
    for side, letters in zip("ab", ENDLESS, strict=True):
        (tmp_path / side).write_text(letters)
    with seqtrawl.connect(address, timeout=0.5) as hurried, seqtrawl.connect(address) as connection:
        with pytest.raises(seqtrawl.DeadlineError):
            list(hurried.align(*ENDLESS))
        for stop, status in ((signal.SIGKILL, -9), (signal.SIGINT, 130)):
            until(lambda: not connection.status().running)
            words = ["align", tmp_path / "a", tmp_path / "b", "--server", address, "-o", tmp_path / f"{stop.name}.paf"]
            with subprocess.Popen([*SEQTRAWL, *words], stderr=subprocess.PIPE, preexec_fn=heed_interrupts) as client:
                until(lambda: connection.status().running)
                client.send_signal(stop)
                assert (client.wait(), client.stderr.read()) == (status, b"")
        until(lambda: not connection.status().running)
    assert not [*tmp_path.glob("*.paf"), *tmp_path.glob("SIGINT*")]


def test_a_short_query_is_answered_while_every_thread_is_busy(address, world):
    with seqtrawl.connect(address) as connection, ThreadPoolExecutor() as pool:
        batch = [ENDLESS[0][:10], *[ENDLESS[0]] * 2 * connection.status().threads]
        results = connection.align(batch, ENDLESS[1], mode="local", match=300)
        assert next(results).query == "seq1"
        assert len(pool.submit(list, connection.database("genome").match(world.element, k=0)).result()) == 1
        assert connection.status().running == 1
        results.close()


def test_an_answer_too_large_for_one_message_comes_whole(tmp_path, database):
    local = database([("a", "A" * 60_000)])
    with serving(tmp_path / "db0.trawl", "--quiet") as found, seqtrawl.connect(found.address) as connection:
        assert list(connection.database("db0").match("AAAA", k=0)) == list(local.match("AAAA", k=0))
        assert connection.status().answered == 2


def test_sighup_swaps_the_index_and_sigterm_drains(tmp_path, world):
    def build(name):
        (tmp_path / "in.fa").write_text(fasta([(name, world.element)]))
        seqtrawl.build_index(tmp_path / "in.fa", tmp_path / "db.trawl")

    build("old")
    with (
        (tmp_path / "log").open("w") as log,
        serving(tmp_path / "db.trawl", stderr=log) as found,
        seqtrawl.connect(found.address, wait=0) as connection,
    ):
        db = connection.database("db")
        with held_open(db, world.element) as (results, go_on):
            build("new")
            found.process.send_signal(signal.SIGHUP)
            until(lambda: next(db.match(world.element, k=0)).target == "new")
            build("bad")
            (tmp_path / "db.trawl/names").write_bytes(b"BAD")
            found.process.send_signal(signal.SIGHUP)
            until(lambda: "db stays as it was" in (tmp_path / "log").read_text())
            assert next(db.match(world.element, k=0)).target == "new"
            found.process.terminate()
            until(lambda: connection.status().state == "draining")
            with pytest.raises(seqtrawl.UnavailableError, match="draining"):
                db.info()
            with grpc.insecure_channel(found.address, [("grpc.enable_http_proxy", 0)]) as channel:
                health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
            assert health.status == health_pb2.HealthCheckResponse.NOT_SERVING
            go_on.set()
            assert [(hit.query, hit.target) for hit in results] == [("second", "old")]
        assert found.process.wait() == 0
    lines = (tmp_path / "log").read_text()
    assert " match peer=ipv4:127.0.0.1" in lines
    assert "database='db' queries=2 letters=400 " in lines
    assert world.element[:12] not in lines


def test_the_client_waits_for_a_daemon_and_a_broken_stream_is_an_error(world, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = [*SEQTRAWL, "serve", world.folder / "genome.trawl", "--listen", address, "--quiet"]
    with (
        seqtrawl.connect(address, wait=120) as connection,
        subprocess.Popen(command, stdout=subprocess.DEVNULL) as process,
    ):
        try:

            def queries():
                yield f">q\n{world.element}\n"
                until(lambda: any(path.stat().st_size for path in tmp_path.glob("*.partial")))
                process.kill()
                process.wait()

            with pytest.raises(seqtrawl.UnavailableError, match="not to the end"):
                connection.database("genome").match(queries(), k=0).write(tmp_path / "hits.paf")
        finally:
            process.kill()
    assert not list(tmp_path.glob("hits*"))


def test_a_closed_pipe_ends_the_command_quietly(address):
    words = ["match", "genome", "-", "-k", "0", "--server", address]
    with subprocess.Popen(
        [*SEQTRAWL, *words], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as client:
        client.stdout.close()
        assert (client.communicate(b">q\nA\n")[1], client.wait()) == (b"", 141)


def test_tls_and_a_token_from_a_config_file(world, tmp_path, command, monkeypatch):
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1", "-days", "1"]
    keys = ["-newkey", "rsa:2048", "-nodes", "-keyout", "key.pem", "-out", "cert.pem"]
    subprocess.run(["openssl", "req", "-x509", *keys, *subject], cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "token").write_text("s3cret\n")
    settings = {
        "indexes": [str(world.folder / "genome.trawl")],
        "token-file": "token",
        "tls_cert": "cert.pem",
        "tls_key": "key.pem",
    }
    (tmp_path / "serve.toml").write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in settings.items()))
    with serving("--config", tmp_path / "serve.toml", "--http", "127.0.0.1:0", "--quiet") as found:
        trusting = {"tls": tmp_path / "cert.pem", "wait": 0}
        for token in (None, "s3cre", "s3cret2"):
            for ask in (lambda one: one.status(), lambda one: list(one.database("genome").match(["ACGT"], k=0))):
                with pytest.raises(seqtrawl.AuthenticationError):
                    ask(seqtrawl.connect(found.address, token=token, **trusting))
        with pytest.raises(seqtrawl.UnavailableError, match="TLS"):
            seqtrawl.connect(found.address, token="s3cret", wait=0).status()
        trusted = grpc.ssl_channel_credentials((tmp_path / "cert.pem").read_bytes())
        with grpc.secure_channel(found.address, trusted, [("grpc.enable_http_proxy", 0)]) as channel:
            health, asked = health_pb2_grpc.HealthStub(channel), health_pb2.HealthCheckRequest
            watches = []
            for _ in range(300):  # more than the daemon has calls, of which they must hold none
                watches.append(health.Watch(asked()))
                assert next(watches[-1]).status == health_pb2.HealthCheckResponse.SERVING
            assert health.Check(asked()).status == health_pb2.HealthCheckResponse.SERVING
            assert next(health.Watch(asked(service="x"))).status == health_pb2.HealthCheckResponse.SERVICE_UNKNOWN
        done = command(
            "status",
            "--server",
            found.address,
            "--tls-ca",
            tmp_path / "cert.pem",
            "--token-file",
            tmp_path / "token",
            "--json",
        )
        assert json.loads(done.out)["databases"] == ["genome"]
        monkeypatch.setenv("SEQTRAWL_TOKEN", "s3cret")
        assert seqtrawl.connect(found.address, **trusting).database("genome").info().records == 2
        context = ssl.create_default_context(cafile=tmp_path / "cert.pem")
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
        )
        with pytest.raises(urllib.error.HTTPError, match="401"):
            opener.open(found.url + "metrics")
        metrics = opener.open(
            urllib.request.Request(found.url + "metrics", headers={"Authorization": "Bearer s3cret"})
        ).read()
        assert b'seqtrawl_requests_total{outcome="ok",verb="databases"} 1.0' in metrics


@pytest.mark.parametrize(
    ("flags", "settings", "words"),
    [
        (["--listen", "0.0.0.0:0"], "", "--allow-anonymous"),
        (["--http", "0.0.0.0:0"], "", "--allow-anonymous"),
        (["--tls-cert", "cert.pem"], "", "both"),
        (["--token-file", os.devnull], "", "one word"),
        ([], "thread = 2", "c.toml: there is no setting 'thread'"),
        ([], 'threads = "2"', "c.toml: --threads takes"),
        ([], "threads =", "c.toml: .*(line 1|end of document)"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_listens(flags, settings, words, world, tmp_path):
    (tmp_path / "c.toml").write_text(settings)
    command = [*SEQTRAWL, "serve", world.folder / "genome.trawl", "--config", tmp_path / "c.toml", *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert re.search(words, done.stderr)


def test_no_field_of_any_request_makes_the_daemon_fail(address, world):
    rng, statuses = random.Random(0), set()
    by_type = {
        int: [0, 1, 2, 3, 5, 11, 32, 60, -1, 1000, 2**31 - 1],
        float: [0.0, 1e-300, 0.1, 1.0, 90.0, 1e308, math.inf, math.nan, -1.0],
    }
    by_type |= {bool: [True], str: ["", "x", "NGG", "PAM1", "1,2", "A C\nA 1 -1\nC -1 1\n", ">q\n#\n"]}
    letters = [
        b"A",
        b"N" * 40,
        b"*",
        b"AC" * 30,
        b"(A|C).{2,9}T",
        world.element.encode(),
        world.enzyme[:60].encode(),
        b"\xff",
    ]
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        for verb, kind in list(VERBS.items()) * 200:
            request = getattr(question := pb.Question(), verb)
            request.job.database, request.job.format = (
                rng.choice(["genome", "proteins"]),
                rng.choice(formats_for("match")),
            )
            request.job.drawn = rng.random() < 0.5
            for queries in [request.queries, *([request.targets] if verb == "align" else [])]:
                queries.sequences.append(rng.choice(letters))
                queries.reverse_primers.append(rng.choice(letters))
            sent = [one for one in fields(kind) if not one.name.startswith("query_")]
            for field in [*rng.sample(sent, 2), *(one for one in fields(kind) if one.name == "k")]:
                setattr(
                    request.options, field.name, rng.choice(field.metadata["choices"] or by_type[value_type(field)])
                )
            try:
                SeqtrawlStub(channel).Ask(question, timeout=1)
                statuses.add("OK")
            except grpc.RpcError as error:
                assert error.code().name in ("INVALID_ARGUMENT", "DEADLINE_EXCEEDED"), question  # noqa: PT017
    assert statuses == {"OK"}
