"""Maps a device's clock onto the host's, from round trips.

The device read its clock after the question left and before the answer came. So the true line lies
above every sending time and below every receiving time, and delay only moves a point away from it.
The quickest trips each way therefore fix the line, and slow ones have no say.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

_MOST_TRIPS = 1000
_STEP_S = 0.05  # a reading further than this outside its own round trip means the clock was set


class ClockMap:
    """Converts times between a device's clock and the host's.

    It fits offset and drift over the last `window_s`. One thread may add while others convert.
    Drift counts as 0 until the trips span `min_span_s`, and is never beyond `max_drift`. With
    `late_reads`, answers lie unread for a while, so only the sending times fix the line.
    """

    def __init__(
        self,
        window_s: float = 60.0,
        min_span_s: float = 5.0,
        max_drift: float = 0.001,
        late_reads: bool = False,
    ) -> None:
        self._window_s, self._min_span_s, self._max_drift = window_s, min_span_s, max_drift
        self._late_reads = late_reads
        self._trips: deque[tuple[float, float, float]] = deque(maxlen=_MOST_TRIPS)
        self._line: tuple[float, float, float] | None = None  # device_s, host_s there, slope

    @property
    def ready(self) -> bool:
        """Whether there has been a round trip. Until then, converting is an error."""
        return self._line is not None

    @property
    def drift(self) -> float:
        """How much faster the device's clock runs: 50e-6 is 50 ppm."""
        return 1 / self._fitted()[2] - 1

    @property
    def round_trip_s(self) -> float:
        """The quickest round trip in the window. The offset is right to about half of it."""
        return min(received_s - sent_s for sent_s, _, received_s in tuple(self._trips))

    def add(self, host_sent_s: float, device_s: float, host_received_s: float) -> None:
        """Take one round trip. If the device's clock was set meanwhile, start afresh."""
        trips = self._trips
        if trips:
            slack_s = _STEP_S + 2 * self._max_drift * abs(host_sent_s - trips[-1][0])
            # The line itself is off by up to the trip that fixed it.
            slack_s += self.round_trip_s
            inside = host_sent_s - slack_s <= self.to_host_s(device_s) <= host_received_s + slack_s
            if not inside or device_s < trips[-1][1]:
                trips = deque(maxlen=_MOST_TRIPS)
        trips.append((host_sent_s, device_s, host_received_s))
        while trips[0][0] < host_sent_s - self._window_s:
            trips.popleft()
        self._trips = trips

        offset_s, tilt = self._bound([(d - device_s, sent - d) for sent, d, _ in trips])
        if not self._late_reads:
            below_s, down = self._bound([(d - device_s, d - back) for _, d, back in trips])
            offset_s, tilt = (offset_s - below_s) / 2, (tilt - down) / 2
        self._line = (device_s, device_s + offset_s, 1 + tilt)

    def to_host_s(self, device_s: float) -> float:
        """Return what the host's clock read when the device's read `device_s`."""
        at_device_s, at_host_s, slope = self._fitted()
        return at_host_s + (device_s - at_device_s) * slope

    def to_device_s(self, host_s: float) -> float:
        """Undo `to_host_s`."""
        at_device_s, at_host_s, slope = self._fitted()
        return at_device_s + (host_s - at_host_s) / slope

    def _fitted(self) -> tuple[float, float, float]:
        if self._line is None:
            raise ValueError("The clocks cannot be mapped before the first round trip.")
        return self._line

    def _bound(self, points: list[tuple[float, float]]) -> tuple[float, float]:
        """Return the height at 0, and the slope, of the line that rests on top of the points."""
        span_s, slope = -points[0][0], 0.0
        if span_s > 0 and span_s >= self._min_span_s:
            hull = _upper_hull(points)
            right = next(index for index, (x, _) in enumerate(hull) if x > -span_s / 2)
            (x0, y0), (x1, y1) = hull[right - 1], hull[right]
            slope = max(-self._max_drift, min(self._max_drift, (y1 - y0) / (x1 - x0)))
        return max(y - slope * x for x, y in points), slope


def _upper_hull(points: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    hull: list[tuple[float, float]] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2], hull[-1]
            if (x1 - x0) * (y - y0) < (y1 - y0) * (x - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull
