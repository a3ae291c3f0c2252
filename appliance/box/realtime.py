"""Real-time priority for what makes edges: the loop's thread and the pins' keeper."""

from __future__ import annotations

import contextlib
import os
import resource
from collections.abc import Iterator

_LOOP = 10  # the kernel's interrupt threads have 50, and must stay ahead
_KEEPER = _LOOP + 1


def _allowed() -> bool:
    if not hasattr(os, "sched_setscheduler"):
        return False
    # Only by an explicit grant, even for root. On one core a busy loop would starve the recorder.
    limit = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
    granted = limit == resource.RLIM_INFINITY or limit >= _KEEPER
    return granted and len(os.sched_getaffinity(0)) > 1


def _raise(thread_id: int, priority: int) -> bool:
    policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK  # threads that it starts are ordinary
    try:
        os.sched_setscheduler(thread_id, policy, os.sched_param(priority))
    except OSError:
        return False
    return True


def raise_keeper(process_id: int) -> None:
    """Put the pins' keeper ahead of the loop, where that is allowed."""
    if _allowed():
        _raise(process_id, _KEEPER)


@contextlib.contextmanager
def real_time() -> Iterator[bool]:
    """Raise the calling thread for the block, where that is allowed. Yield whether it is."""
    if not (_allowed() and _raise(0, _LOOP)):
        yield False
        return
    try:
        yield True
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))
