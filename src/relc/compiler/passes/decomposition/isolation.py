"""Native code that cannot be interrupted, run in a child process that can."""

from __future__ import annotations

import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO, TypeVar

State = TypeVar("State")

# Only address space is set aside. Diagram operations recurse once for each input.
STACK_BYTES = 255 << 20


def last_state(steps: Iterable[tuple[State, float]], fallback: State) -> State:
    """The last state that the steps yield before they end or overrun. Their errors are raised here.

    Each state comes with the seconds of CPU time allowed until the next. Where processes cannot be
    forked, the steps run in this one with no such limit.
    """
    states: list[State | Exception] = [fallback]
    if not hasattr(os, "fork"):
        _on_deep_stack(lambda: states.extend(state for state, _ in _with_error(steps)))
        return _raised(states[-1])
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        # Python warns of locks that other threads may hold, and the child takes none of them.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if child == 0:
        try:
            os.close(reading)
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            signal.signal(signal.SIGPROF, signal.SIG_DFL)
            _on_deep_stack(lambda: _send(_with_error(steps), writing))
        finally:
            os._exit(0)
    try:
        os.close(writing)
        with open(reading, "rb") as pipe:
            states.extend(_received(pipe))
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
    return _raised(states[-1])


def _with_error(steps: Iterable[tuple[State, float]]) -> Iterator[tuple[State | Exception, float]]:
    try:
        yield from steps
    except Exception as error:
        yield error, 0.0


def _raised(state: State | Exception) -> State:
    if isinstance(state, Exception):
        raise state
    return state


def _send(steps: Iterable[tuple[State, float]], descriptor: int) -> None:
    with open(descriptor, "wb") as pipe:
        for state, seconds in steps:
            pickle.dump(state, pipe)
            pipe.flush()
            signal.setitimer(signal.ITIMER_PROF, seconds)


def _received(pipe: BinaryIO) -> Iterator[Any]:
    try:
        while True:
            yield pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        return


def _on_deep_stack(work: Callable[[], None]) -> None:
    usual = threading.stack_size(STACK_BYTES)
    try:
        thread = threading.Thread(target=work, daemon=True)
        thread.start()
    finally:
        threading.stack_size(usual)
    thread.join()
