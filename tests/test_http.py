"""The JSON API and IGV's request, against a real daemon."""

import base64
import gzip
import http.client
import json
from urllib.parse import urlencode, urlsplit

import pytest

import seqtrawl
from conftest import until
from making import written
from test_running import ENDLESS


@pytest.fixture
def fetch(daemon):
    def call(path, body=None, **headers):
        connection = http.client.HTTPConnection(urlsplit(daemon.url).netloc)
        body = json.dumps(body) if isinstance(body, dict) else body
        connection.request(
            "GET" if body is None else "POST",
            path,
            body,
            {name.replace("_", "-"): text for name, text in headers.items()},
        )
        response = connection.getresponse()
        return response.status, [json.loads(line) for line in response.read().splitlines()]

    return call


def test_hits_and_text_are_those_of_the_python_api(fetch, world):
    db, queries = seqtrawl.open(world.folder / "genome.trawl"), f">good\n{world.element}\n>bad\nAC$T\n"
    question = {"database": "genome", "queries": queries, "options": {"k": 12}}
    status, events = fetch("/api/match", question)
    expected = written(db.match(("good", world.element), k=12), "jsonl")
    assert [hit for event in events for hit in event.get("hits", ())] == list(map(json.loads, expected.splitlines()))
    assert (status, events[-1], [event["notice"]["query"] for event in events if "notice" in event]) == (
        200,
        {"done": True},
        ["bad"],
    )
    _, events = fetch(
        "/api/match", question | {"format": "sam", "file": base64.b64encode(queries.encode("utf-16")).decode()}
    )
    assert "".join(event.get("text", "") for event in events) == written(db.match(("good", world.element), k=12), "sam")
    assert fetch("/api/align", {"queries": "ACGT", "targets": "AGT"})[1][0]["hits"][0]["cigar"] == "1M1I2M"
    assert [one["name"] for one in fetch("/api/databases")[1][0]["databases"]] == fetch("/api/status")[1][0][
        "databases"
    ]


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/api/match", "[", 400, "not JSON"),
        ("/api/match", {"database": "genom", "options": {"k": 0}}, 404, "Did you mean genome?"),
        ("/api/match", {"database": "genome", "options": {"kk": 0}}, 400, "no option 'kk'"),
        ("/api/match", {"database": "genome", "options": {"k": 0}}, 400, "empty"),
        (
            "/api/match",
            {"database": "genome", "options": {"k": 0}, "queries": "A" * 10_000_001},
            429,
            "max-query-letters",
        ),
        (
            "/api/search",
            {"database": "proteins", "queries": "MKW", "options": {"matrix": __file__}},
            400,
            "no matrix's name",
        ),
        ("/api/blast", {}, 404, "there is no search"),
        ("/blat?db=genome", None, 400, "empty"),
    ],
    ids=range(8),
)
def test_a_bad_request_gets_its_status(fetch, path, body, status, words):
    found, events = fetch(path, body)
    assert (found, words in events[0]["error"]) == (status, True)


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "https://other.example"},
        {"origin": "null"},
        {"sec_fetch_site": "cross-site"},
        {"host": "rebound.example"},
    ],
)
def test_other_sites_are_refused(fetch, headers):
    for path, body in (("/api/databases", None), ("/api/match", {}), ("/blat?db=genome&userSeq=ACGT", None)):
        assert fetch(path, body, **headers)[0] == 403


def test_igv_gets_psl_rows_by_get_and_by_post(fetch, world):
    fields = urlencode({"userSeq": world.genome["chr"][100:200], "type": "DNA", "db": "genome", "output": "json"})
    for _, (answer,) in (fetch(f"/blat?{fields}"), fetch("/blat", fields)):
        assert (answer["track"], answer["genome"], len(answer["fields"])) == ("blat", "genome", 21)
        size = len(world.genome["chr"])
        assert answer["blat"] == [
            [100, 0, 0, 0, 0, 0, 0, 0, "+", "YourSeq", 100, 0, 100, "chr", size, 100, 200, 1, "100", "0", "100"]
        ]


def test_a_client_that_goes_stops_its_search(daemon):
    connection = http.client.HTTPConnection(urlsplit(daemon.url).netloc)
    status = seqtrawl.connect(daemon.address).status
    until(lambda: not status().running)
    connection.request("POST", "/api/align", json.dumps({"queries": f">a\n{ENDLESS[0]}\n" * 8, "targets": ENDLESS[1]}))
    until(lambda: status().running)
    connection.close()
    until(lambda: not status().running)


def test_a_body_may_be_compressed(fetch, world):
    body = json.dumps({"database": "genome", "queries": world.element, "options": {"k": 12}}).encode()
    packed, plain = gzip.compress(body[:50]) + gzip.compress(body[50:]), fetch("/api/match", body)
    assert plain[0] == 200
    assert fetch("/api/match", packed, content_encoding="GZIP") == plain
    for sent, encoding, status, cause in (
        (packed[:-5], "gzip", 400, "not whole gzip"),
        (packed[:12] + b"\xff" * 20, "gzip", 400, "not whole gzip"),
        (body, "gzip", 400, "not whole gzip"),
        (gzip.compress(b" " * (1 << 20)) * 5000, "gzip", 429, "max-message-mb"),
        (packed, "br", 415, "gzip or absent"),
    ):
        got, (event,) = fetch("/api/match", sent, content_encoding=encoding)
        assert (got, cause in event["error"]) == (status, True)
