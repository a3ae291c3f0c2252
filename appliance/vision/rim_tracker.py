"""Follows a pupil's rim from frame to frame, so that lids, hairs and stripes do not move its size.

Each frame is measured twice on the same rays. *Matching* finds how far each ray's remembered
profile has moved: that is precise, and ignores the rays that are disturbed, but its errors add up.
The *edge fit* needs no past, but whatever touches the rim pulls at it. So matching moves the
outline, at once and in full, and the edge fit anchors it: quickly while the rim is undisturbed, and
slowly while it is not. No past size enters the measured one.

The constants here and in `rim_memory` were chosen together, as docs/reference/vision.md describes.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from appliance.vision import conic, edge, matching, rays, rim_memory
from appliance.vision.kernel import PICTURES, Floats, copy, kernel, new, quantile, record
from appliance.vision.measurement import Ellipse
from appliance.vision.rays import RAYS
from appliance.vision.rim_memory import MEMORY, Memory, step_share
from appliance.vision.troubles import Signs
from appliance.vision.view import Image, View

State: TypeAlias = Any
_STATE = record(
    "State",
    outline=5,
    level=1,  # the pupil's grey level
    gain=1,  # the iris's level less the pupil's
    misfit=1,  # how badly the better templates usually match
    shape_variance=1,
    width=1,  # of the edge, in samples squared
    guess=5,  # the terms that would lead to the network's usual ellipse
    support=1,  # the share of the rim that has an edge on the outline now
    grade=1,  # the same, in the view that the memory was learnt from
    age_s=1,
)
Reading: TypeAlias = Any
_READING = record(
    "Reading",
    outline=5,
    matched=1,  # the share of the remembered rim that was found again
    moved=1,  # from the last outline, in radii
    grown=1,  # or shrunk, as a logarithm
    level=1,
    gain=1,
    misfit=1,
    size_variance=1,
    shape_variance=1,
    crossings=RAYS,  # where the outline crosses the profiles, in samples from their middle
    clear=RAYS,
    likeness=RAYS,
)

# Matching.
_MOST_READINGS = 4
_SETTLED = 0.8  # samples; after a longer move the rays are read again
_MATCH_ERROR_PX = 0.03
_MATCH_TOLERANCE = 0.002
_USUAL_MISFIT_S = 1.0
_LEVELS_S = 1.0
# The shape stays as it was, but for these standard deviations, in terms. That is what lets an arc
# give the size, while a turning eye can still flatten the pupil.
_FIRST_SHAPE_ERROR = 0.01
_SHAPE_PER_MOVE = 0.15
_SHAPE_PER_GROWTH = 0.1
_SHAPE_PER_ROOT_S = 0.003
_FREE = 1e3
# The edge fit.
_SETTLING_FITS = 6
_EDGE_TOLERANCE = 0.08  # in terms; real pupils are not ellipses, and less gives several best fits
_GUESS_LEEWAY = 5.0  # the network's ellipse counts only where the edges say little
_GUESS_S = 0.2
_GUESS_REACH = 0.35  # radii; a guess that is further off is of something else
_SHARP_WIDTH = 2.0  # samples squared, on the shortest rays
_STRICTNESS = 3.0
_WIDTH_S = 0.1
# The memory is outdated by a move of so many radii, by so much growth, or by a better view.
_OUTDATING_MOVE = 0.18
_OUTDATING_GROWTH = 0.6
_BETTER_VIEW = 0.02
_MUCH_BETTER_VIEW = 0.1
_GRADE_S = 30.0
# The anchor's time constants, and the unrest at which it goes from one to the other.
_ANCHOR_S = 0.015
_DISTURBED_ANCHOR_S = 10.0
_DISTURBED = 0.1
_UNEVEN_LIGHT = 0.06
_POORER_VIEW = 0.03


@kernel("Tuple((V, M, V, f8))(State, V, V, V)")
def _fit_edges(
    state: State, outline: Floats, places: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats, float]:
    leeway = np.empty(5)
    for i in range(5):
        leeway[i] = _GUESS_LEEWAY * edge.GUESS_ERROR[i]
    return conic.fit_terms(
        outline, places, weights, state.guess, leeway, edge.LEAST_ERROR_PX, _EDGE_TOLERANCE, 2
    )


@kernel("f8(State)")
def _strictness(state: State) -> float:
    """Return how much grey level counts in placing an edge. A broad one has no steepest point."""
    width = state.width * (rays.SHORTEST_STEP / rays.step_of(state.outline)) ** 2
    return float(_STRICTNESS * min(1.0, max(0.0, width - _SHARP_WIDTH)))


@kernel("b1(State, Memory, Reading, M, i8, f8)")
def _match(
    state: State, memory: Memory, reading: Reading, profiles: Floats, search: int, elapsed_s: float
) -> bool:
    """Move the reading's outline to where the templates match. Say whether it has settled."""
    outline, polarity = reading.outline, math.copysign(1, state.gain)
    trust = rim_memory.trust(memory, reading.clear)
    shifts, gains, levels, misfits = matching.match(profiles, memory.templates, polarity, search)
    likeness, gain, misfit = matching.likenesses(gains, misfits, trust, state.misfit)
    moved, grown = conic.change_between(state.outline, outline)
    variance = state.shape_variance + _SHAPE_PER_ROOT_S**2 * elapsed_s
    variance += (_SHAPE_PER_MOVE * moved) ** 2 + (_SHAPE_PER_GROWTH * grown) ** 2
    leeway, weights = np.full(5, _FREE), np.empty(RAYS)
    leeway[1] = leeway[2] = math.sqrt(variance)
    for k in range(RAYS):
        shifts[k] += memory.crossing[k]
        weights[k] = trust[k] * likeness[k]
    same_shape = conic.terms_towards(outline, state.outline)
    terms, covariance, _, support = conic.fit_terms(
        outline, shifts, weights, same_shape, leeway, _MATCH_ERROR_PX, _MATCH_TOLERANCE, 3
    )
    if support == 0 or gain * polarity <= 0:
        reading.matched = 0.0
        return True
    copy(reading.crossings, conic.places_of(outline, terms))
    copy(reading.likeness, likeness)
    copy(outline, conic.changed(outline, terms))
    reading.matched = support * reading.clear.sum() / trust.sum()
    reading.level, reading.gain = quantile(levels, trust, conic.USED, 0.5), gain
    reading.misfit, reading.size_variance = misfit, covariance[0, 0]
    reading.shape_variance = (covariance[1, 1] + covariance[2, 2]) / 2
    reading.moved, reading.grown = conic.change_between(state.outline, outline)
    return conic.reach(terms) < _SETTLED * rays.step_of(outline)


