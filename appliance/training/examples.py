"""Labelled eye pictures, and reading them from an archive."""

from __future__ import annotations

import csv
import io
import math
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from appliance.vision.view import Image

# The MEYE authors' validation subjects. They are never trained on.
VALIDATION_SUBJECTS = {"6", "9", "11", "13", "16", "28", "30", "48", "49"}


@dataclass(frozen=True)
class Example:
    """One picture. `pupil` and `opening` are coverage from 0 to 255.

    With no `opening`, `pupil` is the visible part alone; with one, it goes on behind the lids.
    `center_px` and `diameter_px` say where to aim a view, also when the eye is shut. In a
    `decoy` they aim at something that only looks like a pupil.
    """

    image: Image
    pupil: Image
    center_px: tuple[float, float]
    diameter_px: float
    blink: float = 0.0
    eye: bool = True
    opening: Image | None = None
    group: str = ""
    subject: str = ""
    decoy: bool = False

    @property
    def real(self) -> bool:
        """Whether a camera took it. A real picture's `opening` holds only at the pupil."""
        return self.group != "rendered"


def blink_of(visible_fraction: float) -> float:
    """Return the blink label of a pupil with this share in view."""
    return min(1.0, max(0.0, (0.66 - visible_fraction) / 0.2))


def from_mask(image: Image, mask: Image) -> Example:
    """Return an example from a mask that is non-zero on the pupil. An empty mask is a blink."""
    pupil = np.where(mask > 0, 255, 0).astype(np.uint8)
    moments = cv2.moments(pupil, binaryImage=True)
    if not moments["m00"]:
        height, width = image.shape
        return Example(image, pupil, (width / 2, height / 2), min(width, height) / 6, blink=1.0)
    center = (moments["m10"] / moments["m00"], moments["m01"] / moments["m00"])
    return Example(image, pupil, center, 2 * math.sqrt(moments["m00"] / math.pi))


def read_archive(path: Path) -> list[Example]:
    """Read `images/`, `masks/` and `labels.csv` from a zip, leaving out doubtful labels."""
    examples = []
    with zipfile.ZipFile(path) as files:

        def picture(name: str) -> Image:
            data = np.frombuffer(files.read(name), np.uint8)
            return np.asarray(cv2.imdecode(data, cv2.IMREAD_GRAYSCALE))

        for row in csv.DictReader(io.StringIO(files.read("labels.csv").decode())):
            if int(row.get("doubtful", 0)):
                continue
            name = row["image"]
            example = from_mask(picture(f"images/{name}"), picture(f"masks/{Path(name).stem}.png"))
            eye = row.get("eye", "1") == "1"
            examples.append(replace(example, eye=eye, group=row["group"], subject=row["subject"]))
    return examples
