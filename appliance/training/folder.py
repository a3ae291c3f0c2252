"""A lab's labelled pictures: `images/NAME.*` with `masks/NAME.*`."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np

from appliance.core.errors import InputError
from appliance.training.examples import Example, from_mask
from appliance.vision.overlay import to_8_bit
from appliance.vision.view import Image
from hw.media.footage import list_images, read_image

FEWEST, MOST = 10, 20_000
_MOST_PIXELS = 4e9
_HELD_OUT = 0.2


def _subfolder(folder: Path, name: str) -> Path:
    for child in folder.iterdir() if folder.is_dir() else ():
        if child.is_dir() and child.name.lower() == name:
            return child
    raise InputError(
        f"{folder} has no folder {name}/. Put the pictures in images/, and in masks/ a picture of "
        "the same name for each, white on the pupil and black elsewhere."
    )


def _read(path: Path) -> Image:
    if (image := read_image(path)) is None:
        raise InputError(f"{path} cannot be read as an 8 or 16 bit picture. Replace or remove it.")
    return image


def _example(image_path: Path, mask_path: Path) -> Example:
    image, mask = _read(image_path), _read(mask_path)
    if mask.shape != image.shape:
        sizes = " and ".join(f"{one.shape[1]} x {one.shape[0]}" for one in (mask, image))
        raise InputError(f"{mask_path} and its picture are {sizes} pixels. They must be alike.")
    # Half its top level suits 0/1 and 0/255 masks, and ignores a JPEG's speckle.
    pupil = np.asarray(mask > mask.max() / 2, np.uint8)
    if pupil.mean() > 0.75:
        raise InputError(f"{mask_path} is mostly white. Make the pupil white and the rest black.")
    if cv2.connectedComponents(pupil)[0] > 20:
        raise InputError(f"{mask_path} is no mask of one pupil. Make it white on the pupil alone.")
    return from_mask(to_8_bit(image), pupil)


def read_folder(folder: Path) -> tuple[list[Example], list[Example]]:
    """Return the pictures to train on and those held out: the last fifth, in order of name.

    Neighbouring frames look alike, so a random split would flatter the result.
    """
    images = list_images(_subfolder(folder, "images"))
    masks = {path.stem.lower(): path for path in list_images(_subfolder(folder, "masks"))}
    if lonely := [path.name for path in images if path.stem.lower() not in masks]:
        raise InputError(
            f"{len(lonely)} pictures in {folder} have no mask, such as {lonely[0]}. "
            "Add one of the same name (all black for a shut eye), or remove the picture."
        )
    if len(images) > MOST or len(images) * _read(images[0]).size > _MOST_PIXELS:
        raise InputError(f"{folder} holds over {MOST} pictures or 4 GB of them. Use fewer.")
    examples = [_example(path, masks[path.stem.lower()]) for path in images]
    open_eyes = [index for index, example in enumerate(examples) if not example.blink]
    if len(open_eyes) < FEWEST:
        raise InputError(f"{folder} shows {len(open_eyes)} pupils. Label at least {FEWEST}.")
    split = open_eyes[-round(_HELD_OUT * len(open_eyes))]
    return examples[:split], examples[split:]
