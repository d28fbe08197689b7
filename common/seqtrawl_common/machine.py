"""What this process may use of its machine."""

import contextlib
import os
import resource
from pathlib import Path


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def total_memory() -> int:
    """In bytes. A container or a batch job may have less than its machine."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError):
        group = Path("/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().rpartition("0::")[2].strip())
        for file in (folder / "memory.max" for folder in (group, *group.parents)):
            limits += [int(text)] if file.exists() and (text := file.read_text().strip()).isdecimal() else []
    return min(limits)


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
