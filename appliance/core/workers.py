"""A queue that never blocks, and a thread that works through it."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")
_REST_AFTER_FAILURE_S = 0.1  # or a job with no period would flood the log
_log = logging.getLogger(__name__)


class Mailbox(Generic[Item]):
    """A bounded queue for one writer and one reader. When full it drops and counts the new."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._items: deque[Item] = deque()
        self.lost = 0

    def put(self, item: Item) -> None:
        if len(self._items) < self._capacity:
            self._items.append(item)
        else:
            self.lost += 1

    def take(self) -> list[Item]:
        """Return all that waits."""
        return [self._items.popleft() for _ in range(len(self._items))]


class Worker:
    """Calls `job` on a thread of its own, with a rest of `period_s` before each call.

    With `last_call` it calls once more when it is stopped, so that nothing is left waiting. A job
    that waits for its own work needs no rest. As a context manager, it runs during the block.
    """

    def __init__(
        self, name: str, job: Callable[[], None], period_s: float = 0, last_call: bool = True
    ) -> None:
        self._job, self._period_s, self._last_call = job, period_s, last_call
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def __enter__(self) -> None:
        self.start()

    def __exit__(self, *error: object) -> None:
        self.stop()

    def start(self) -> None:
        self._thread.start()

    def stop(self, timeout_s: float | None = None) -> bool:
        """Wait for the last call, and say whether it ended in time."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while not self._stopping.wait(self._period_s):
            self._call()
        if self._last_call:
            self._call()

    def _call(self) -> None:
        try:
            self._job()
        except Exception:  # one bad item must not silence a listener for good
            _log.exception("The %s failed", self._thread.name)
            self._stopping.wait(_REST_AFTER_FAILURE_S)
