"""Locks on to one eye, follows it, and finds it again after a loss."""

from __future__ import annotations

from appliance.config.vision import VisionSettings
from appliance.vision.checks import confidence_of
from appliance.vision.identity import BETTER, LIKELY, SURE
from appliance.vision.lock import DOUBT_S, Lock
from appliance.vision.measurement import Detection, Ellipse
from appliance.vision.search import fine_tiles, search, search_all, tiles
from appliance.vision.segmenter import Segmenter, view_of
from appliance.vision.view import Image, View

_NOTHING = Detection(None, 0.0, 0.0, 0.0, 0.0)
_BLINK_S = 0.4  # wait this long in place before searching
_SETTLED_S = 0.15
_MEMORY_S = 10.0  # how long a lost eye's usual confidence is asked of a newcomer
_TILES_PER_FRAME = 5  # a search is spread over frames, so that it never stalls the loop for long
_APART_DIAMETERS = 3.0
_SCENE_TRUSTED_S = 60.0  # unsure of its pupil for this long, the lock itself may be the mistake


class Follower:
    """The neural Finder. `side` is "left" or "right" as seen in the picture, or "any".

    It chooses which pupil to follow. The `Lock` measures that pupil in each frame.
    """

    def __init__(self, segmenter: Segmenter, side: str = "any") -> None:
        self._segmenter, self._side = segmenter, side
        self.forget()

    def tune(self, settings: VisionSettings) -> None:
        self._segmenter = Segmenter.of(self._segmenter.network, settings)

    def forget(self) -> None:
        self._shape: tuple[int, ...] = ()
        self._lock: Lock | None = None
        self._other_eye: Ellipse | None = None
        self._tiles: list[View] = []

    def find(self, image: Image, time_s: float) -> Detection:
        first = image.shape != self._shape
        if first:
            self.forget()
            self._shape = image.shape
        if (lock := self._lock) is None:
            found = [] if first else self._search_some(image)
            if first or (found and confidence_of(found[0]) >= LIKELY):
                # See all of the picture before choosing: there may be two eyes in it.
                found = search_all(self._segmenter, image, found)
            return self._choose(found, image, time_s)
        here = lock.measure(self._segmenter, image, time_s)
        if lock.lost:
            if (here.blink_prob or 0) > 0.5 and time_s - lock.seen_s < _BLINK_S:
                return here
        elif time_s < lock.doubt_s:
            return here
        return self._look_elsewhere(lock, here, image, time_s)

    def _look_elsewhere(
        self, lock: Lock, here: Detection, image: Image, time_s: float
    ) -> Detection:
        remembered = (lock.identity.usual - BETTER) * (1 - (time_s - lock.seen_s) / _MEMORY_S)
        needed = max(LIKELY, lock.confidence + BETTER, remembered)
        for found in self._search_some(image):
            pupil = found.ellipse
            if pupil is None or confidence_of(found) < needed or not lock.could_be(found, time_s):
                continue
            if not _apart(lock.pupil, pupil):
                if lock.lost or not pupil.like(lock.pupil):
                    return lock.relearn_rim(self._segmenter, image, found, time_s) or here
                continue
            if not (
                self._is_other_eye(lock, pupil, here, image)
                or self._was_in_view_before(lock, pupil, time_s)
            ):
                return self._lock_on(pupil, found, image, time_s)
        if not self._tiles:  # a whole search found nothing better
            lock.doubt_s = time_s + 5 * DOUBT_S
        return here

    def _search_some(self, image: Image) -> list[Detection]:
        waiting = self._tiles or tiles(image) + fine_tiles(image)
        now, self._tiles = waiting[:_TILES_PER_FRAME], waiting[_TILES_PER_FRAME:]
        return search(self._segmenter, image, now, 2)

    def _choose(self, found: list[Detection], image: Image, time_s: float) -> Detection:
        """Lock on to the wanted eye among `found`, if it is there."""
        eyes = [(s.ellipse, s) for s in found if s.ellipse and confidence_of(s) >= LIKELY]
        if not eyes:
            return found[0] if found and self._side == "any" else _NOTHING
        best = eyes[0]
        pair = [best, *[eye for eye in eyes if _a_pair(best[0], eye[0])][:1]]
        if self._side != "any":
            pair.sort(key=lambda eye: eye[0].center_x_px, reverse=self._side == "right")
            if len(pair) == 1 and self._on_wrong_side(best[0], image):
                return _NOTHING
        self._other_eye = pair[1][0] if len(pair) > 1 else None
        return self._lock_on(*pair[0], image, time_s)

    def _lock_on(
        self, pupil: Ellipse, detection: Detection, image: Image, time_s: float
    ) -> Detection:
        self._lock, self._tiles = Lock(pupil, detection, time_s), []
        return self._lock.relearn_rim(self._segmenter, image, detection, time_s) or detection

    def _on_wrong_side(self, ellipse: Ellipse, image: Image) -> bool:
        across = ellipse.center_x_px / int(image.shape[1])
        return {"left": across > 0.55, "right": across < 0.45}.get(self._side, False)

    def _was_in_view_before(self, lock: Lock, found: Ellipse, time_s: float) -> bool:
        """Say whether this was in view beside our pupil, as a lamp, a screw or the other eye is."""
        if lock.scene is None:
            return False
        if time_s - lock.scene_s > _SCENE_TRUSTED_S and not _a_pair(lock.pupil, found):
            return False
        before = self._segmenter.measure(lock.scene, view_of(found, lock.scene), tries=1)
        return bool(
            before.ellipse and before.ellipse.like(found) and confidence_of(before) > LIKELY / 2
        )

    def _is_other_eye(self, lock: Lock, found: Ellipse, here: Detection, image: Image) -> bool:
        if self._other_eye and found.distance_px(self._other_eye) < found.distance_px(lock.pupil):
            return True
        # Our own eye is still in its place, only shut.
        shut = (here.eye_prob or 0) > SURE and (here.blink_prob or 0) > 0.5
        settled = lock.seen_s - lock.began_s > _SETTLED_S and lock.identity.usual > SURE - BETTER
        return (shut and settled and _a_pair(lock.pupil, found)) or self._on_wrong_side(
            found, image
        )


def _apart(one: Ellipse, other: Ellipse) -> bool:
    return one.distance_px(other) > _APART_DIAMETERS * max(one.major_px, other.major_px)


def _a_pair(one: Ellipse, other: Ellipse) -> bool:
    """Say whether these could be the two eyes of one face, which is never on its side by much."""
    level = abs(one.center_y_px - other.center_y_px) < abs(one.center_x_px - other.center_x_px)
    return level and _apart(one, other) and 0.6 < one.major_px / other.major_px < 1.67
