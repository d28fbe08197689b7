"""The parts of one long query, on threads that would otherwise be idle."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

from seqtrawl_server.engines.shared.workspaces import Workspaces, use_workspaces

Part = TypeVar("Part")
Outcome = TypeVar("Outcome")
# Lends the scratch memory of up to so many idle threads, which stay idle meanwhile.
Lender = Callable[[int], AbstractContextManager[list[Workspaces]]]
_held = threading.local()


@contextlib.contextmanager
def lending(lender: Lender) -> Iterator[None]:
    """For what this thread runs."""
    _held.lender = lender
    try:
        yield
    finally:
        del _held.lender


def in_parallel(task: Callable[[Part], Outcome], parts: Sequence[Part]) -> list[Outcome]:
    """In their order. This thread works too, and alone if none is idle."""
    if len(parts) < 2 or not hasattr(_held, "lender"):
        return list(map(task, parts))
    waiting, outcomes = iter(list(enumerate(parts))), dict[int, Outcome]()

    def work() -> None:
        for number, part in waiting:
            outcomes[number] = task(part)

    def help_with(workspaces: Workspaces) -> None:
        use_workspaces(workspaces)
        work()

    with _held.lender(len(parts) - 1) as lent, ThreadPoolExecutor(len(parts), "seqtrawl-helper") as pool:
        helpers = [pool.submit(help_with, workspaces) for workspaces in lent]
        work()
        for helper in helpers:
            helper.result()
    return [outcomes[number] for number in range(len(parts))]
