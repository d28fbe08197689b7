"""gfServer's protocol, on loopback, with BLAT's own client and by hand."""

import os
import random
import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

import seqtrawl
from conftest import start_daemon
from making import PROTEIN, gene, planted, sequence, twobit
from naive.matching import reverse_complement
from seqtrawl_common.serve_options import ServeOptions
from seqtrawl_server.daemon import gfserver
from seqtrawl_server.daemon.gate import SERVING, Gate
from seqtrawl_server.daemon.library import Library
from seqtrawl_server.service.scheduler import Scheduler

BLAT_PYTHON = Path(os.environ.get("SEQTRAWL_BLAT_PYTHON", "/nonexistent"))
CLIENT = """
import sys, pxblat
port, target, query, letters = sys.argv[1:]
print(pxblat.Client("127.0.0.1", int(port), ".", ttype=target, qtype=query, parse=False).query(letters)[0])
"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    rng, folder = random.Random(1), tmp_path_factory.mktemp("gfserver")
    protein = sequence(rng, 200, PROTEIN)
    coding = gene(protein)
    plus = planted(rng, [coding[:300], coding[300:]], [5000], flank=1001)[0]
    (folder / "g.2bit").write_bytes(twobit([("plus", plus), ("minus", reverse_complement(plus + "A"))]))
    db = seqtrawl.build_index(folder / "g.2bit", folder / "other.trawl", translated=True)
    process, _ = start_daemon(folder / "other.trawl", "--listen", "127.0.0.1:0", "--gfserver", "127.0.0.1:0")
    with process:
        try:
            port = int(process.stdout.readline().rpartition(":")[2])
            yield SimpleNamespace(port=port, folder=folder, protein=protein, coding=coding, db=db)
        finally:
            process.terminate()


def ask(port, request, letters=None):
    with socket.create_connection(("127.0.0.1", port), 60) as connection, connection.makefile("rb") as replies:
        connection.sendall(request if isinstance(request, bytes) else gfserver.SIGNATURE + request.encode())
        if letters is not None:
            assert replies.read(1) == b"Y"
            connection.sendall(letters.encode())
        return [replies.read(size[0]).decode() for size in iter(lambda: replies.read(1), b"")]


@pytest.mark.skipif(not BLAT_PYTHON.exists(), reason="SEQTRAWL_BLAT_PYTHON does not name a Python that has pxblat")
@pytest.mark.parametrize(("target", "query"), [("dna", "dna"), ("dnax", "prot"), ("dnax", "dnax")])
def test_the_real_client(served, target, query):
    letters = served.protein if query == "prot" else served.coding
    command = [BLAT_PYTHON, "-c", CLIENT, str(served.port), target, query, letters]
    text = subprocess.run(command, cwd=served.folder, capture_output=True, text=True, check=True, timeout=120).stdout
    rows = [row for row in (line.split("\t") for line in text.splitlines()) if len(row) == 21 and row[0].isdigit()]
    whole = {(row[13], int(row[15]), int(row[16]), int(row[17])) for row in rows if int(row[0]) == len(letters)}
    assert whole == {("plus", 1001, 6601, 2), ("minus", 1002, 6602, 2)}


def test_status_files_query_and_pcr(served):
    assert ask(served.port, "files") == ["1", "g.2bit"]
    assert ask(served.port, "query 600", served.coding.lower()) == ["0\t600\tg.2bit:plus\t1001\t6601\t55", "end"]
    products = ask(served.port, f"pcr {served.coding[:20]} {reverse_complement(served.coding[200:222])} 4000")
    assert products == ["g.2bit:plus\t1001\t1223\t+", "g.2bit:minus\t6380\t6602\t-", "end"]
    status = ask(served.port, "status")
    assert (status[0], status[-1], "pcr requests 1" in status) == ("version 37x1", "end", True)


def test_bad_requests(served):
    for request in (b"GET / HTTP/1.0\r\n\r\n", "quit", "query", "query -5", "query \u0665x", "pcr A", "", "\0"):
        assert ask(served.port, request) == []
    assert ask(served.port, "query 4", "AC!T")[0].startswith("Error: query 'query' has '!'")
    assert ask(served.port, "query 300000", "a" * 300_000)[0].startswith("Error: the query has 300,000 letters")
    assert ask(served.port, "pcr AC!T ACGT 100")[0].startswith("Error:")
    assert ask(served.port, "files") == ["1", "g.2bit"]


def test_a_silent_peer_is_timed_out_and_calls_are_bounded(served, monkeypatch):
    monkeypatch.setattr(gfserver, "TIMEOUT_SECONDS", 1.0)
    gate = Gate(ServeOptions(max_requests=1, max_queued=0), scheduler := Scheduler(1), lambda request: None)
    gate.state = SERVING
    server = gfserver.GfServer(Library([served.folder / "other.trawl"], scheduler), "other", gate, "127.0.0.1", 0)
    try:
        assert ask(server.server_address[1], "query 10", "acg") == []
        with server.calls, socket.create_connection(server.server_address, 60) as turned_away:
            assert turned_away.recv(1) == b""
        assert ask(server.server_address[1], "files") == ["1", "g.2bit"]
    finally:
        server.stop()
