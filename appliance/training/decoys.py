"""Uses a model on its own training pictures: to find what misleads it, and wrong labels."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from appliance.training.examples import Example
from appliance.training.patch import find_disc
from appliance.vision.edge import refine
from appliance.vision.measurement import Ellipse
from appliance.vision.network import Network
from appliance.vision.search import search, tiles
from appliance.vision.segmenter import Segmenter
from appliance.vision.view import Image, View

_TEMPTING = 0.12


def find_decoys(model: bytes, examples: Iterable[Example]) -> list[Example]:
    """Return the examples again, aimed at each thing that `model` wrongly took for the pupil."""
    segmenter, decoys = Segmenter(Network(model)), []
    for example in examples:
        truth = find_disc(example.pupil)
        pupil = truth and Ellipse(truth.x_px, truth.y_px, *(2 * truth.radius_px,) * 2, 0)
        for seen in search(segmenter, example.image, tiles(example.image), 4):
            found = seen.ellipse
            if found and (seen.confidence or 0) > _TEMPTING and not (pupil and found.like(pupil)):
                aim = (found.center_x_px, found.center_y_px)
                decoys.append(
                    replace(example, center_px=aim, diameter_px=found.major_px, decoy=True)
                )
    return decoys


def without_false_blinks(model: bytes, examples: Iterable[Example]) -> list[Example]:
    """Leave out the pictures labelled as blinks that plainly show a pupil all the same."""
    segmenter = Segmenter(Network(model))

    def shows_pupil(image: Image, view: View) -> bool:
        maps, blobs = segmenter.segment(image, view)
        likely = (blob.ellipse for blob in blobs if blob.certainty > 0.65)
        return any(refine(image, pupil, maps.opening, view).support > 0.55 for pupil in likely)

    return [
        example
        for example in examples
        if not (
            example.blink and any(shows_pupil(example.image, v) for v in tiles(example.image)[:5])
        )
    ]
