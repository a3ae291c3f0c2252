"""The mix of examples that the built-in segmenter is trained on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from appliance.training import model_labels
from appliance.training.decoys import find_decoys, without_false_blinks
from appliance.training.examples import VALIDATION_SUBJECTS, Example, read_archive
from appliance.training.resize import resize_pupil
from appliance.training.synthetic import render_example

Sources = dict[str, tuple[list[Example], float]]
"""Each kind of example by name, with its share of the training views."""

# MEYE's human masks run about this much further inside the pupil's edge than its mouse masks.
_HUMAN_MASK_INSET_PX = 0.5


def gather(
    eyes: Path,
    unlabelled: Sequence[Path],
    rendered_count: int,
    earlier: bytes | None,
    rng: np.random.Generator,
) -> Sources:
    """Read, render and label the examples. An `earlier` model labels, and shows its mistakes."""
    close, whole = (
        [_to_edge(e) for e in read_archive(eyes / name) if e.subject not in VALIDATION_SUBJECTS]
        for name in ("meye-train.zip", "meye-train-whole-frames.zip")
    )
    rendered = [render_example(rng) for _ in range(rendered_count)]
    labelled: list[Example] = []
    if earlier:
        close = without_false_blinks(earlier, close)
        for path in unlabelled:
            found = model_labels.label(earlier, model_labels.read_unlabelled(path), path.stem)
            # A zip's pictures are of many people, and a video's of one.
            labelled += found * (8 if path.suffix == ".zip" else 1)
    open_eyes = [example for example in close if example.eye and not example.blink]
    open_eyes += [example for example in labelled if not example.blink]
    resized = [resize_pupil(example, rng) for example in open_eyes]
    sources = {
        "close": (close, 0.35),
        "whole frames": (whole, 0.05),
        "model-labelled": (labelled, 0.1),
        "resized": (resized, 0.09),
        "rendered": (rendered, 0.24),
        "pinpoint": ([render_example(rng, True) for _ in range(rendered_count // 6)], 0.1),
    }
    if earlier:
        likely = [e for index, e in enumerate(close) if e.blink or index % 5 == 0]
        likely += whole + labelled[::4] + resized[::5] + rendered[:2500]
        sources["decoys"] = (find_decoys(earlier, likely), 0.07)
    return {name: source for name, source in sources.items() if source[0]}


def _to_edge(example: Example) -> Example:
    if example.group != "human":
        return example
    grown = cv2.dilate(example.pupil, cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)))
    share = _HUMAN_MASK_INSET_PX
    return replace(example, pupil=cv2.addWeighted(grown, share, example.pupil, 1 - share, 0))
