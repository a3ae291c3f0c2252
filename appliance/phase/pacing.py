"""Picks the best moments of each phase: at a target rate, or one for each request."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np

from appliance.config.phase import ForecastSettings
from appliance.core.events import PHASES
from appliance.phase.detector import Candidate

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
# A request takes a moment that is among the best _HASTE_S / (time left + _RESERVE_S) of recent
# ones. The values answer about 93 % of 10 s requests; docs/reference/requests.md says on what.
_HASTE_S, _RESERVE_S = (0.2, 0.17, 0.2, 0.17), 2.0
_SURE = 0.95  # a merit so high that waiting for a better one gains nothing


class _Picker:
    """Keeps the merits of the last two minutes, against which a moment is ranked."""

    def __init__(self, settings: ForecastSettings) -> None:
        self._settings = settings
        self._notes, self._count = np.zeros((4, _NOTES), np.float32), 0
        self._noted_s = -math.inf

    def note(self, now_s: float, merits: Sequence[float]) -> None:
        """Learn how good moments usually are."""
        if now_s - self._noted_s >= _NOTE_S:
            self._noted_s = now_s
            self._notes[:, self._count % _NOTES] = merits
            self._count += 1

    def _likely(self, kind: int, chance: float) -> bool:
        return chance >= max(_FLOORS[kind], self._settings.min_confidence)


class RequestPacer(_Picker):
    """Picks the moment for a request. It is choosy at first, and less so as the time runs out."""

    def __init__(self, settings: ForecastSettings) -> None:
        super().__init__(settings)
        self.wanted: tuple[str, float] | None = None
        """The kind that is asked for and the seconds left. Set it before each sample."""

    def choose(
        self, now_s: float, chances: Sequence[float], merits: Sequence[float]
    ) -> list[Candidate]:
        """Return the kind that is asked for, if this moment is good enough."""
        if self.wanted is None or self.wanted[0] not in PHASES:
            return []
        name, left_s = self.wanted
        kind = PHASES.index(name)
        # No merit means that the forecast has ruled the moment out, however little time is left.
        if merits[kind] <= 0 or not self._likely(kind, chances[kind]):
            return []
        recent = self._notes[kind, : self._count]
        better = np.count_nonzero(recent > merits[kind]) / len(recent)
        if merits[kind] < _SURE and better >= _HASTE_S[kind] / (left_s + _RESERVE_S):
            return []
        return [Candidate(name, confidence=chances[kind])]

    def taken(self, name: str) -> None:
        """Do nothing: requests keep no rate."""


class Pacer(_Picker):
    """Keeps each kind at its target rate, however well the probabilities fit the subject.

    A moment must be among the best of the last two minutes. The bar falls while a kind is behind.
    """

    def __init__(self, settings: ForecastSettings, kinds: Collection[str]) -> None:
        super().__init__(settings)
        self._kinds = [kind for kind in _ORDER if PHASES[kind] in kinds]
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

    def _allowed(self, kind: int, chance: float) -> bool:
        if not self._likely(kind, chance):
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
