"""A queue that never blocks, and a thread that works through it."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")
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
    """Calls `job` on its own thread every `period_s`, and once more when stopped."""

    def __init__(self, name: str, job: Callable[[], None], period_s: float) -> None:
        self._job, self._period_s = job, period_s
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self, timeout_s: float | None = None) -> bool:
        """Wait for the last call, and say whether it ended in time."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        last = False
        while not last:
            last = self._stopping.wait(self._period_s)
            try:
                self._job()
            except Exception:  # one bad item must not silence a listener for good
                _log.exception("The %s failed", self._thread.name)
