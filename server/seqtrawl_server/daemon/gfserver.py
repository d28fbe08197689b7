"""gfServer's TCP protocol. Its clients ask only where to look, and align from their own copy of the genome."""

import contextlib
import logging
import socket
import socketserver
import struct
import threading
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.errors import InputError, SeqtrawlError
from seqtrawl_common.limits import MAX_SPLICE_QUERY_LETTERS
from seqtrawl_server.daemon.clumps import TILE, Clumps
from seqtrawl_server.daemon.gate import Gate, Request
from seqtrawl_server.daemon.library import Library
from seqtrawl_server.engines.shared.results import Cancelled

SIGNATURE = b"0ddf270562684f29"
TIMEOUT_SECONDS = 90.0  # for a whole request, as in gfServer
_SHORT = 255
_QUERY_TYPES = {"query": "dna", "protQuery": "protein", "transQuery": "dna"}
_log = logging.getLogger("seqtrawl")


def _short(text: str) -> bytes:
    encoded = text.encode()[:_SHORT]
    return bytes([len(encoded)]) + encoded


class GfServer(socketserver.ThreadingTCPServer):
    """Once made, it is listening on `address`."""

    allow_reuse_address, request_queue_size = True, 128

    def __init__(self, library: Library, name: str, gate: Gate, host: str, port: int) -> None:
        if library[name].index.alphabet is not DNA:
            raise InputError(f"--gfserver serves a genome, and {name} holds proteins")
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host.strip("[]"), port), _Request)
        self.library, self.name, self.gate, self.counts = library, name, gate, Counter[str]()
        self.calls = threading.Semaphore(gate.options.max_requests + gate.options.max_queued)
        self.address, self.connections = f"{host}:{self.server_address[1]}", set[socket.socket]()
        threading.Thread(target=self.serve_forever, args=(0.1,), name="seqtrawl-gfserver", daemon=True).start()

    def process_request(self, request: Any, client_address: Any) -> None:
        """The protocol has no way to say 'busy' but to hang up."""
        if self.calls.acquire(blocking=False):
            self.connections.add(request)
            super().process_request(request, client_address)
        else:
            self.shutdown_request(request)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self.connections.discard(request)
            self.calls.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        _log.exception("a gfServer request failed")

    def stop(self) -> None:
        """Requests that have arrived whole are answered."""
        self.shutdown()
        for connection in list(self.connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RD)
        self.server_close()


class _Request(socketserver.BaseRequestHandler):
    server: GfServer

    def handle(self) -> None:
        self.deadline = time.monotonic() + TIMEOUT_SECONDS
        ticket = Request("gfserver", self.client_address[0], self._hang_up, self.server.name)
        timer = threading.Timer(TIMEOUT_SECONDS, ticket.cancel.fill, [1])
        timer.start()
        try:
            with contextlib.suppress(OSError):
                first = self._receive(_SHORT)
                words = first.removeprefix(SIGNATURE).decode(errors="replace").split()
                if first.startswith(SIGNATURE) and words:
                    self.request.sendall(self._reply(words, ticket))
                else:
                    self.server.counts["noSig"] += 1
        finally:
            timer.cancel()

    def _hang_up(self) -> None:
        with contextlib.suppress(OSError):
            self.request.shutdown(socket.SHUT_RDWR)

    def _receive(self, most: int) -> bytes:
        self.request.settimeout(max(self.deadline - time.monotonic(), 0.001))
        if received := self.request.recv(most):
            return received
        raise ConnectionError

    def _reply(self, words: list[str], ticket: Request) -> bytes:
        gate = self.server.gate
        try:
            with gate.admitted(ticket):
                return self._answer(words[0], words[1:], Clumps(self.server.library[self.server.name], gate, ticket))
        except (SeqtrawlError, Cancelled) as error:
            return _short(f"Error: {str(error) or 'the request took too long'}")

    def _answer(self, command: str, arguments: list[str], clumps: Clumps) -> bytes:
        """Nothing for what gfServer does not answer."""
        if command == "status":
            return b"".join(map(_short, [*self._status(), "end"]))
        if command == "files":
            return b"".join(map(_short, [str(len(clumps.files)), *clumps.files]))
        if command == "pcr" and len(arguments) == 3 and arguments[2].isdecimal():
            self.server.counts["pcr requests"] += 1
            return b"".join(map(_short, [*clumps.products(arguments[0], arguments[1], int(arguments[2])), "end"]))
        translates = command == "query" or clumps.database.index.genetic_code
        if command in _QUERY_TYPES and translates and len(arguments) == 1 and arguments[0].isdecimal():
            return b"".join(self._query(command, int(arguments[0]), clumps)) + _short("end")
        return b""

    def _query(self, command: str, size: int, clumps: Clumps) -> Iterator[bytes]:
        self.request.sendall(b"Y")
        self.server.counts["blat requests"] += 1
        self.server.counts["aa" if command == "protQuery" else "bases"] += size
        longest, letters, received = MAX_SPLICE_QUERY_LETTERS[_QUERY_TYPES[command]], bytearray(), 0
        while received < size:
            part = self._receive(min(size - received, 1 << 16))
            letters, received = letters + part[: longest - len(letters)], received + len(part)
        if size > longest:
            raise InputError(f"the query has {size:,} letters, and the limit is {longest:,}")
        if command == "query":
            yield from map(_short, clumps.untranslated(bytes(letters)))
            return
        found = list(clumps.translated(bytes(letters), _QUERY_TYPES[command]))
        yield _short(f"tileSize {TILE}")
        for fields, tiles in found:
            yield _short(fields) + struct.pack(">H", len(tiles)) + tiles.encode()

    def _status(self) -> list[str]:
        host, _, port = self.server.address.rpartition(":")
        lines = ["version 37x1", "serverType static", "version 37x1", "type nucleotide", f"host {host}", f"port {port}"]
        counted = ("pcr requests", "blat requests", "bases", "aa", "misses", "noSig", "trimmed", "warnings")
        return [
            *lines,
            "tileSize 11",
            "stepSize 5",
            "minMatch 2",
            *(f"{name} {self.server.counts[name]}" for name in counted),
        ]
