"""Where object code is kept: beside the package, as a wheel has it, or in the user's cache."""

import functools
import hashlib
import importlib.util
import logging
import os
import re
import sys
import zlib
from pathlib import Path

from seqtrawl_common.native.levels import Level

INSTALLED = Path(__file__).with_name("code")
_CHECKSUM_BYTES = 4
# Not those deep inside a function. It starts with plain text, which is found much faster.
_IMPORTS = re.compile(rb"from (?<!     from )(seqtrawl_[\w.]+) import (\w*)")
_COMPILER = "seqtrawl_common.native.builder"
_log = logging.getLogger("seqtrawl")


def bounds_are_checked() -> bool:
    return os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")


def entry_name(module: str, function: str, signature: int, level: Level) -> str:
    """It changes with all that decides what the code does."""
    digest = hashlib.sha256(
        repr((level.vector_bytes, bounds_are_checked(), sys.platform, object.__basicsize__)).encode()
    )
    for name in sorted(sources_of(module) | sources_of(_COMPILER)):
        digest.update(_source(name)[0])
    return f"{level.name}/{module.rpartition('.')[2]}.{function}.{signature}.{digest.hexdigest()[:16]}.o"


@functools.cache
def sources_of(module: str) -> frozenset[str]:
    """The module and all of ours that it imports."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            for base, member in _source(name)[1]:
                waiting += [base, f"{base}.{member}"] if member and _source(base)[2] else [base]
    return frozenset(seen)


@functools.cache
def _source(module: str) -> tuple[bytes, list[tuple[str, str]], bool]:
    """Its digest, each module that it imports from with the first name taken, and whether it is a package."""
    top, *parts = module.split(".")
    path = os.path.join(os.path.splitext(_origin(top))[0].removesuffix("__init__"), *parts)
    for file in (f"{path}.py", os.path.join(path, "__init__.py")):
        if os.path.isfile(file):
            with open(file, "rb") as opened:
                text = opened.read()
            found = [(base.decode(), member.decode()) for base, member in _IMPORTS.findall(text)]
            return hashlib.sha256(text).digest(), found, file.endswith("__init__.py")
    return b"", [], False


@functools.cache
def _origin(package: str) -> str:
    spec = importlib.util.find_spec(package)
    return spec.origin if spec and spec.origin else ""


@functools.cache
def cache_folder() -> Path:
    """One for each version of the compiler. Installed code needs none, since it must load where numba is absent."""
    import platformdirs

    versions = (Path(_origin(package) or "-").with_name("_version.py") for package in ("numba", "llvmlite"))
    compiler = zlib.crc32(b"".join(path.read_bytes() for path in versions if path.is_file()))
    return Path(
        os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("seqtrawl"), "kernels", f"{compiler:08x}"
    )


@functools.cache
def writable_folder(level: str) -> Path:
    """The cache, if this level's entries can be written there."""
    import tempfile

    try:
        (folder := cache_folder() / level).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        _log.warning("cannot write to %s, so kernels are compiled on every run; set NUMBA_CACHE_DIR", cache_folder())
        return Path(tempfile.mkdtemp(prefix="seqtrawl-kernels-"))
    return cache_folder()


def find(name: str) -> bytes | None:
    return read(INSTALLED / name) or read(cache_folder() / name)


def _checksum(name: str, code: bytes) -> bytes:
    return zlib.crc32(code, zlib.crc32(name.encode())).to_bytes(_CHECKSUM_BYTES)


def read(path: Path) -> bytes | None:
    """None if the entry is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    code = content[:-_CHECKSUM_BYTES]
    return code if code and content[-_CHECKSUM_BYTES:] == _checksum(path.name, code) else None


def write(path: Path, code: bytes) -> None:
    partial = path.with_suffix(f".{os.urandom(6).hex()}")
    partial.write_bytes(code + _checksum(path.name, code))
    partial.replace(path)
