"""Separates conditions that alternate: the pupil still shows the trial before, at its own gain."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from appliance.analysis.common_drive import PupilFilter, generator
from appliance.analysis.trial_fit import CarryOver, TrialSet


def carry_over(
    sets: Mapping[str, TrialSet], filter_: PupilFilter, k: float
) -> dict[str, CarryOver]:
    """Fit all of a run's smoothed gains at once, and return what the others add to each."""
    names = list(sets)
    drives = [one.coarse(generator(one.smoothed_chance(), k)) for one in sets.values()]
    # shapes[i, j] is what condition j, at a gain of 1, adds to the mean pupil of condition i.
    shapes = np.zeros((len(names), len(names), len(drives[0])))
    spreads = []
    for row, (name, trials) in enumerate(sets.items()):
        own = trials.spread(filter_)
        for other, spread in trials.spreads_of(set(names) - {name}, filter_):
            own -= spread
            shapes[row, names.index(other)] = spread @ drives[names.index(other)]
        shapes[row, row] = own @ drives[row]
        spreads.append(own)
    shapes -= shapes.mean(-1, keepdims=True)
    own_shapes = np.einsum("iit->it", shapes)
    responses = np.array([one.response() for one in sets.values()])
    # Each gain is the slope on its own shape, so a condition's misfit stays out of the others'.
    overlaps = np.einsum("it,ijt->ij", own_shapes, shapes)
    gains = np.linalg.lstsq(overlaps, (own_shapes * responses).sum(1), rcond=None)[0]
    carried = gains @ shapes - gains[:, None] * own_shapes
    return {name: CarryOver(*pair) for name, *pair in zip(names, spreads, carried, strict=True)}