_READ = "Tuple((M, UniTuple(f8, 6)))(State, Memory, Reading, {}, V, {}, f8, f8, f8, f8)"


@kernel(*(_READ.format(picture, PICTURES[0]) for picture in PICTURES))
def _read(
    state: State,
    memory: Memory,
    reading: Reading,
    image: Image,
    start: Floats,
    opening: Image,
    x_px: float,
    y_px: float,
    side_px: float,
    elapsed_s: float,
) -> tuple[Floats, tuple[float, ...]]:
    """Fill in a reading. Return its profiles, and the figures of a `Match`."""
    rows, columns = image.shape
    copy(reading.outline, start)
    copy(reading.clear, rays.clear_of_lids(opening, x_px, y_px, side_px, start, rows, columns))
    profiles, search = rays.read_profiles(image, start), matching.SEARCH
    for _ in range(_MOST_READINGS - 1):
        if _match(state, memory, reading, profiles, search, elapsed_s):
            break
        profiles, search = rays.read_profiles(image, reading.outline), 1
    else:
        _match(state, memory, reading, profiles, search, elapsed_s)
    in_view = rays.share_in_view(opening, x_px, y_px, side_px, reading.outline, rows, columns)
    relit = (abs(reading.level - state.level) + abs(reading.gain - state.gain)) / abs(state.gain)
    return profiles, (reading.matched, reading.moved, reading.grown, in_view, relit, reading.gain)


