"""Real-time priority for the two threads that make edges: the loop and the pulse timer."""

from __future__ import annotations

import contextlib
import os
import resource
import threading
from collections.abc import Iterator

from appliance.core.workers import Worker

_LOOP = 10  # the kernel's interrupt threads have 50, and must stay ahead
_TIMER = _LOOP + 1


def _allowed() -> bool:
    if not hasattr(os, "sched_setscheduler"):
        return False
    # Only by an explicit grant, even for root. On one core a busy loop would starve the recorder.
    limit = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
    granted = limit == resource.RLIM_INFINITY or limit >= _TIMER
    return granted and len(os.sched_getaffinity(0)) > 1


def _raise(thread_id: int, priority: int) -> bool:
    policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK  # threads that it starts are ordinary
    try:
        os.sched_setscheduler(thread_id, policy, os.sched_param(priority))
    except OSError:
        return False
    return True


def _raise_timer() -> None:
    for thread in threading.enumerate():
        if thread.name == "pulse timer" and thread.native_id:
            _raise(thread.native_id, _TIMER)


@contextlib.contextmanager
def real_time() -> Iterator[bool]:
    """Raise the calling thread for the block, where that is allowed. Yield whether it is."""
    if not (_allowed() and _raise(0, _LOOP)):
        yield False
        return
    _raise_timer()
    worker = Worker("priority", _raise_timer, 1)  # a board that is opened again has a new timer
    worker.start()
    try:
        yield True
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))
        worker.stop(1)
