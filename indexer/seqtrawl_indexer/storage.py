"""An index's files: flat arrays, and the manifest that lists them."""

import contextlib
import mmap
import os
import zlib
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from seqtrawl_common.compiled import Array, frozen
from seqtrawl_common.errors import DamagedIndexError

MAGIC = "seqtrawl index"
FORMAT_VERSION = 1
MANIFEST = "manifest.msgpack"


def is_index(folder: Path) -> bool:
    return (folder / MANIFEST).is_file()


def _write_durably(path: Path, content: Any) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


class ArrayWriter:
    """Writes arrays into a folder, from any thread, and then their manifest."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.arrays: dict[str, dict[str, Any]] = {}

    def write(self, name: str, array: Array) -> None:
        content = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        _write_durably(self.folder / name, content.data)
        self.arrays[name] = {"type": content.dtype.str, "shape": [content.size], "crc32": zlib.crc32(content.data)}

    def finish(self, parameters: dict[str, Any]) -> None:
        body = msgpack.packb({"parameters": parameters, "arrays": dict(sorted(self.arrays.items()))})
        manifest = {"magic": MAGIC, "format_version": FORMAT_VERSION, "crc32": zlib.crc32(body), "body": body}
        _write_durably(self.folder / MANIFEST, msgpack.packb(manifest))


class ArrayReader:
    """Maps the arrays of an index folder. All come from one folder, even if a rebuild swaps it meanwhile."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.mapped: dict[str, Array] = {}
        try:
            directory = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            try:
                self._read_manifest(directory)
                for name, entry in self.arrays.items():
                    self.mapped[name] = self._map(directory, name, np.dtype(entry["type"]), entry["shape"][0])
            finally:
                os.close(directory)
        except OSError as error:
            raise self.damaged(f"{error.filename} cannot be read: {error.strerror}") from None
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, msgpack.UnpackException):
            raise self.damaged(f"{MANIFEST} cannot be understood") from None

    def damaged(self, cause: str) -> DamagedIndexError:
        return DamagedIndexError(
            f"{self.folder}: not a whole seqtrawl index: {cause}; rebuild it with `seqtrawl index`"
        )

    def array(self, name: str, dtype: str, size: int | None = None) -> Array:
        found = self.mapped.get(name)
        if found is None or found.dtype != np.dtype(dtype) or size not in (None, found.size):
            raise self.damaged(f"{name} is absent, or of the wrong type or size")
        return found

    def verify(self) -> None:
        for name, array in self.mapped.items():
            if zlib.crc32(array.data) != self.arrays[name]["crc32"]:
                raise self.damaged(f"{name} does not match its checksum")

    def _read_manifest(self, directory: int) -> None:
        with open(os.open(MANIFEST, os.O_RDONLY, dir_fd=directory), "rb") as file:
            manifest = msgpack.unpackb(file.read())
        if manifest["magic"] != MAGIC:
            raise self.damaged(f"{MANIFEST} was written by another program")
        self.format_version: int = manifest["format_version"]
        if self.format_version > FORMAT_VERSION:
            raise DamagedIndexError(
                f"{self.folder}: the index has format version {self.format_version}, and this seqtrawl reads up to "
                f"{FORMAT_VERSION}; upgrade seqtrawl or rebuild the index"
            )
        if zlib.crc32(manifest["body"]) != manifest["crc32"]:
            raise self.damaged(f"{MANIFEST} does not match its checksum")
        body = msgpack.unpackb(manifest["body"])
        self.parameters: dict[str, Any] = body["parameters"]
        self.arrays: dict[str, dict[str, Any]] = body["arrays"]

    def _map(self, directory: int, name: str, dtype: np.dtype[Any], size: int) -> Array:
        if os.path.basename(name) != name:
            raise ValueError(name)
        with open(os.open(name, os.O_RDONLY, dir_fd=directory), "rb") as file:
            found = os.fstat(file.fileno()).st_size
            if found != size * dtype.itemsize:
                raise self.damaged(f"{name} has {found:,} bytes and should have {size * dtype.itemsize:,}")
            if not size:
                return frozen(np.empty(0, dtype))
            pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        # Searches jump all over these arrays, and with small pages nearly every jump misses the TLB too.
        with contextlib.suppress(AttributeError, OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
        return np.frombuffer(pages, dtype)