@kernel("V(State, Memory, V, V, f8)")
def _anchor(state: State, memory: Memory, outline: Floats, clear: Floats, pull: float) -> Floats:
    """Return the outline, moved by the share `pull` towards the remembered edges."""
    counts, unknown = np.empty(RAYS), 0.0
    for k in range(RAYS):
        counts[k] = memory.weight[k] * memory.fresh[k]
        unknown += (counts[k] + clear[k] < rays.CLEAR) / RAYS
    terms, covariance, agreement, support = _fit_edges(state, outline, memory.place, counts)
    if support > 0:
        copy(memory.agreement, agreement)
        terms = conic.towards_round(outline, terms, covariance, unknown)
    for i in range(5):
        terms[i] *= pull
        state.guess[i] -= terms[i]
    rim_memory.move_outline(memory, conic.places_of(outline, terms))
    return conic.changed(outline, terms)


@kernel("UniTuple(f8, 14)(State, Memory, Reading, M, V, f8)")
def _take(
    state: State,
    memory: Memory,
    reading: Reading,
    profiles: Floats,
    guess: Floats,
    elapsed_s: float,
) -> tuple[float, ...]:
    """Move to a reading, learn from it, and anchor the outline. Return the `Signs`."""
    outline, clear = reading.outline, reading.clear
    places, weights, pupil_level, rise, width = rays.find_edges(profiles, clear, _strictness(state))
    shifts, counts = np.empty(RAYS), np.empty(RAYS)
    for k in range(RAYS):
        places[k] -= reading.crossings[k]
        shifts[k], counts[k] = reading.crossings[k] - memory.crossing[k], weights[k] * clear[k]
    state.support = _fit_edges(state, outline, places, counts)[3]
    turned = (reading.moved / _OUTDATING_MOVE) ** 1.5 + (reading.grown / _OUTDATING_GROWTH) ** 1.5
    bettered = (state.support - state.grade - _BETTER_VIEW) / _MUCH_BETTER_VIEW
    outdated = max(1 - math.exp(-turned), min(1.0, bettered))

    seen, step = (
        matching.as_templates(profiles, shifts, reading.level, reading.gain),
        rays.step_of(outline),
    )
    unchanged, changes, lifts = rim_memory.compare(memory, seen, reading.likeness, clear, elapsed_s)
    disturbed, hidden, crossed, crossings, uneven = rim_memory.disturbances(
        memory, unchanged, clear, changes, lifts
    )
    rim_memory.learn(memory, seen, places, weights, unchanged, clear, step, outdated, elapsed_s)

    # What comes slowly is learnt as it comes, and shows only as a poorer view than there was.
    poorer = (max(0.0, 1 - state.support / (state.grade + 1e-9)) / _POORER_VIEW) ** 2
    unrest = (disturbed / _DISTURBED) ** 2 + (uneven / _UNEVEN_LIGHT) ** 2 + poorer
    calm, to_guess = 1 / (1 + unrest**2), conic.terms_towards(outline, guess)
    if conic.reach(to_guess) < _GUESS_REACH:
        rate = max(outdated, calm * step_share(elapsed_s, _GUESS_S))
        for i in range(5):
            state.guess[i] += rate * (to_guess[i] - state.guess[i])
    # At first the anchor is quick, since the first frame may have been disturbed too.
    state.age_s += elapsed_s
    slowest = step_share(elapsed_s, min(_DISTURBED_ANCHOR_S, state.age_s / 2 * (1 + poorer)))
    pull = max(outdated, slowest, calm * step_share(elapsed_s, _ANCHOR_S))
    anchored = _anchor(state, memory, outline, clear, pull)

    radius_px = rays.radius_px(anchored)
    moved_x, moved_y = anchored[0] - state.outline[0], anchored[1] - state.outline[1]
    changed = conic.terms_towards(state.outline, anchored)
    copy(state.outline, anchored)
    # Matching cannot tell a template's scale from its gain, so the picture's levels hold it.
    rate = step_share(elapsed_s, _LEVELS_S) * (rise * reading.gain > 0)
    gain_before = state.gain
    state.level = reading.level + rate * (pupil_level - reading.level)
    state.gain = reading.gain + rate * (rise - reading.gain)
    rim_memory.rescale(
        memory, reading.gain / state.gain, (reading.level - state.level) / state.gain
    )
    state.shape_variance = reading.shape_variance
    state.grade += max(outdated, step_share(elapsed_s, _GRADE_S)) * (state.support - state.grade)
    state.width += step_share(elapsed_s, _WIDTH_S) * (width - state.width)
    rate = step_share(elapsed_s, _USUAL_MISFIT_S) if state.age_s > elapsed_s else 1.0
    state.misfit += rate * (reading.misfit - state.misfit)
    return (
        disturbed,
        hidden,
        crossed,
        crossings,
        uneven,
        math.sqrt(max(0.0, state.width)) * step,
        math.sqrt(reading.size_variance + reading.shape_variance) / 2,
        rays.major_px(anchored) / rays.major_px(outline) - 1,
        moved_x / radius_px,
        moved_y / radius_px,
        changed[1],
        changed[2],
        math.log(abs(state.gain / gain_before)),
        uneven * abs(state.gain),
    )


