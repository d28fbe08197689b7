"""Protocol buffers skip a field that they do not know. Here both sides make sure that no option is lost that way.

A message's fields are numbered in the order of their coming, so its last number says which ones a daemon has.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from google.protobuf.message import Message
from google.protobuf.unknown_fields import UnknownFieldSet

from seqtrawl_common.errors import InputError
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb

LAST_FIELDS = {
    name: max(message.fields_by_number, default=0) for name, message in pb.DESCRIPTOR.message_types_by_name.items()
}
# Those of the requests in version 0.1.0, whose status does not give them. This never changes.
FIRST_RELEASE = {
    **{f"{verb}Request": 3 for verb in ("Match", "Search", "Splice", "Motif", "Pcr")},
    "AlignRequest": 4,
    "Question": 6,
    "ListRecordsRequest": 1,
    "GetSequenceRequest": 4,
    "Job": 5,
    "Queries": 5,
    "MatchOptions": 12,
    "SearchOptions": 29,
    "SpliceOptions": 17,
    "MotifOptions": 6,
    "PcrOptions": 9,
    "AlignOptions": 15,
}
# Sent unasked, and no hit depends on them.
_DISPENSABLE = {"qualities"}
# Each unknown field that is listed becomes a Python object.
_MOST_LISTED_BYTES = 1 << 16


def fields_beyond(request: Message, last_fields: Mapping[str, int]) -> Iterator[Any]:
    """The descriptors of the fields in use that a daemon with these `last_fields` would skip."""
    last = last_fields.get(request.DESCRIPTOR.name, 0)
    for field, value in request.ListFields():
        if field.number <= last:
            for inner in _messages(field, value):
                yield from fields_beyond(inner, last_fields)
        # A list that has an empty item for each query asks for nothing.
        elif field.name not in _DISPENSABLE and (not field.is_repeated or any(value)):
            yield field


def refuse_unknown_fields(request: Message) -> None:
    whole = request.SerializeToString()
    request.DiscardUnknownFields()
    if unknown_bytes := len(whole) - request.ByteSize():
        which = next(_unknown(request.FromString(whole))) if unknown_bytes <= _MOST_LISTED_BYTES else "a large field"
        raise InputError(f"the request has {which}, which this daemon does not know; upgrade it, or leave that out")


def _unknown(message: Message) -> Iterator[str]:
    for unknown in UnknownFieldSet(message):  # type: ignore[attr-defined]
        yield f"field {unknown.field_number} of {message.DESCRIPTOR.name}"
    for field, value in message.ListFields():
        for inner in _messages(field, value):
            yield from _unknown(inner)


def _messages(field: Any, value: Any) -> list[Message]:
    if not field.message_type or field.message_type.GetOptions().map_entry:
        return []
    return list(value) if field.is_repeated else [value]
