"""Output files: whole or absent, and compressed where the name asks for it."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import IO, Any, cast

from seqtrawl_common.errors import InputError
from seqtrawl_common.formats import COMPRESSED_SUFFIXES

_GZIP_LEVEL = 3  # the usual 6 would be slower than most searches


def _compressor(suffix: str) -> Any:
    if suffix == ".gz":
        import zlib

        return zlib.compressobj(_GZIP_LEVEL, wbits=31)
    if suffix == ".bz2":
        import bz2

        return bz2.BZ2Compressor()
    if suffix == ".xz":
        import lzma

        return lzma.LZMACompressor(preset=1)
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.ZstdCompressor()


class _Compressing(io.RawIOBase):
    """Unlike the libraries' own files it ignores `flush`, so that its bytes depend on the content alone."""

    def __init__(self, file: IO[bytes], compressor: Any) -> None:
        self.file, self.compressor = file, compressor

    def write(self, data: Any) -> int:
        self.file.write(self.compressor.compress(data))
        return len(data)


@contextlib.contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that appears only if the block ends without an error. A pipe or a device is written directly."""
    direct = (os.path.exists(path) and not os.path.isfile(path)) or os.fspath(path).startswith(("/dev/", "/proc/"))
    target = os.fspath(path) if direct else os.path.realpath(path)
    partial = target if direct else f"{target}.{os.getpid()}-{os.urandom(3).hex()}.partial"
    try:
        file = open(partial, "wb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: cannot be written: {error.strerror}") from None
    try:
        with file:
            if (suffix := os.path.splitext(path)[1].lower()) in COMPRESSED_SUFFIXES:
                yield cast(IO[bytes], _Compressing(file, compressor := _compressor(suffix)))
                file.write(compressor.flush())
            else:
                yield file
        if not direct:
            os.replace(partial, target)
    except BaseException:
        if not direct:
            os.unlink(partial)
        raise
