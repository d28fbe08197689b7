"""A real Dask scheduler and two worker processes, on loopback."""

import contextlib
import subprocess
import sys
from types import SimpleNamespace

import pytest
from distributed import Client

import seqtrawl
from conftest import serving, until
from making import fasta, written
from test_scale import searches


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    shared = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        folder / "s.json",
    ]
    with contextlib.ExitStack() as stack:

        def start(kind, *flags):
            command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *shared, *flags]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=folder))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
        client = stack.enter_context(Client(scheduler_file=str(folder / "s.json"), set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=client.scheduler.address, workers=workers, client=client, folder=folder)


@pytest.fixture(scope="module")
def sharded(cluster, world):
    records = [*world.genome.items(), *((f"part{n}", world.genome["chr"][2500 + 500 * n :][:2000]) for n in range(4))]
    (cluster.folder / "in.fa").write_text(fasta(records))
    options = {"shard_size": 4100, "translated": True, "circular": ["plasmid"]}
    for name, address in (("db", cluster.address), ("alone", None)):
        seqtrawl.build_index(cluster.folder / "in.fa", cluster.folder / f"{name}.trawl", cluster=address, **options)
    with (
        serving(cluster.folder / "db.trawl", "--cluster", cluster.address, "--quiet") as found,
        seqtrawl.connect(found.address) as connection,
    ):
        local = seqtrawl.open(cluster.folder / "alone.trawl")
        yield SimpleNamespace(remote=connection.database("db"), local=local, status=connection.status)


def test_a_cluster_builds_and_answers_byte_for_byte_as_one_machine(cluster, sharded, world):
    for file in (cluster.folder / "alone.trawl").iterdir():
        assert file.read_bytes() == (cluster.folder / "db.trawl" / file.name).read_bytes()
    assert searches(sharded.remote, world) == searches(sharded.local, world)
    done = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(done.values()) > sharded.local.info().shards


def test_a_killed_worker_costs_no_hits_and_no_workers_fail_by_name(cluster, sharded, world):
    reads = [(f"r{n}", world.genome["chr"][n % 5000 :][:60]) for n in range(6000)]
    results = sharded.remote.match(reads, k=3)
    first, tasks = next(results), cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)
    cluster.workers[0].kill()
    assert [first, *results] == list(sharded.local.match(reads, k=3))
    ((worker, done),) = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).items()
    assert 0 < done - tasks[worker] < len(reads) / 2  # it took over, and in batches
    assert sharded.status().state == "serving"
    cluster.workers[1].kill()
    until(lambda: sharded.status().state == "unavailable")
    assert "no worker answers" in sharded.status().faults["db"]
    with pytest.raises(seqtrawl.UnavailableError, match="shard0 of db cannot be searched"):
        written(sharded.remote.match(reads[:5], k=3), "paf")
