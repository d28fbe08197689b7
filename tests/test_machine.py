"""The limits of a container or a batch job, from a mock of its control groups."""

import os

import pytest

from seqtrawl_common import machine

NO_LIMIT = "9223372036854771712"
VERSION_1 = "4:memory:/jobs/7\n2:cpu,cpuacct:/jobs/7\n1:cpuset:/\n0::/\n"


@pytest.mark.parametrize(
    ("groups", "root", "files", "expected"),
    [
        (VERSION_1, "/", {"memory/jobs/7/memory.limit_in_bytes": "5000"}, (64, 5000)),
        (
            VERSION_1,
            "/",
            {"memory/jobs/7/memory.limit_in_bytes": NO_LIMIT, "memory/jobs/memory.limit_in_bytes": "7000"},
            (64, 7000),
        ),
        (VERSION_1, "/", {"cpu/jobs/7/cpu.cfs_quota_us": "250", "cpu/jobs/7/cpu.cfs_period_us": "100"}, (3, None)),
        (VERSION_1, "/", {"cpu/jobs/7/cpu.cfs_quota_us": "-1", "cpu/jobs/7/cpu.cfs_period_us": "100"}, (64, None)),
        (VERSION_1, "/", {"memory/jobs/8/memory.limit_in_bytes": "5000"}, (64, None)),
        (
            VERSION_1,
            "/jobs/7",
            {"memory/memory.limit_in_bytes": "5000", "cpu/cpu.cfs_quota_us": "10", "cpu/cpu.cfs_period_us": "100"},
            (1, 5000),
        ),
        ("0::/a/b\n", "/", {"all/a/b/cpu.max": "max 100", "all/a/cpu.max": "400 100"}, (4, None)),
        ("0::/a/b\n", "/", {"all/a/b/memory.max": "6000", "all/a/memory.max": "max"}, (64, 6000)),
        ("", "/", {}, (64, None)),
    ],
)
def test_control_groups(tmp_path, monkeypatch, groups, root, files, expected):
    mounts = [
        f"1 0 0:1 {root} {tmp_path}/memory rw shared:9 - cgroup cgroup rw,memory",
        f"2 0 0:2 {root} {tmp_path}/cpu rw - cgroup cgroup rw,cpu,cpuacct",
        f"3 0 0:3 / {tmp_path}/all rw - cgroup2 cgroup2 rw",
    ]
    for name, text in {"cgroup": groups, "mountinfo": "\n".join(mounts), **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.rstrip() + "\n" * bool(text))
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    whole = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    assert (machine.available_cores(), machine.total_memory()) == (expected[0], expected[1] or whole)
