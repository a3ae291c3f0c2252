#!/usr/bin/env python3
"""Score a segmenter model through the whole measurement, by the scorer in ../shared.

With no archive it scores the validation subjects, which is what models are chosen on.
"""

from __future__ import annotations

import argparse
import csv
import importlib.util
import io
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import pandas as pd

from appliance.config.vision import VisionSettings
from appliance.training.examples import VALIDATION_SUBJECTS
from appliance.vision.loading import build_meter

SHARED = Path(__file__).resolve().parents[2] / "shared"


def validation_archive(every: int) -> io.BytesIO:
    """Return every `every`th sound picture of the validation subjects, as an archive."""
    chosen = io.BytesIO()
    with (
        zipfile.ZipFile(SHARED / "data/eyes/meye-train.zip") as source,
        zipfile.ZipFile(chosen, "w") as target,
    ):
        labels = pd.read_csv(source.open("labels.csv"))
        held_out = labels.subject.astype(str).isin(VALIDATION_SUBJECTS)
        labels = labels[held_out & (labels.doubtful == 0)].iloc[::every]
        target.writestr("labels.csv", labels.to_csv(index=False))
        for name in labels.image:
            for member in (f"images/{name}", f"masks/{Path(name).stem}.png"):
                target.writestr(member, source.read(member))
    return chosen


def score(archive: Path | io.BytesIO, model: Path | None = None) -> Any:
    """Return the scorer's table for the pictures of an archive, each measured on its own."""
    meter, rows = build_meter(VisionSettings(model=model)), []
    with zipfile.ZipFile(archive) as files:
        for label in csv.DictReader(io.StringIO(files.read("labels.csv").decode())):
            data = np.frombuffer(files.read(f"images/{label['image']}"), np.uint8)
            meter.forget()
            ellipse = meter.measure(cv2.imdecode(data, cv2.IMREAD_GRAYSCALE), 0).ellipse
            shape = asdict(ellipse) if ellipse else {}
            rows.append({"image": label["image"], "valid": bool(ellipse), **shape})
    spec = importlib.util.spec_from_file_location("eyes", SHARED / "score/eyes.py")
    assert spec is not None
    assert spec.loader is not None
    scorer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scorer)
    return scorer.score(archive, pd.DataFrame(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path, nargs="?", help="a zip of labelled eyes")
    parser.add_argument("--model", type=Path, help="default: the built-in model")
    parser.add_argument("--every", type=int, default=1, help="thin the validation pictures")
    args = parser.parse_args()
    print(score(args.archive or validation_archive(args.every), args.model).round(3).to_string())


if __name__ == "__main__":
    main()
