"""Options that name a file. The client reads it, since the daemon opens no path that it is sent."""

import os
from typing import Any

from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.options import flag
from seqtrawl_common.reading.records import decoded
from seqtrawl_common.reading.streams import raw_chunks, text_chunks


def _file_content(name: str, value: Any) -> Any:
    """A path becomes its file's text. A matrix's name, and text that was read already, stay as they are."""
    if isinstance(value, os.PathLike) or (
        isinstance(value, str) and "\n" not in value and (name != "matrix" or os.path.exists(value))
    ):
        chunks = raw_chunks(os.fspath(value))
        content = decoded(b"".join(text_chunks(next(chunks, b""), chunks, os.fspath(value))))
        if not content.strip():
            raise InputError(f"{flag(name)}: {quoted(os.fspath(value), 200)} is empty")
        return content
    return value


def with_file_contents(kind: Any, options: dict[str, Any]) -> dict[str, Any]:
    declared = kind.__dataclass_fields__
    if unknown := options.keys() - declared.keys():
        raise TypeError(
            f"there is no option {min(unknown)!r}; there are {', '.join(sorted(declared.keys() - {'verb'}))}"
        )
    return {
        name: _file_content(name, value) if declared[name].metadata.get("file") else value
        for name, value in options.items()
    }