class Match(NamedTuple):
    """How well the remembered rim was found in a frame."""

    matched: float
    """The share of the remembered rim that was found again."""
    moved: float
    """How far the pupil has moved, in radii."""
    grown: float
    """How much it has grown or shrunk, as a logarithm."""
    in_view: float
    """The share of its area that lies between the lids."""
    relit: float
    """How much the levels of pupil and iris have changed, as a share of their contrast."""
    gain: float
    """The iris's grey level less the pupil's."""
    profiles: Floats
    reading: Reading


class RimTracker:
    """One pupil's outline, and the memory of its rim. With a `grade` of 0, it found no rim."""

    def __init__(self, image: Image, guess: Ellipse, opening: Image, view: View) -> None:
        state, memory = self._state, self._memory = new(_STATE), new(MEMORY)
        first = outline = edge.as_outline(guess)
        for left in reversed(range(_SETTLING_FITS)):
            state["outline"], state["guess"] = outline, conic.terms_towards(outline, first)
            clear = edge.clear_of_lids(image, outline, opening, view)
            profiles = rays.read_profiles(image, outline)
            places, weights, level, gain, state["width"] = rays.find_edges(
                profiles, clear, _strictness(state)
            )
            weights *= clear
            terms, covariance, agreement, support = _fit_edges(state, outline, places, weights)
            if left and support:
                terms = conic.towards_round(outline, terms, covariance, 1 - float(clear.mean()))
                outline = conic.changed(outline, terms)
        state["level"], state["gain"], state["misfit"] = level, gain or 1, 1
        state["shape_variance"] = _FIRST_SHAPE_ERROR**2
        state["grade"] = state["support"] = support
        memory["templates"], memory["fresh"] = (profiles - level) / state["gain"], 1
        memory["place"], memory["weight"], memory["agreement"] = places, weights, agreement
        variance = covariance[0, 0] + (covariance[1, 1] + covariance[2, 2]) / 2
        error = math.sqrt(variance) / 2 if support else edge.GUESS_ERROR[0] / 2
        blur = math.sqrt(max(0.0, state["width"])) * rays.step_of(outline)
        self.signs = Signs(0, 0, 0, 0, 0, blur, error)
        self._outline: Floats = state["outline"]

    @property
    def ellipse(self) -> Ellipse:
        return edge.as_ellipse(self._outline)

    @property
    def support(self) -> float:
        """The share of the rim that has an edge on the outline in the latest frame."""
        return float(self._state["support"])

    @property
    def levels(self) -> tuple[float, float]:
        """The pupil's grey level, and the iris's less that."""
        return float(self._state["level"]), float(self._state["gain"])

    @property
    def grade(self) -> float:
        """The `support` of the view that the memory was learnt from."""
        return float(self._state["grade"])

    def read(
        self, image: Image, start: Ellipse | None, opening: Image, view: View, elapsed_s: float
    ) -> Match:
        """Match the rim, beginning at `start` or else where it was. This changes nothing."""
        reading, outline = new(_READING), edge.as_outline(start) if start else self._outline
        place = view.center_x_px, view.center_y_px, view.side_px
        profiles, figures = _read(
            self._state, self._memory, reading, image, outline, opening, *place, elapsed_s
        )
        return Match._make((*figures, profiles, reading))

    def take(self, match: Match, guess: Ellipse | None, elapsed_s: float) -> None:
        """Move to a match and learn from it. `guess` is the network's ellipse."""
        guessed = edge.as_outline(guess) if guess else self._outline
        self.signs = Signs._make(
            _take(self._state, self._memory, match.reading, match.profiles, guessed, elapsed_s)
        )
