"""Locks on to one eye, follows it, and finds it again after a loss."""

from __future__ import annotations

from appliance.vision.look import Looker, view_of
from appliance.vision.measurement import Ellipse, Sighting
from appliance.vision.search import search, tiles
from appliance.vision.view import Image, View

_LOCK = 0.5  # confidence that moves the view
_SURE = 0.8
_BLINK_S = 0.4  # wait this long in place before searching
_DOUBT_S = 1.0
_SETTLED_S = 1.0
_TILES_PER_FRAME = 6  # a search is spread over frames, so that it never stalls the loop for long
_APART_DIAMETERS = 3.0


def _confidence(sighting: Sighting) -> float:
    return sighting.confidence or 0.0


class Follower:
    """The neural Finder. `side` is "left" or "right" as seen in the picture, or "any"."""

    def __init__(self, looker: Looker, side: str = "any") -> None:
        self._looker, self._side = looker, side
        self.forget()

    def forget(self) -> None:
        self._shape: tuple[int, ...] = ()
        self._pupil: Ellipse | None = None
        self._other_eye: Ellipse | None = None
        self._tiles: list[View] = []
        self._locked_s = self._seen_s = self._sure_s = 0.0

    def find(self, image: Image, time_s: float) -> Sighting:
        if image.shape != self._shape:
            self.forget()
            self._shape = image.shape
            return self._choose(search(self._looker, image, tiles(image), 5), image, time_s)
        if self._pupil is None:
            return self._choose(self._search_some(image), image, time_s)
        here = self._looker.look(image, view_of(self._pupil, image))
        if here.ellipse and _confidence(here) >= _LOCK:
            self._pupil, self._seen_s = here.ellipse, time_s
            if _confidence(here) >= _SURE:
                self._sure_s = time_s
        lost = time_s - self._seen_s > (_BLINK_S if (here.blink_prob or 0) > 0.5 else 0)
        if not lost and time_s - self._sure_s < _DOUBT_S:
            return here
        for found in self._search_some(image):
            better = _confidence(found) >= max(_LOCK, _confidence(here) + 0.15)
            if found.ellipse and better and not self._is_other_eye(found.ellipse, here, image):
                return self._lock(found, time_s)
        if not lost and not self._tiles:  # a whole search found nothing better
            self._sure_s = time_s + 4 * _DOUBT_S
        return here

    def _search_some(self, image: Image) -> list[Sighting]:
        waiting = self._tiles or tiles(image)
        now, self._tiles = waiting[:_TILES_PER_FRAME], waiting[_TILES_PER_FRAME:]
        found = search(self._looker, image, now, 2)
        if self._pupil is None and found and _confidence(found[0]) >= _LOCK:
            # Before the first lock see all of the picture: there may be two eyes to choose from.
            return search(self._looker, image, tiles(image), 5)
        return found

    def _choose(self, found: list[Sighting], image: Image, time_s: float) -> Sighting:
        """Lock on to the wanted eye among `found`, if it is there."""
        eyes = [(s.ellipse, s) for s in found if s.ellipse and _confidence(s) >= _LOCK]
        if not eyes:
            return found[0] if found and self._side == "any" else Sighting(None, 0.0, 0.0, 0.0, 0.0)
        best = eyes[0]
        pair = [best, *[eye for eye in eyes if _a_pair(best[0], eye[0])][:1]]
        if self._side != "any":
            pair.sort(key=lambda eye: eye[0].center_x_px, reverse=self._side == "right")
            if len(pair) == 1 and self._on_wrong_side(best[0], image):
                return Sighting(None, 0.0, 0.0, 0.0, 0.0)
        self._other_eye = pair[1][0] if len(pair) > 1 else None
        return self._lock(pair[0][1], time_s)

    def _lock(self, sighting: Sighting, time_s: float) -> Sighting:
        if not (self._pupil and sighting.ellipse) or _apart(self._pupil, sighting.ellipse):
            self._locked_s = time_s
        self._pupil, self._tiles = sighting.ellipse, []
        self._seen_s = self._sure_s = time_s
        return sighting

    def _on_wrong_side(self, ellipse: Ellipse, image: Image) -> bool:
        across = ellipse.center_x_px / int(image.shape[1])
        return {"left": across > 0.55, "right": across < 0.45}.get(self._side, False)

    def _is_other_eye(self, found: Ellipse, here: Sighting, image: Image) -> bool:
        if self._pupil is None or not _apart(self._pupil, found):
            return False
        if self._other_eye and found.distance_px(self._other_eye) < found.distance_px(self._pupil):
            return True
        # Our own eye is still in its place, only shut.
        shut = (here.eye_prob or 0) > 0.5 and (here.blink_prob or 0) > 0.5
        settled = self._seen_s - self._locked_s > _SETTLED_S
        return (shut and settled) or self._on_wrong_side(found, image)


def _apart(one: Ellipse, other: Ellipse) -> bool:
    return one.distance_px(other) > _APART_DIAMETERS * max(one.major_px, other.major_px)


def _a_pair(one: Ellipse, other: Ellipse) -> bool:
    return _apart(one, other) and 0.6 < one.major_px / other.major_px < 1.67
