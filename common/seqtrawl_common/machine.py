"""What this process may use of its machine."""

import contextlib
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_PROCESS = Path("/proc/self")


class Mount(NamedTuple):
    device: int
    root: str  # the part of the file system that it shows
    point: str
    type: str
    options: list[str]


def mounts() -> Iterator[Mount]:
    """Nothing where the system does not say."""
    for line in filter(None, _text(_PROCESS / "mountinfo").split("\n")):
        _, _, device, root, point, *_, kind, _, options = line.split(" ")
        yield Mount(os.makedev(*map(int, device.split(":"))), root, point, kind, options.split(","))


def available_cores() -> int:
    """A container or a batch job may have a share of the time of its cores, which is rounded up."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        match _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period] if quota and period:
                limits.append(math.ceil(quota / period))
    return min(limits)


def total_memory() -> int:
    """In bytes. A container or a batch job may have less than its machine."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _control_groups("memory"):
        limits += _numbers(group, "memory.max", "memory.limit_in_bytes")
    return min(limits)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, in versions 1 and 2."""
    paths = {}
    for line in _text(_PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = Path(path)
    for mount in mounts():
        if mount.type in paths and (mount.type == "cgroup2" or controller in mount.options):
            # A container is often shown its own group as the top one.
            below = (
                paths[mount.type].relative_to(mount.root) if paths[mount.type].is_relative_to(mount.root) else Path()
            )
            yield from (mount.point / group for group in (below, *below.parents))


def _numbers(folder: Path, *files: str) -> list[int]:
    """Without "max" and -1, which stand for no limit."""
    return [int(word) for file in files for word in _text(folder / file).split() if word.isdecimal()]


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""


def own_memory() -> int:
    """This process's resident bytes, without mapped files; 0 where the system does not say."""
    try:
        with open("/proc/self/statm") as file:
            _, resident, shared, *_ = map(int, file.read().split())
    except OSError:
        return 0
    return (resident - shared) * os.sysconf("SC_PAGE_SIZE")


def cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("SEQTRAWL_CACHE") or platformdirs.user_cache_dir("seqtrawl"))


def keep_descriptors_spare(descriptor: int) -> None:
    """Each mapped file holds a descriptor, and the usual soft limit of 1,024 would end an index at 200 shards."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    os.close(first_free := os.dup(descriptor))
    if first_free > soft // 2 > 0:
        with contextlib.suppress(ValueError, OSError):
            wanted = 4 * soft if hard == resource.RLIM_INFINITY else min(4 * soft, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
