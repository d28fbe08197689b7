"""BLAT, through pxblat: GENOME.fa QUERIES.fa OUT.psl dna|prot. Prints the seconds that the queries took.

It runs in pxblat's own environment, and in a network namespace of its own, since its server listens on all interfaces.
"""

import fcntl
import os
import socket
import struct
import sys
import time

import pxblat

HOST, PORT = "127.0.0.1", 17779
SET_FLAGS, UP = 0x8914, 1

genome, queries, output, kind = sys.argv[1:]
assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en"))] == [], "run it under unshare -n"
fcntl.ioctl(socket.socket(), SET_FLAGS, struct.pack("16sH14x", b"lo", UP))
os.chdir(os.path.dirname(output))
pxblat.fa_to_two_bit([genome], "blat.2bit")
options = pxblat.ServerOption().withRepMatch(1024)
if kind == "prot":
    options = options.withTrans(True).withTileSize(4).withStepSize(4).withMinMatch(3).withMaxGap(0).withRepMatch(30000)
server = pxblat.start_server_mt_nb(HOST, PORT, "blat.2bit", options, pxblat.UsageStats())
try:
    while not pxblat.check_port_open(HOST, PORT):
        time.sleep(0.1)
    with open(queries) as file:
        records = [entry.split("\n", 1) for entry in file.read()[1:].split("\n>")]
    client = pxblat.Client(HOST, PORT, ".", ttype="dnax" if kind == "prot" else "dna", qtype=kind, parse=False)
    started = time.perf_counter()
    with open(output, "w") as out:
        # One at a time, since pxblat cannot give more than 64 KB of output in one call.
        for header, letters in records:
            try:
                text = client.query("".join(letters.split()))[0] or ""
            except RuntimeError:  # it fails on the odd query, which then counts as not placed
                continue
            finally:  # it leaks descriptors, and hangs once they pass 1,024
                os.closerange(out.fileno() + 1, 1024)
            for row in (line.split("\t") for line in text.splitlines()):
                if len(row) == 21 and row[0].isdigit():
                    print(*row[:9], header.split()[0], *row[10:], sep="\t", file=out)
    print(time.perf_counter() - started)
finally:
    server.terminate()
