"""What the tracker remembers of each ray, and when it learns something new.

A ray that looks as it did teaches the memory. One that does not is being disturbed, and the
memory stands in for it, until the eye turns or a better edge shows there.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from appliance.vision.conic import USED
from appliance.vision.kernel import Floats, kernel, quantile, record
from appliance.vision.matching import BETTER_PART
from appliance.vision.rays import CLEAR, RAYS, SAMPLES

Memory: TypeAlias = Any
MEMORY = record(
    "Memory",
    templates=(SAMPLES, RAYS),
    crossing=RAYS,  # where the outline crosses the template, in samples from its middle
    place=RAYS,  # where the edge lies, in samples from the outline
    weight=RAYS,  # how like the pupil's edge it is
    agreement=RAYS,  # how well it agrees with the other rays on one ellipse
    fresh=RAYS,  # 1 while the ray looks as remembered, fading while it does not
    age_s=RAYS,  # how long it has looked so
    change=RAYS,  # how far it usually is from its template, squared
)

# Changes in a template are root mean squares, as shares of the contrast between pupil and iris.
_ENDS = 5  # samples at each end of a ray that are too far from the rim to matter
_LEAST_CHANGE = 0.01  # video compression alone changes a template by this much
_CHANGE_LIMIT = 8.0  # a ray is disturbed at this many times its usual squared change
_PLAIN_CHANGE = 0.07  # a change that a person would see
_GAIN_BY_LIGHT = 0.2  # a change of contrast that flicker can explain
# How quickly the memory follows a ray's change, its template, and its edge's weight and place.
_CHANGE_S = 1.0
_TEMPLATE_S = 0.7
_WEIGHT_S = 0.06
_PLACE_S = 0.01
_FADE_S = 30.0  # how long the memory stands in for a disturbed ray
_STALE = 0.3  # less fresh than this, it gives way to whatever is there
_BETTER = 0.1  # or earlier, to an edge whose weight is higher by this much
_ON_OUTLINE = 0.03  # radii; an edge this far from the outline counts half
_PROVEN_S = 0.3  # a new template may be of a passing thing, so it counts little until it has lasted
_LEAST_TRUST = 0.15


@kernel("f8(f8, f8)")
def step_share(elapsed_s: float, time_constant_s: float) -> float:
    """Return the share of the way that a running mean goes in this time."""
    return 1 - math.exp(-elapsed_s / time_constant_s)


@kernel("V(Memory, V)")
def trust(memory: Memory, clear: Floats) -> Floats:
    """Return how much each ray counts in following the pupil, from 0 to 1."""
    weights = np.empty(RAYS)
    for k in range(RAYS):
        proven = min(1.0, _LEAST_TRUST + memory.age_s[k] / _PROVEN_S)
        weights[k] = memory.weight[k] * max(_LEAST_TRUST, memory.agreement[k]) * clear[k] * proven
    usual = quantile(weights, weights, 1e-3, 0.75) + 1e-9
    for k in range(RAYS):
        weights[k] = min(1.0, weights[k] / usual)
    return weights


@kernel("Tuple((V, V, V))(Memory, M, V, V, f8)")
def compare(
    memory: Memory, seen: Floats, likeness: Floats, clear: Floats, elapsed_s: float
) -> tuple[Floats, Floats, Floats]:
    """Compare whole rays, so that a lid or a hair is noticed before it reaches the rim.

    Return for each ray whether it is unchanged, from 0 to 1; its squared change in form; and its
    change in level, which is only the light's.
    """
    olds, news, old_olds = np.zeros(RAYS), np.zeros(RAYS), np.zeros(RAYS)
    old_news, new_news, templates = np.zeros(RAYS), np.zeros(RAYS), memory.templates
    for j in range(_ENDS, SAMPLES - _ENDS):
        for k in range(RAYS):
            olds[k] += templates[j, k]
            news[k] += seen[j, k]
            old_olds[k] += templates[j, k] ** 2
            old_news[k] += templates[j, k] * seen[j, k]
            new_news[k] += seen[j, k] ** 2
    changes, lifts, weights = np.empty(RAYS), np.empty(RAYS), np.empty(RAYS)
    count = SAMPLES - 2 * _ENDS
    for k in range(RAYS):
        old, new = olds[k] / count, news[k] / count
        old_variance, new_variance = old_olds[k] / count - old**2, new_news[k] / count - new**2
        covariance = old_news[k] / count - old * new
        gain = min(1 + _GAIN_BY_LIGHT, max(1 - _GAIN_BY_LIGHT, covariance / (old_variance + 1e-9)))
        changes[k] = new_variance - 2 * gain * covariance + gain**2 * old_variance
        lifts[k], weights[k] = new - old, clear[k] * memory.weight[k]
    usual = max(quantile(changes, weights, USED, BETTER_PART), _LEAST_CHANGE**2)
    unchanged, rate = np.empty(RAYS), step_share(elapsed_s, _CHANGE_S)
    for k in range(RAYS):
        own = max(usual, memory.change[k])
        steady = 1 / (1 + (changes[k] / (_CHANGE_LIMIT * own)) ** 4)
        unchanged[k] = clear[k] * steady * min(1.0, 3 * likeness[k])
        memory.change[k] += rate * unchanged[k] * (min(changes[k], 1.5 * own) - memory.change[k])
    return unchanged, changes, lifts


@kernel("UniTuple(f8, 5)(Memory, V, V, V, V)")
def disturbances(
    memory: Memory, unchanged: Floats, clear: Floats, changes: Floats, lifts: Floats
) -> tuple[float, float, float, float, float]:
    """Sum up what `compare` found around the rim.

    Return the share of it that is disturbed, under a lid, and plainly crossed by something; the
    number of separate crossings; and how uneven the light's change is.
    """
    total = lit = 1e-9
    disturbed = hidden = crossed = crossings = lift = lift_squares = 0.0
    before = changes[RAYS - 1] > _PLAIN_CHANGE**2 and unchanged[RAYS - 1] < USED
    for k in range(RAYS):
        counts = memory.weight[k] * memory.fresh[k]
        plain = changes[k] > _PLAIN_CHANGE**2 and unchanged[k] < USED
        total += counts
        disturbed += counts * (1 - unchanged[k]) ** 2
        hidden += counts * (clear[k] < CLEAR)
        crossed += counts * clear[k] * plain
        crossings += plain and not before
        before = plain
        lit += counts * unchanged[k]
        lift += counts * unchanged[k] * lifts[k]
        lift_squares += counts * unchanged[k] * lifts[k] ** 2
    uneven = math.sqrt(max(0.0, lift_squares / lit - (lift / lit) ** 2))
    return disturbed / total, hidden / total, crossed / total, crossings, uneven


@kernel("void(Memory, M, V, V, V, V, f8, f8, f8)")
def learn(
    memory: Memory,
    seen: Floats,
    places: Floats,
    weights: Floats,
    unchanged: Floats,
    clear: Floats,
    step: float,
    outdated: float,
    elapsed_s: float,
) -> None:
    """Take in this frame's templates and edges.

    `outdated` is the share of the memory that no longer holds, as after a saccade.
    """
    template_rate, place_rate = step_share(elapsed_s, _TEMPLATE_S), step_share(elapsed_s, _PLACE_S)
    weight_rate, fading = step_share(elapsed_s, _WEIGHT_S), step_share(elapsed_s, _FADE_S)
    rates, templates = np.empty(RAYS), memory.templates
    for k in range(RAYS):
        sure, least = unchanged[k] ** 2, outdated * clear[k]
        fresh = memory.fresh[k] * (1 - outdated) * (1 - clear[k] * fading)
        memory.fresh[k] = fresh + sure * (1 - fresh)
        memory.age_s[k] += unchanged[k] * elapsed_s
        memory.place[k] += max(least, sure * place_rate) * (places[k] - memory.place[k])
        memory.weight[k] += max(least, sure * weight_rate) * (weights[k] - memory.weight[k])
        rates[k] = max(least, sure * max(template_rate, elapsed_s / (memory.age_s[k] + elapsed_s)))

        offered = weights[k] * clear[k] / (1 + (places[k] * step / _ON_OUTLINE) ** 2)
        held = memory.weight[k] / (1 + (memory.place[k] * step / _ON_OUTLINE) ** 2)
        better = offered > held * memory.fresh[k] + _BETTER or memory.fresh[k] < _STALE
        if better and unchanged[k] < 0.5 and clear[k] > CLEAR:
            memory.place[k], memory.weight[k] = places[k], weights[k] * clear[k]
            memory.fresh[k], memory.age_s[k], rates[k] = 1.0, 0.0, 1.0
    for j in range(SAMPLES):
        for k in range(RAYS):
            templates[j, k] += rates[k] * (seen[j, k] - templates[j, k])


@kernel("void(Memory, f8, f8)")
def rescale(memory: Memory, factor: float, offset: float) -> None:
    """Multiply every template by `factor`, and add `offset`."""
    templates = memory.templates
    for j in range(SAMPLES):
        for k in range(RAYS):
            templates[j, k] = factor * templates[j, k] + offset


@kernel("void(Memory, V)")
def move_outline(memory: Memory, moves: Floats) -> None:
    """Note that the outline was corrected by so many samples outwards on each ray."""
    templates = memory.templates
    for k in range(RAYS):
        memory.place[k] -= moves[k]
        memory.crossing[k] += min(SAMPLES, max(-SAMPLES, moves[k]))
        # A template is only ever moved by whole samples, which does not blur it.
        while memory.crossing[k] > 0.7:
            memory.crossing[k] -= 1
            for j in range(SAMPLES - 1):
                templates[j, k] = templates[j + 1, k]
        while memory.crossing[k] < -0.7:
            memory.crossing[k] += 1
            for j in range(SAMPLES - 1, 0, -1):
                templates[j, k] = templates[j - 1, k]
