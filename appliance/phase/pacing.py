"""Picks the best moments of each phase: at a target rate, or one for each request."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Sequence

import numpy as np

from appliance.config.phase import ForecastSettings
from appliance.core.events import PHASES
from appliance.phase.detector import Candidate
from appliance.phase.gate import TIE_S

_ORDER = (1, 3, 0, 2)  # peaks and troughs are brief, so they go first
_FLOORS = (0.6, 0.1, 0.6, 0.1)  # a phase less likely than this is not under way
_NOTE_S = 0.067
_NOTES = 1800  # two minutes of them
_RENEW_S = 0.5
_SHARES = (0.006, 0.0035, 0.005, 0.0055)  # of all moments, for each event a minute
# The share grows slowly with the first events owed, because haste takes poor moments; faster for
# peaks, in whose number subjects differ most. It bends steeply for a kind that is ahead, and so
# crowds out the others, and for one that is starved.
_GAINS, _BEND, _STARVED = (0.3, 0.5, 0.3, 0.3), 0.4, 2.0
_MOST_OWED, _MOST_AHEAD = 4.0, 2.5
_MOST_SHARE = 0.35
_BRIEF_S = 0.5
_SLACK = 2  # events by which `balance` lets a kind lead
# A request takes a moment unless _BETTER_TO_COME better ones are expected in its time left plus
# _RESERVE_S. These answer about 93 % of 10 s requests; docs/reference/requests.md says on what.
_BETTER_TO_COME, _RESERVE_S = 1.7, 3.0
_SECONDS_KEPT = 120


class RequestPacer:
    """Picks the moment for a request. It accepts poorer moments as the time runs out.

    It keeps the best merit of each recent second, and so knows how often a better moment comes.
    """

    def __init__(self, settings: ForecastSettings) -> None:
        self._settings = settings
        self._seconds: deque[list[float]] = deque(maxlen=_SECONDS_KEPT)
        self._best: list[float] = []
        self._began_s = -math.inf
        self.wanted: tuple[str, float] | None = None
        """The kind that is asked for and the seconds left. Set it before each sample."""

    def note(self, now_s: float, merits: Sequence[float]) -> None:
        """Learn how good moments usually are."""
        if now_s - self._began_s < 1 - TIE_S:
            self._best = list(map(max, self._best, merits))
            return
        if self._best:
            self._seconds.append(self._best)
        self._began_s, self._best = now_s, list(merits)

    def rest(self, now_s: float) -> None:
        """Do nothing in a time when the measurement is too poor: requests keep no rate."""

    def choose(
        self, now_s: float, chances: Sequence[float], merits: Sequence[float]
    ) -> list[Candidate]:
        """Return the kind that is asked for, if this moment is good enough."""
        if self.wanted is None or self.wanted[0] not in PHASES or not self._seconds:
            return []
        name, left_s = self.wanted
        kind = PHASES.index(name)
        # No merit means that the forecast has ruled the moment out, however little time is left.
        if merits[kind] <= 0 or chances[kind] < max(_FLOORS[kind], self._settings.min_confidence):
            return []
        better_per_s = sum(best[kind] > merits[kind] for best in self._seconds) / len(self._seconds)
        if better_per_s * (left_s + _RESERVE_S) >= _BETTER_TO_COME:
            return []
        return [Candidate(name, confidence=chances[kind])]

    def taken(self, name: str) -> None:
        """Do nothing: requests keep no rate."""


class Pacer:
    """Keeps each kind at its target rate, however well the probabilities fit the subject.

    A moment must be among the best of the last two minutes. The bar falls while a kind is behind.
    """

    def __init__(self, settings: ForecastSettings, kinds: Collection[str]) -> None:
        self._settings = settings
        self._kinds = [kind for kind in _ORDER if PHASES[kind] in kinds]
        self._notes, self._count = np.zeros((4, _NOTES), np.float32), 0
        self._noted_s = -math.inf
        self._renewed_s: float | None = None
        self._bars = [0.0] * 4
        self._owed = [0.0] * 4
        self._taken = [0] * 4
        # For the run of each phase that is under way: whether it was offered, and if it was
        # taken, the probability below which it is over.
        self._offered = [False] * 4
        self._over_below = [math.inf] * 4
        self._claimed_s = [-math.inf] * 4
        self._now_s = 0.0
        self._chances: Sequence[float] = ()

    def note(self, now_s: float, merits: Sequence[float]) -> None:
        """Learn how good moments usually are."""
        if now_s - self._noted_s >= _NOTE_S:
            self._noted_s = now_s
            self._notes[:, self._count % _NOTES] = merits
            self._count += 1

    def choose(
        self, now_s: float, chances: Sequence[float], merits: Sequence[float]
    ) -> list[Candidate]:
        """Return the kinds for which this moment is good enough, the most urgent first."""
        if self._renewed_s is None or now_s - self._renewed_s >= _RENEW_S:
            self._renew(now_s)
        self._now_s, self._chances = now_s, chances
        found = []
        for kind in self._kinds:
            chance, settled = chances[kind], now_s - self._claimed_s[kind] > _BRIEF_S
            if self._over_below[kind] < math.inf:
                if settled and chance < self._over_below[kind]:
                    self._over_below[kind], self._offered[kind] = math.inf, False
            elif merits[kind] > self._bars[kind] and self._allowed(kind, chance):
                again = self._offered[kind] and not settled
                found.append(Candidate(PHASES[kind], again=again, confidence=chance))
                self._offered[kind], self._claimed_s[kind] = True, now_s
        return found

    def taken(self, name: str) -> None:
        """Count an event, and offer no other from the same run of its phase."""
        kind = PHASES.index(name)
        self._owed[kind] -= 1
        self._taken[kind] += 1
        self._over_below[kind] = self._chances[kind] / 2
        self._renew(self._now_s)

    def rest(self, now_s: float) -> None:
        """Owe no events for this time, or they would be made up from poor moments afterwards."""
        if self._renewed_s is not None:
            self._renewed_s = now_s

    def _allowed(self, kind: int, chance: float) -> bool:
        if chance < max(_FLOORS[kind], self._settings.min_confidence):
            return False
        fewest = min(self._taken[other] for other in self._kinds)
        return not self._settings.balance or self._taken[kind] < fewest + _SLACK

    def _renew(self, now_s: float) -> None:
        elapsed_s = 0 if self._renewed_s is None else now_s - self._renewed_s
        self._renewed_s, per_min = now_s, self._settings.per_min
        if not per_min:
            return
        ranked = np.sort(self._notes[:, : self._count])
        count = ranked.shape[1]
        for kind in self._kinds:
            owed = self._owed[kind] = min(_MOST_OWED, self._owed[kind] + per_min * elapsed_s / 60)
            bend = max(0.0, owed - _STARVED) ** 2 - min(0.0, owed) ** 2
            urge = _GAINS[kind] * owed + _BEND * bend
            share = min(_MOST_SHARE, _SHARES[kind] * per_min * math.exp(urge))
            bar = float(ranked[kind, count - 1 - int(share * count)])
            self._bars[kind] = bar if owed > -_MOST_AHEAD else math.inf
