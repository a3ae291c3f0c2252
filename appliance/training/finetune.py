"""Fine-tunes the built-in segmenter on a lab's own labelled pictures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from appliance.core.progress import Progress
from appliance.training import fit, network
from appliance.training.examples import Example
from appliance.training.scoring import mean_dice
from appliance.training.synthetic import render_example

FLOAT_WEIGHTS = Path(__file__).with_name("segmenter.npz")
_RATE = 4e-4


@dataclass(frozen=True)
class FineTuned:
    """The int8 model, and mean Dice on the held-out pictures."""

    model: bytes
    dice_before: float
    dice_after: float


def fine_tune(
    built_in: bytes,
    training: Sequence[Example],
    held_out: Sequence[Example],
    steps: int,
    seed: int,
    progress: Progress,
) -> FineTuned:
    """Train on `training`, quantise, and score the model before and after on `held_out`."""
    fit.seed_everything(seed, threads=0)
    rng = np.random.default_rng(seed)
    # Rendered eyes keep what a lab's pictures seldom teach: blinks, lids and the whole pupil.
    rendered = [render_example(rng) for _ in range(min(2000, 4 * steps))]
    source = fit.views([(training, 0.6), (rendered, 0.4)], rng)
    model = network.load_weights(FLOAT_WEIGHTS)
    network.freeze_statistics(model)
    for _ in progress(fit.fit(model, source, steps, _RATE), steps):
        pass
    tuned = network.export(model, fit.calibration(source))
    return FineTuned(tuned, mean_dice(built_in, held_out), mean_dice(tuned, held_out))
