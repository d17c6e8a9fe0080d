"""Runs the points of a sweep elsewhere: in local processes, or on a Dask cluster."""

from __future__ import annotations

import logging
import multiprocessing
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from relc.ir.source import RelError
from relc.runtime.result import Result

CONNECT_SECONDS = 5
# How long a cluster may have no worker before the sweep gives up.
WORKERLESS_SECONDS = 30


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def in_processes(
    task: Callable[[float], Result], values: Mapping[int, float], jobs: int
) -> Iterator[tuple[int, Result]]:
    # Forking would copy solver threads in an unknown state.
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(jobs, len(values)), context, initializer=_leave_interrupts_to_parent)
    try:
        futures = {pool.submit(task, value): position for position, value in values.items()}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenProcessPool:
        hint = 'use fewer jobs; in a Python program, call sweep under `if __name__ == "__main__":`'
        raise RelError(
            "a process of the sweep ended abruptly, perhaps for lack of memory", hint=hint
        ) from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise RelError(
            '--scheduler needs Dask: run `pip install "dask[distributed]"` (the extra "cluster")'
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        # A client that is given a malformed address hangs when it is closed.
        get_address_host_port(address)
    except ValueError:
        raise RelError(f"`{address}` is not a scheduler's address: write tcp://HOST:PORT") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TimeoutError):
        raise RelError(
            f"no Dask scheduler answers at {address}: check the address, and that it is running"
        ) from None


def on_cluster(
    task: Callable[[float], Result], values: Mapping[int, float], address: str
) -> Iterator[tuple[int, Result]]:
    """Dask gives the points of a lost worker to the others."""
    with _connect(address) as client:
        from distributed import as_completed as finishing

        futures = dict(zip(client.map(task, list(values.values()), pure=False), values))
        queue = finishing(futures, with_results=True, raise_errors=False, loop=client.loop)
        last_seen = time.monotonic()
        while futures:
            if queue.has_ready():
                future, outcome = next(queue)
                yield futures.pop(future), _checked_outcome(outcome, address)
            elif client.status != "running":
                raise RelError(f"the scheduler at {address} was lost: start it again, and repeat the sweep")
            elif _has_workers(client):
                last_seen = time.monotonic()
                time.sleep(0.05)
            elif time.monotonic() - last_seen > WORKERLESS_SECONDS:
                raise RelError(
                    f"the cluster at {address} has no workers: start some with `dask worker {address}`"
                )
            else:
                time.sleep(0.25)


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads())
    except (OSError, AttributeError):
        return False


def _checked_outcome(outcome: Any, address: str) -> Result:
    if isinstance(outcome, Result):
        return outcome
    error = outcome[1] if isinstance(outcome, tuple) else outcome
    if isinstance(error, CancelledError):
        raise RelError(f"the scheduler at {address} was lost: start it again, and repeat the sweep")
    raise RelError(f"a worker could not solve its point ({error!r}): check that it has this version of relc")
