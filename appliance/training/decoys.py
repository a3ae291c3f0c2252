"""Finds what a model mistakes for a pupil in its training pictures, to train on those places."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from appliance.training.examples import Example
from appliance.training.spoil import find_disc
from appliance.vision.look import Looker
from appliance.vision.measurement import Ellipse
from appliance.vision.network import Network
from appliance.vision.search import search, tiles

_TEMPTING = 0.12


def find_decoys(model: bytes, examples: Iterable[Example]) -> list[Example]:
    """Return the examples again, aimed at each thing that `model` wrongly took for the pupil."""
    looker, decoys = Looker(Network(model)), []
    for example in examples:
        truth = find_disc(example.pupil)
        pupil = truth and Ellipse(truth.x_px, truth.y_px, *(2 * truth.radius_px,) * 2, 0)
        for seen in search(looker, example.image, tiles(example.image), 4):
            found = seen.ellipse
            if found and (seen.confidence or 0) > _TEMPTING and not (pupil and found.like(pupil)):
                aim = (found.center_x_px, found.center_y_px)
                decoys.append(
                    replace(example, center_px=aim, diameter_px=found.major_px, decoy=True)
                )
    return decoys
