"""`pupilbox finetune`."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.core.errors import InputError
from appliance.training.folder import read_folder
from appliance.vision.loading import BUILT_IN_MODEL


@click.command("finetune")
@click.argument("folder", type=options.PATH)
@click.option(
    "--out", type=options.PATH, required=True, metavar="MODEL", help="A new .tflite file."
)
@click.option(
    "--steps",
    type=click.IntRange(2),
    default=1500,
    show_default=True,
    help="How many steps to train for.",
)
@click.option("--seed", type=click.IntRange(0, 2**31), default=0, help="Makes a run repeatable.")
@options.json_option
def command(folder: Path, out: Path, steps: int, seed: int, as_json: bool) -> None:
    """Fine-tune the segmenter on FOLDER/images and FOLDER/masks."""
    if out.exists() or not out.parent.is_dir():
        raise InputError(f"{out} exists already, or its folder does not. Name a new file.")
    training, held_out = read_folder(folder)
    from appliance.training.finetune import fine_tune  # TensorFlow takes seconds to load

    progress = partial(options.progress, label="Steps")
    built_in = BUILT_IN_MODEL.read_bytes()
    tuned = fine_tune(built_in, training, held_out, steps, seed, progress)
    out.write_bytes(tuned.model)
    result = {
        "trained_on": len(training),
        "held_out": len(held_out),
        "dice_before": round(tuned.dice_before, 4),
        "dice_after": round(tuned.dice_after, 4),
        "out": str(out),
    }
    advice = f"To use it, put this in a profile:\n\nvision:\n  model: {out.resolve()}"
    if tuned.dice_after <= tuned.dice_before:
        advice = "It is no better than the built-in model; keep that one, or label more pictures."
    lines = [
        f"Trained on {len(training)} pictures. Dice on the {len(held_out)} held out:",
        f"  before  {tuned.dice_before:.3f}",
        f"  after   {tuned.dice_after:.3f}",
        f"Written to {out}. {advice}",
    ]
    options.report(result, as_json, "\n".join(lines))
