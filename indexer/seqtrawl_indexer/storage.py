"""An index's files: flat arrays, and the manifest that lists them."""

import contextlib
import errno
import hashlib
import mmap
import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from seqtrawl_common.compiled import Array, frozen
from seqtrawl_common.errors import DamagedIndexError, SeqtrawlError
from seqtrawl_common.machine import cache_folder, keep_descriptors_spare

MAGIC = "seqtrawl index"
NEWEST_VERSION = 3
MANIFEST = "manifest.msgpack"
_TYPES = {name: np.dtype(name) for name in ("|u1", "<u4", "<i8")}
_MAX_MANIFEST_BYTES = 1 << 28


def is_index(folder: Path) -> bool:
    return (folder / MANIFEST).is_file()


def _write_durably(path: Path, content: Any) -> None:
    with path.open("xb") as file:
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

    def link(self, name: str, source: "ArrayReader", old_name: str) -> None:
        """Take an array over with its checksum. No file is changed once written, so two folders can share it."""
        try:
            os.link(source.folder / old_name, self.folder / name)
        except OSError:
            _write_durably(self.folder / name, source.mapped[old_name].data)
        self.arrays[name] = source.arrays[old_name]

    def finish(self, parameters: dict[str, Any]) -> None:
        # The oldest version that holds these shards.
        features = {key for shard in parameters.get("shards", ()) for key in shard}
        version = 3 if "partly_sorted" in features else 2 if "compact" in features else 1
        body = msgpack.packb({"parameters": parameters, "arrays": dict(sorted(self.arrays.items()))})
        manifest = {"magic": MAGIC, "format_version": version, "crc32": zlib.crc32(body), "body": body}
        _write_durably(self.folder / MANIFEST, msgpack.packb(manifest))


class ArrayReader:
    """Maps the arrays of an index folder. All come from one folder, even if a rebuild swaps it meanwhile."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.mapped: dict[str, Array] = {}
        self._states: dict[str, tuple[int, int]] = {}
        try:
            while not self._map_all():
                self.mapped, self._states = {}, {}
        except OSError as error:
            if error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM):
                remedy = "raise `ulimit -n` or `ulimit -v`, or build it with fewer shards"
                raise SeqtrawlError(f"{folder} cannot be opened: {error.strerror}; {remedy}") from None
            raise self.damaged(f"{error.filename} cannot be read: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, AttributeError, msgpack.UnpackException):
            raise self.damaged(f"{MANIFEST} cannot be understood") from None

    def _map_all(self) -> bool:
        """False if a rebuild has taken the folder away meanwhile."""
        directory = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            self._read_manifest(directory)
            for name, entry in self.arrays.items():
                self.mapped[name] = self._map(directory, name, _TYPES[entry["type"]], entry["shape"][0])
        except FileNotFoundError:
            if os.path.samestat(os.fstat(directory), os.stat(self.folder)):
                raise
            return False
        finally:
            os.close(directory)
        return True

    def damaged(self, cause: str) -> DamagedIndexError:
        return DamagedIndexError(
            f"{self.folder}: not a whole seqtrawl index: {cause}; rebuild it with `seqtrawl index`"
        )

    def array(self, name: str, dtype: str, size: int | None = None) -> Array:
        found = self.mapped.get(name)
        if found is None or found.dtype != np.dtype(dtype) or size not in (None, found.size):
            raise self.damaged(f"{name} is absent, or of the wrong type or size")
        return found

    def arrays_of(self, shard: str) -> list[str]:
        return [name for name in self.mapped if name.partition(".")[0] == shard]

    def verify(self, names: Iterable[str] | None = None) -> None:
        for name in self.mapped if names is None else names:
            if zlib.crc32(self.mapped[name].data) != self.arrays[name].get("crc32"):
                raise self.damaged(f"{name} does not match its checksum")

    def verify_if_touched(self) -> None:
        """A build writes the manifest last. Files that are newer have been copied or altered, and are checked once."""
        if touched := {name: state for name, state in self._states.items() if state[0] > self._written}:
            seal = (
                cache_folder() / "verified" / hashlib.sha256(repr((self.identity, touched)).encode()).hexdigest()[:32]
            )
            if not os.path.exists(seal):
                self.verify(touched)
                with contextlib.suppress(OSError):
                    seal.parent.mkdir(parents=True, exist_ok=True)
                    seal.touch()

    def _read_manifest(self, directory: int) -> None:
        with open(os.open(MANIFEST, os.O_RDONLY | os.O_NONBLOCK, dir_fd=directory), "rb") as file:
            status = os.fstat(file.fileno())
            manifest = msgpack.unpackb(file.read(min(status.st_size, _MAX_MANIFEST_BYTES)))
            self._written = status.st_mtime_ns
        if manifest["magic"] != MAGIC:
            raise self.damaged(f"{MANIFEST} was written by another program")
        self.format_version: int = manifest["format_version"]
        if type(self.format_version) is not int or self.format_version < 1:
            raise ValueError
        if self.format_version > NEWEST_VERSION:
            raise DamagedIndexError(
                f"{self.folder}: the index has format version {self.format_version}, and this seqtrawl reads up to "
                f"{NEWEST_VERSION}; upgrade seqtrawl or rebuild the index"
            )
        if zlib.crc32(manifest["body"]) != manifest["crc32"]:
            raise self.damaged(f"{MANIFEST} does not match its checksum")
        body, self.identity = msgpack.unpackb(manifest["body"]), hashlib.sha256(manifest["body"]).hexdigest()[:32]
        self.parameters: dict[str, Any] = body["parameters"]
        self.arrays: dict[str, dict[str, Any]] = body["arrays"]

    def _map(self, directory: int, name: str, dtype: np.dtype[Any], size: int) -> Array:
        if os.path.basename(name) != name or type(size) is not int:
            raise ValueError(name)
        with open(os.open(name, os.O_RDONLY | os.O_NONBLOCK, dir_fd=directory), "rb") as file:
            status = os.fstat(file.fileno())
            found, self._states[name] = status.st_size, (status.st_mtime_ns, status.st_ino)
            if found != size * dtype.itemsize:
                raise self.damaged(f"{name} has {found:,} bytes and should have {size * dtype.itemsize:,}")
            if not size:
                return frozen(np.empty(0, dtype))
            return np.frombuffer(self._pages(name, file.fileno(), status), dtype)

    def _pages(self, name: str, descriptor: int, status: os.stat_result) -> mmap.mmap:
        keep_descriptors_spare(descriptor)
        pages = mmap.mmap(descriptor, status.st_size, access=mmap.ACCESS_READ)
        # Searches jump all over these arrays, and with small pages nearly every jump misses the TLB too.
        with contextlib.suppress(AttributeError, OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
        return pages
