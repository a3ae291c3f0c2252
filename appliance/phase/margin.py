"""Tells whether the pupil's latest change clearly exceeds the error of its measurement."""

from __future__ import annotations

import math
from collections import deque

from appliance.core.events import Sample

_BIN_S = 0.1  # sizes are averaged over this long, so that one noisy frame is no change
_BINS = 15  # as far back as a phase reaches
_ERRORS = 5.0  # chosen on frozen and living eyes, filmed under known troubles


class Margin:
    """Compares the pupil's latest change with the error of its measurement.

    The error covers the lid, the light and the head, so a change they explain is not clear.
    """

    def __init__(self) -> None:
        self._bins: deque[tuple[float, float, float]] = deque(maxlen=_BINS)
        self._began_s = -math.inf
        self._sizes = self._squared_errors = 0.0
        self._count = 0
        self._change = self._error = 0.0

    def is_clear(self, sample: Sample) -> bool:
        """Take the next sample. A trace that states no error is always clear."""
        if sample.pupil is None or sample.error_fraction is None:
            return True
        if sample.time_s - self._began_s > _BIN_S - 1e-4:
            self._close_bin(sample.time_s)
        self._sizes += sample.pupil
        self._squared_errors += sample.error_fraction**2
        self._count += 1
        return self._change > _ERRORS * max(self._error, sample.error_fraction)

    def _close_bin(self, now_s: float) -> None:
        if count := self._count:
            self._bins.append((self._began_s, self._sizes / count, self._squared_errors / count))
        self._began_s, self._sizes, self._squared_errors, self._count = now_s, 0.0, 0.0, 0
        while self._bins and now_s - self._bins[0][0] > (_BINS + 0.5) * _BIN_S:
            self._bins.popleft()
        self._change = 0.0
        if self._bins:
            _, sizes, squared_errors = zip(*self._bins, strict=True)
            self._change = max(sizes) / min(sizes) - 1
            self._error = math.sqrt(sum(squared_errors) / len(sizes))
