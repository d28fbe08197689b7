"""`serve` and `status`."""

import json
import os
import signal
import sys
import threading
import time
from argparse import Namespace
from concurrent.futures import Future
from typing import Any

from seqtrawl import local
from seqtrawl.cli.console import indexing_progress
from seqtrawl.cli.parser import given_options
from seqtrawl.cli.searching import connection
from seqtrawl_common.errors import UnavailableError
from seqtrawl_common.serve_options import DEFAULT_ADDRESS, configure

# A signal may land on any thread, and its handler runs only once the main one wakes.
_WAKE_SECONDS = 0.1


def _in_background(task: Any) -> "Future[None]":
    """So that a signal is heeded while a large index is verified."""
    future: Future[None] = Future()

    def run() -> None:
        try:
            future.set_result(task())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def serve(arguments: Namespace) -> None:
    lists = {"indexes": arguments.indexes, "gfserver": arguments.gfserver}
    configuration, received = configure(arguments.config, given_options(arguments) | lists), set[int]()
    for path in filter(os.path.isfile, configuration.indexes):  # here, where it can be watched and interrupted
        with indexing_progress() as progress:
            local.open(path, progress=progress)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: received.add(number))
    daemon = local.new_daemon(configuration)

    def start() -> None:
        daemon.prepare()
        print("\n".join(daemon.announcement), flush=True)
        daemon.warm()

    task = _in_background(start)
    try:
        while not received - {signal.SIGHUP}:
            time.sleep(_WAKE_SECONDS)
            if task.done():
                task.result()
                if signal.SIGHUP in received:
                    received.remove(signal.SIGHUP)
                    task = _in_background(daemon.reload)
    finally:
        for number in (signal.SIGTERM, signal.SIGINT) if received else ():
            signal.signal(number, lambda number, _: os._exit(128 + number))  # a second one does not wait
        daemon.stop(configuration.options.grace_seconds)


def status(arguments: Namespace) -> None:
    arguments.server = arguments.server or DEFAULT_ADDRESS
    arguments.wait = arguments.wait or 0
    facts = connection(arguments).status()
    if arguments.json:
        print(json.dumps(facts._asdict()))
    else:
        shown = facts._asdict() | {
            "uptime_seconds": round(facts.uptime_seconds),
            "databases": " ".join(facts.databases),
        }
        shown |= {name: f"{value:.15g}" for name, value in sorted(facts.limits.items())}
        del shown["limits"], shown["faults"]
        sys.stdout.writelines(f"{title.replace('_', ' '):<19}{value}\n" for title, value in shown.items())
        sys.stdout.writelines(f"{'out of service':<19}{name}: {why}\n" for name, why in sorted(facts.faults.items()))
    if facts.state != "serving":
        raise UnavailableError(f"the daemon is {facts.state}")
