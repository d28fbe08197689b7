"""A daemon outlives whatever is done to the folders that it serves."""

import errno
import fcntl
import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import seqtrawl
from conftest import serving, until
from seqtrawl import UnavailableError
from seqtrawl_common.serve_options import ServeOptions
from seqtrawl_server.daemon.gate import SERVING, Gate, Request
from seqtrawl_server.daemon.library import Library
from seqtrawl_server.service.scheduler import Scheduler
from test_running import ENDLESS, held_open


@pytest.mark.skipif(sys.platform != "linux", reason="leases are Linux's")
def test_a_copy_over_a_served_index_fails_it_alone_until_it_is_whole(database, tmp_path, world, command):
    for records in ([("old", ENDLESS[0]), ("e", world.element)], [("other", world.element)], [("new", world.element)]):
        database(records)
    served, log = tmp_path / "db0.trawl", tmp_path / "log"
    with (
        log.open("w") as errors,
        serving(served, tmp_path / "db1.trawl", "--quiet", stderr=errors) as found,
        seqtrawl.connect(found.address, wait=0) as connection,
        ThreadPoolExecutor() as pool,
    ):
        db, other = connection.database("db0"), connection.database("db1")
        with held_open(db, world.element) as (waiting, _), held_open(other, world.element) as (spared, go_on):
            busy = pool.submit(list, db.search(ENDLESS[1][:100_000], sensitivity="exhaustive"))
            until(lambda: connection.status().running == 3)
            pool.submit(os.truncate, served / "shard0.text", 0).result(30)  # a lease that is not given up lasts 45 s
            for ask in (busy.result, lambda: next(waiting), db.info, lambda: db.get("old")):
                with pytest.raises(UnavailableError, match="db0 is out of service: its files were written to"):
                    ask()
            go_on.set()
            assert [hit.target for hit in spared] == ["other"]
        done = command("status", "--server", found.address)
        assert (done.status, "out of service     db0: its files" in done.out) == (0, True)
        until(lambda: "db0 stays as it was" in log.read_text())
        shutil.copytree(tmp_path / "db2.trawl", served, dirs_exist_ok=True)
        until(lambda: not connection.status().faults)
        assert [hit.target for hit in db.match(world.element, k=0)] == ["new"]

        served.rename(tmp_path / "moved")
        served.symlink_to("x" * 300)  # unreadable even to root
        found.process.send_signal(signal.SIGHUP)
        until(lambda: "db0.trawl cannot be read" in log.read_text())
        assert db.get("new") == world.element

        for folder in ("moved", "db1.trawl"):
            pool.submit(os.truncate, tmp_path / folder / "names", 0).result(30)
        until(lambda: connection.status().state == "unavailable")


def test_without_leases_a_change_is_seen_before_and_after_a_request(database, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.EACCES, "not the owner")

    database([("old", "ACGT" * 2000)])
    database([("new", "GGCC")])
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    library = Library([folder := tmp_path / "db0.trawl"], scheduler := Scheduler(1))
    gate = Gate(ServeOptions(), scheduler, lambda request: None, library.check)
    gate.state = SERVING
    seqtrawl.build_index(tmp_path / "db1.fa", folder, append=True)  # it links the served files, which is no change
    assert library["db0"].info().records == 1
    with pytest.raises(UnavailableError, match="db0"), gate.admitted(Request("get", "", print, "db0")):
        shutil.copytree(tmp_path / "db1.trawl", folder, dirs_exist_ok=True)
    assert (library.databases, list(library.faults)) == ({}, ["db0"])
    library.reload(lambda index: None)
    assert [record.name for record in library["db0"].records()] == ["new"]


def test_no_error_in_a_reload_ends_the_daemon(database, tmp_path, caplog):
    def fail(index):
        raise MemoryError

    database([("old", "ACGT")])
    library = Library([tmp_path / "db0.trawl"], Scheduler(1))
    seqtrawl.build_index(tmp_path / "db0.fa", tmp_path / "db0.trawl", translated=True)
    library.reload(fail)
    assert library["db0"].info().genetic_code == 0
    assert "db0 stays as it was" in caplog.text
