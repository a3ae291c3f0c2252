#!/usr/bin/env python3
"""Score the segmenter on an archive of labelled eyes, through the whole measurement.

Each group is measured with the built-in profile that its name suggests.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from appliance.config.profile import load_profile
from appliance.training.examples import VALIDATION_SUBJECTS, read_archive
from appliance.training.scoring import score
from appliance.vision.loading import build_meter


def profile_of(group: str) -> str:
    """Return the name of the built-in profile for a group of pictures."""
    if group.startswith("mouse"):
        return "mouse-2p" if group.endswith("bright") else "mouse"
    return "human"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path, help="a zip of images/, masks/ and labels.csv")
    parser.add_argument("--model", type=Path, help="default: the built-in model")
    parser.add_argument("--profile", help="one profile for every group")
    parser.add_argument("--validation", action="store_true", help="only MEYE's validation subjects")
    args = parser.parse_args()
    examples = read_archive(args.archive)
    if args.validation:
        examples = [example for example in examples if example.subject in VALIDATION_SUBJECTS]
    print(f"{'group':14}pictures   Dice  found, %  wrong, %  blinks invalid, %")
    for group in sorted({example.group for example in examples}):
        vision = load_profile(args.profile or profile_of(group)).vision
        meter = build_meter(vision.model_copy(update={"model": args.model or vision.model}))
        chosen = [example for example in examples if example.group == group]
        result = score(meter, chosen)
        print(
            f"{group:14}{len(chosen):8}{result.dice:7.3f}{100 * result.found:10.1f}"
            f"{100 * result.wrong:10.2f}{100 * result.blinks_invalid:19.1f}"
        )


if __name__ == "__main__":
    main()
