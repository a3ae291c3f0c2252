"""What the TTL inputs mean: markers, requests, arming, inhibits, a photodiode and a wheel."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping

from appliance.config.board import InputSettings
from appliance.core.events import Event
from hw.boards.board import Edge


class Debouncer:
    """Turns the bouncing edges of one input into clean changes of level.

    A level counts once it has held for `hold_s`. It is timed at the first edge of its burst. With
    `first_edge`, turning on counts at once, however briefly; only turning off must hold. `ignored`
    counts the times that the line turned on and this did not count.
    """

    def __init__(self, on: bool, hold_s: float, first_edge: bool = False) -> None:
        self.on = self.raw = on
        self._hold_s, self._first_edge = hold_s, first_edge
        self._burst_s = self._edge_s = -math.inf
        self.ignored = 0

    def edge(self, on: bool, time_s: float) -> list[tuple[bool, float]]:
        """Take the next raw edge. Return the changes that count by then."""
        if on == self.raw:
            return []
        changes = self.settle(time_s)
        self.ignored += self.on if on else not self.on
        if self._first_edge or time_s - self._edge_s >= self._hold_s:
            self._burst_s = time_s
        self.raw, self._edge_s = on, max(time_s, self._edge_s)
        if self._first_edge and on and not self.on:
            self.on = True
            changes.append((True, time_s))
        return changes

    def settle(self, now_s: float) -> list[tuple[bool, float]]:
        """Return the change, if any, that has lasted until now."""
        if self.raw == self.on or max(0.0, now_s - self._edge_s) < self._hold_s:
            return []
        self.on = self.raw
        return [(self.on, self._burst_s)]


_WHEEL_WINDOW_S = 0.25


class Inputs:
    """Follows the TTL inputs, and acts on each according to its role.

    Only the loop calls `update`. `on_arm` hears the arm input's level, and its name.
    """

    def __init__(
        self,
        settings: Mapping[str, InputSettings],
        post: Callable[[Event], None],
        on_arm: Callable[[bool, str], None],
    ) -> None:
        self._settings, self._post, self._on_arm = settings, post, on_arm
        self._name_of = {line.pin: name for name, line in settings.items()}
        self._inhibits = [name for name, line in settings.items() if line.role == "inhibit"]
        self.arm = next((name for name, line in settings.items() if line.role == "arm"), None)
        self.wheel = next((line for line in settings.values() if line.role == "wheel"), None)
        self.on_request: Callable[[str, InputSettings, float], None] | None = None
        """Hears a request line's name and settings, and when it turned on."""
        self._lines: dict[str, Debouncer] = {}
        self._ignored_before: Counter[str] = Counter()
        self._told: dict[str, bool] = {}
        self._ticks_s: deque[float] = deque(maxlen=20_000)

    @property
    def levels(self) -> dict[str, bool | None]:
        """Whether each input is on; None while that is not known."""
        lines = self._lines.copy()
        return {name: lines[name].on if name in lines else None for name in self._settings}

    @property
    def ignored(self) -> dict[str, int]:
        """For each input that had any, the pulses that were taken for bounce or noise."""
        now = Counter({name: line.ignored for name, line in self._lines.copy().items()})
        return dict(self._ignored_before + now)

    @property
    def inhibited(self) -> bool:
        """Whether an inhibit is on. It is from its first edge, and while its level is unknown."""
        lines = map(self._lines.get, self._inhibits)
        return any(line is None or line.on or line.raw for line in lines)

    @property
    def arm_is_off(self) -> bool:
        """Whether there is an arm input that is not steadily on."""
        if self.arm is None:
            return False
        line = self._lines.get(self.arm)
        return not (line and line.on and line.raw)

    def speed_cm_s(self, time_s: float) -> float | None:
        """Return the wheel's speed over the moments up to `time_s`, which must not go back."""
        wheel, ticks_s = self.wheel, self._ticks_s
        if wheel is None or self._name_of[wheel.pin] not in self._lines:
            return None
        while ticks_s and ticks_s[0] <= time_s - _WHEEL_WINDOW_S:
            ticks_s.popleft()
        count = len(ticks_s)
        while count and ticks_s[count - 1] > time_s:
            count -= 1
        return round(count * (wheel.cm_per_pulse or 0) / _WHEEL_WINDOW_S, 3)

    def update(self, edges: list[Edge] | None, now_s: float) -> None:
        """Take all the board's edges up to `now_s`; None if the board is away."""
        if edges is None:
            self._ignored_before, self._lines = Counter(self.ignored), {}
            return
        for edge in edges:
            if (name := self._name_of.get(edge.pin)) is None:
                continue
            settings = self._settings[name]
            on = edge.high != settings.active_low
            if name in self._lines:
                self._tell(name, self._lines[name].edge(on, edge.time_s))
                continue
            # The first is a level and no edge: it has no time, so it makes no marker.
            self._lines[name] = Debouncer(on, settings.debounce_s, settings.counts_first_edge)
            if settings.role in ("arm", "inhibit") and on != self._told.get(name, False):
                self._tell(name, [(on, edge.time_s)])
        for name, line in self._lines.items():
            self._tell(name, line.settle(now_s))

    def _tell(self, name: str, changes: list[tuple[bool, float]]) -> None:
        role = self._settings[name].role
        for on, time_s in changes:
            self._told[name] = on
            if role == "marker":
                self._post(Event(time_s, "marker" if on else "marker-end", detail=name))
            elif role == "arm":
                self._on_arm(on, name)
            elif role == "request":
                if on and self.on_request:
                    self.on_request(name, self._settings[name], time_s)
            elif role != "wheel":
                self._post(Event(time_s, role, detail="on" if on else "off"))
            elif on:
                self._ticks_s.append(time_s)
