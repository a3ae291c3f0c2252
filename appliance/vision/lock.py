"""One pupil that is being followed: it is matched in each frame, and found again if it is lost."""

from __future__ import annotations

import math
from dataclasses import replace

from appliance.core.troubles import STRIPES
from appliance.vision.blob import Blob
from appliance.vision.identity import (
    BETTER,
    LIKELY,
    OVERRUN,
    SAME_THING_S,
    SHUT,
    SURE,
    Identity,
    most_growth,
)
from appliance.vision.measurement import Detection, Ellipse
from appliance.vision.network import Maps
from appliance.vision.rim_tracker import Match, RimTracker
from appliance.vision.segmenter import (
    Segmenter,
    chance_of_blink,
    confidence_from,
    corrected_for_blur,
    ramp,
    view_of,
)
from appliance.vision.troubles import TroubleWatch
from appliance.vision.view import Image, View
from appliance.vision.zoom import ZoomWatch

DOUBT_S = 1.0  # unsure for this long, the follower searches for something better

# Shares of the remembered rim that are found again.
_LEAST_MATCHED, _SURELY_MATCHED, _WELL_MATCHED = 0.25, 0.4, 0.6
_LEAST_IN_VIEW = 0.5  # with less of the pupil in view, nothing is learnt from the frame
_VOUCH_S = 2.0  # how long a matched rim can overrule a network that sees no eye
_VOUCHED = 0.8  # the confidence that it then gives
_WORST_ERROR = 0.02  # stripes stronger than the pupil make a size less sure than this
_LONGEST_STEP_S = 0.2  # a gap counts for no more than this in what is learnt

_LARGEST_JUMP = 0.55  # a logarithm; between two frames, if it keeps its place and its look
_SAME_LEVELS = 0.25  # of the contrast
_SAME_PLACE = 0.3  # radii
# A rim that cannot be matched is learnt anew, if it is nearly as good as the old one was.
_POORER, _POORER_PER_S = 0.15, 0.3
_AGREED = 0.28  # how far the network's ellipse can be from the tracker's, in place plus size
_LEAST_SUPPORT = 0.12  # with less of an edge, the tracker has slipped off the rim
_LEAP = 0.1  # a change of size, as a logarithm, that needs twice as much of an edge
_BETTER_RIM = 0.05
_NEW_RIM_ERROR = 0.01  # by about so much, two memories of one rim differ in size
_WIDEST_FIT = 1.25  # of the pupil that was found; a wider fit has slid to the edge of the iris
_CLEAR = 0.95  # of the pupil in view
_CROSSED = 0.15  # with so much of the rim crossed as the pupil is lost, something slid over it
_SCENE_S = 0.5  # a pupil is followed this long before its scene is kept, and between renewals


