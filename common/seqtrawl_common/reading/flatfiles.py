"""GenBank and EMBL flat files, UniProt's among them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from seqtrawl_common.reading.records import Entries, Text, decoded
from seqtrawl_common.reading.streams import blocks


class Dialect(NamedTuple):
    opener: bytes
    description: bytes  # these two are patterns
    sequence: bytes


GENBANK = Dialect(b"LOCUS ", rb"\nDEFINITION +(.*(?:\n {5,}.*)*)", rb"\nORIGIN.*\n")
EMBL = Dialect(b"ID   ", rb"\nDE   (.*(?:\nDE   .*)*)", rb"\nSQ .*\n")


def _name(first_line: bytes, annotation: bytes) -> bytes:
    """The accession with its version, as in the FASTA file of the same record; else the entry's own name."""
    if version := re.search(rb"\nVERSION +(\w\S*)", annotation):
        return version[1]
    name = [*first_line.split(), b""][1].rstrip(b";")
    version = re.search(rb"; SV (\d+);", first_line)
    return name + b"." + version[1] if version else name


def parse_flat_file(dialect: Dialect, text: Text) -> Iterator[Entries]:
    chunks, line, cleaner, *_ = text
    for block in blocks(chunks, dialect.opener):
        headers, bodies, lines, body_lines, circular = [], [], [], [], []
        for entry in re.split(rb"\n(?=" + dialect.opener + rb")", block[:-1]):
            first_line = entry[: entry.find(b"\n")]
            start, end = re.search(dialect.sequence, entry), entry.find(b"\n//")
            annotation = entry[: start.start()] if start else entry
            name, body = _name(first_line, annotation), entry[start.end() : end] if start else b""
            stated = re.search(rb"(\d+) (?:bp|aa|BP|AA)\b", first_line)
            found = len(body.translate(None, b" \t\n0123456789"))
            if end < 0:
                cleaner.refuse(line, decoded(name), "has no closing '//'; the file is cut short")
            elif found and stated and int(stated[1]) != found:
                cleaner.refuse(line, decoded(name), f"states {int(stated[1])} letters but has {found}; mend either")
            else:
                description = re.search(dialect.description, annotation)
                words = description[1].replace(b"\nDE   ", b" ").split() if description else []
                headers.append(b" ".join([name, *words]))
                bodies.append(body)
                lines.append(line)
                body_lines.append(line + annotation.count(b"\n") + 2)
                circular.append(re.search(rb"\scircular\b", first_line[len(dialect.opener) :].strip()) is not None)
            line += entry.count(b"\n") + 1
        yield Entries(headers, bodies, lines, body_lines, circular)
