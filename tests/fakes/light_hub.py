"""The virtual Light Hub, with the failures and the variations of real hubs."""

import itertools
from collections import deque
from dataclasses import dataclass

from hw.light.dsf import FRAME_MS
from hw.sim.light_hub import Reply, VirtualHub, json_reply
from hw.sim.luminaire import Luminaire, Playback

STALL_S = 5.0
_BAD_REPLIES = {
    "error 200": json_reply(200, error="Luminaire not responding"),
    "error 400": json_reply(400, error="Luminaire not responding"),
    "html": Reply(502, b"<h1>Bad Gateway</h1>"),
    "no data": json_reply(200),
}


@dataclass
class FaultyLuminaire(Luminaire):
    """When `stuck`, it acknowledges commands and ignores them. It also answers to its `groups`."""

    stuck: bool = False
    groups: tuple[int, ...] = ()

    def write(self, time_s, settings):
        if not self.stuck:
            super().write(time_s, settings)


class FaultyHub(VirtualHub):
    """`heard` holds the last word of each request's path.

    `mishaps` holds, for such a word, what goes wrong at its next requests: "stall", "hang up" or
    one of the bad replies. Like some real hubs, it can be set so that it `fades` between a video's
    rows, or puts a `spectrum_prefix` before the settings that it reads back.
    """

    def __init__(self, clock, password="", delay_s=0.2, luminaires=1):
        super().__init__(clock, delay_s)
        self.password = password
        self.luminaires = {address: FaultyLuminaire() for address in range(1, luminaires + 1)}
        self.heard, self.mishaps = deque(maxlen=1000), {}
        self.fades, self.spectrum_prefix = False, []

    def _answer(self, request, body):
        self.heard.append(word := request.path.rpartition("/")[2])
        mishap = self.mishaps[word].pop(0) if self.mishaps.get(word) else None
        if mishap is None:
            return super()._answer(request, body)
        usual_s = self._round_trip_s()
        self._clock.sleep(STALL_S if mishap == "stall" else usual_s)
        if mishap == "hang up":
            raise ConnectionAbortedError
        return self._carry_out(request, body) if mishap == "stall" else _BAD_REPLIES[mishap]

    def _members(self, address):
        grouped = [own for own, one in self.luminaires.items() if address in one.groups]
        return grouped or super()._members(address)

    def _listing(self):
        groups = {group for one in self.luminaires.values() for group in one.groups}
        return super()._listing() + [
            {"address": group, "group": True, "devices": self._members(group)} for group in groups
        ]

    def _play(self, video):
        return (_FadingPlayback if self.fades else Playback)(video, self._clock.now_s())

    def _query(self, address, name):
        prefix = self.spectrum_prefix if name == "GET_SPECTRUM_A" else []
        return [*prefix, *super()._query(address, name)]


class _FadingPlayback(Playback):
    def _frames_by_ms(self, video):
        frames = super()._frames_by_ms(video)
        for (from_ms, low), (to_ms, high) in itertools.pairwise(list(frames.items())):
            for ms in range(from_ms, to_ms, FRAME_MS):
                share = (ms - from_ms) / (to_ms - from_ms)
                frames[ms] = tuple(
                    round(a + share * (b - a)) for a, b in zip(low, high, strict=True)
                )
        return dict(sorted(frames.items()))


def use_faulty_hubs(monkeypatch):
    """Have `light.driver: virtual` start a FaultyHub. Return the list that collects them."""
    started = []

    def start(clock, delay_s):
        started.append(FaultyHub(clock, delay_s=delay_s))
        return started[-1]

    monkeypatch.setattr("appliance.services.light.virtual.VirtualHub", start)
    return started