class Lock:
    """Measures one pupil from frame to frame, and refuses what cannot be that pupil.

    `pupil` is as last seen, at `seen_s`. `confidence` is the network's, in the latest frame.
    """

    def __init__(self, pupil: Ellipse, detection: Detection, time_s: float) -> None:
        self.pupil, self.began_s, self.seen_s = pupil, time_s, time_s
        self.identity = Identity(pupil.major_px, detection, time_s)
        self.confidence = detection.confidence or 0.0
        self.doubt_s = time_s + (DOUBT_S if self.confidence >= SURE else 0)
        """When to search for something better, unless a sure detection comes first."""
        self.scene: Image | None = None
        """A recent picture in which the pupil was surely seen."""
        self.scene_s = -math.inf
        self._lost_by = ""
        # When the latest run of other likely detections began, and its last.
        self._rival_s = self._rival_seen_s = -math.inf
        self._vouched_s = self._looked_s = time_s
        self._tracker: RimTracker | None = None
        self._troubles, self._zoom = TroubleWatch(), ZoomWatch()

    @property
    def lost(self) -> bool:
        """Whether the latest frame did not show the pupil."""
        return self.seen_s < self._looked_s

    def measure(self, segmenter: Segmenter, image: Image, time_s: float) -> Detection:
        """Measure the pupil in the next frame. If it is not there, the confidence is 0."""
        view = view_of(self.pupil, image)
        maps, blobs = segmenter.segment(image, view)
        blob = blobs[0] if blobs else None
        here = self._match(image, view, maps, blob, time_s)
        if here is None or (blob and not _agree(self.pupil, blob.ellipse)):
            fresh = segmenter.measure(image, view, seen=(maps, blobs)) if blob else None
            if fresh and self.could_be(fresh, time_s):
                here = self.relearn_rim(segmenter, image, fresh, time_s, here is not None) or here
            elif here is None:
                here = fresh and replace(fresh, confidence=0.0)
        self._looked_s = time_s
        if here is None or self.lost:
            self.confidence = 0.0
            shut = maps.blink_prob > 0.5 and maps.eye_prob > 0.5
            self._lost_by = SHUT if shut else self._lost_by
            self._troubles.lost(time_s - self.seen_s, shut, self.identity.is_covered(time_s))
            here = here or Detection(None, maps.eye_prob, maps.blink_prob, 0.0, 0.0)
            return replace(here, confidence=0.0, trouble=self._troubles.trouble)
        if time_s - max(self.scene_s, self.began_s) >= _SCENE_S and self.confidence >= SURE:
            self.scene, self.scene_s = image.copy(), time_s
        return here

    def could_be(self, detection: Detection, time_s: float) -> bool:
        """Say whether a detection could be this pupil, and is not its iris, a glint or a paw."""
        confidence, lost_s = detection.confidence or 0, time_s - self.seen_s
        if detection.ellipse is None or confidence < LIKELY:
            return False
        best = self.identity.best
        if confidence >= max(SURE, best + BETTER):  # the lock itself was the mistake
            return True
        if self.identity.is_too_faint(detection.contrast, confidence, time_s):
            return False
        if not self.lost or time_s - self._rival_seen_s > SAME_THING_S:
            self._rival_s = time_s
        self._rival_seen_s = time_s
        if not self.identity.allows(detection, time_s, lost_s, self._lost_by):
            return False
        if (detection.visible_fraction or 0) >= _CLEAR or confidence >= best - BETTER:
            return True
        # What hid the pupil may still be leaving, and the old rim will then match again.
        if lost_s < _VOUCH_S:
            return not (self.lost and self._troubles.trouble)
        return time_s - self._rival_s > SAME_THING_S

    def relearn_rim(
        self,
        segmenter: Segmenter,
        image: Image,
        found: Detection,
        time_s: float,
        matched: bool = False,
    ) -> Detection | None:
        """Start a new memory of the rim at `found`, unless the old one is the better."""
        assert found.ellipse
        view, widest_px = view_of(found.ellipse, image), _WIDEST_FIT * found.ellipse.major_px
        maps, blobs = segmenter.segment(image, view)
        guess = blobs[0].ellipse if blobs and blobs[0].ellipse.like(found.ellipse) else None
        if guess and guess.major_px > widest_px:
            guess = None
        new, old = RimTracker(image, guess or found.ellipse, maps.opening, view), self._tracker
        if old and (matched or self.pupil.like(found.ellipse)):
            poorer = _POORER + _POORER_PER_S * (time_s - self.seen_s)
            if new.grade < (old.support + _BETTER_RIM if matched else old.grade - poorer):
                return None
        # A rim too faint to follow is measured afresh in each frame.
        held = new.grade and corrected_for_blur(new.ellipse, found.contrast).major_px < widest_px
        self._tracker = new if held else None
        ellipse = corrected_for_blur(new.ellipse, found.contrast) if held else found.ellipse
        self.identity.contrast, levels = found.contrast, (found.level, found.contrast)
        self.identity.note_size(ellipse.major_px, levels, found.confidence or 0, time_s)
        # Nothing shows that the pupil itself made this change, so it counts as error.
        jump = math.log(ellipse.major_px / self.pupil.major_px)
        if time_s == self.began_s or time_s - self.seen_s > _LONGEST_STEP_S:
            jump = _NEW_RIM_ERROR
        self._follow(ellipse, found.confidence or 0, time_s)
        self._troubles.seen(new.signs._replace(anchored=jump), 0.0)
        return self._with_troubles(replace(found, ellipse=ellipse))

    def _match(
        self, image: Image, view: View, maps: Maps, blob: Blob | None, time_s: float
    ) -> Detection | None:
        if (tracker := self._tracker) is None:
            return None
        elapsed_s = max(1e-6, time_s - self.seen_s)
        match = tracker.read(image, None, maps.opening, view, elapsed_s)
        if blob and match.matched < _WELL_MATCHED:
            # The eye may have jumped further than the rays reach.
            other = tracker.read(image, blob.ellipse, maps.opening, view, elapsed_s)
            if self._plausible(other, elapsed_s) and other.matched > 1.2 * match.matched:
                match = other
        known, sure = self.identity, maps.eye_prob * blob.certainty if blob else 0.0
        if not self._plausible(match, elapsed_s) or known.is_too_faint(match.gain, sure, time_s):
            return None
        visible = match.in_view
        # A rim that is found again is no blink, and an eye, whatever else the network sees.
        plain = ramp(match.matched, _LEAST_MATCHED, _SURELY_MATCHED) * ramp(visible, 0.6, 0.68)
        vouched = plain if time_s - self._vouched_s < _VOUCH_S else 0.0
        blink_prob = chance_of_blink(maps, vouched)
        if visible < _LEAST_IN_VIEW or blink_prob > 0.5:
            return None
        elapsed_s = min(elapsed_s, _LONGEST_STEP_S)
        tracker.take(match, blob.ellipse if blob else None, elapsed_s)
        ellipse = corrected_for_blur(tracker.ellipse, known.contrast)
        self._troubles.seen(tracker.signs, elapsed_s, self._zoom.step(image, ellipse, time_s))
        certainty = blob.certainty if blob and blob.ellipse.like(ellipse) else 0.0
        confidence = confidence_from(maps.eye_prob * (1 - blink_prob), certainty, tracker.support)
        size_px = ellipse.major_px
        if match.grown > _LEAP and tracker.support < 2 * _LEAST_SUPPORT:
            return None
        if blob and _agree(ellipse, blob.ellipse):
            known.note_size(size_px, tracker.levels, confidence, time_s)
        elif tracker.support < _LEAST_SUPPORT or not known.size_is_possible(size_px, time_s):
            return None
        if self._troubles.newly_crossed > _CROSSED:
            self._lost_by = OVERRUN
        elif certainty or self._lost_by == SHUT:
            self._lost_by = ""
        self._follow(ellipse, confidence, time_s)
        eye_prob, confidence = max(maps.eye_prob, vouched), max(confidence, _VOUCHED * vouched)
        here = Detection(ellipse, eye_prob, blink_prob, visible, confidence, known.contrast)
        return self._with_troubles(here)

    def _with_troubles(self, here: Detection) -> Detection:
        here.error, here.trouble = self._troubles.error, self._troubles.trouble
        if here.trouble == STRIPES and here.error > _WORST_ERROR:
            here.confidence = 0.0
        return here

    def _plausible(self, match: Match, elapsed_s: float) -> bool:
        # The rim of what has slid over the pupil matches too, so only `could_be` can let that in.
        if match.grown < most_growth(0 if self._lost_by == OVERRUN and self.lost else elapsed_s):
            return match.matched > _LEAST_MATCHED
        same = match.moved < _SAME_PLACE and match.relit < _SAME_LEVELS and not self.lost
        return same and match.matched > _WELL_MATCHED and match.grown < _LARGEST_JUMP

    def _follow(self, pupil: Ellipse, confidence: float, time_s: float) -> None:
        self.identity.note_confidence(confidence, min(0.1, max(0.0, time_s - self.seen_s)))
        self.pupil, self.confidence, self.seen_s = pupil, confidence, time_s
        if confidence >= LIKELY:
            self._vouched_s = time_s
        if confidence >= SURE:
            self.doubt_s = time_s + DOUBT_S


def _agree(ellipse: Ellipse, guess: Ellipse) -> bool:
    apart = guess.distance_px(ellipse) / ellipse.major_px
    return apart + abs(math.log(guess.major_px / ellipse.major_px)) < _AGREED
