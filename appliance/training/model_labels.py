"""Lets a model label unlabelled pictures, keeping only what it says of every mirror image."""

from __future__ import annotations

import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from appliance.training.examples import Example, from_mask
from appliance.training.patch import levels, step, to_bytes
from appliance.training.scoring import radii
from appliance.vision.measurement import Ellipse
from appliance.vision.network import Network
from appliance.vision.search import search_all
from appliance.vision.segmenter import Segmenter, view_of
from appliance.vision.view import MAP_PX, Image
from hw.media.video import read_video

_LONGEST_PX = 360  # more would only cost time: the network sees 80
_SURE, _SHUT = 0.6, 0.02  # mean confidences
_AGREED = 0.1  # in diameters
_EVERY_FRAMES = 12


def read_unlabelled(path: Path) -> Iterator[Image]:
    """Yield the JPEG pictures of a zip, or a thin sample of a video's frames."""
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as files:
            for name in sorted(name for name in files.namelist() if name.endswith(".jpg")):
                data = np.frombuffer(files.read(name), np.uint8)
                yield np.asarray(cv2.imdecode(data, cv2.IMREAD_GRAYSCALE))
        return
    frames = islice(read_video(path), 0, None, _EVERY_FRAMES)
    yield from (frame.image for frame in frames if frame.image is not None)


def label(model: bytes, pictures: Iterable[Image], subject: str) -> list[Example]:
    """Return model-labelled examples of the pictures that plainly show a dark pupil, or none."""
    segmenter = Segmenter(Network(model))
    examples = (_example(segmenter, _reduced(picture), subject) for picture in pictures)
    return [example for example in examples if example]


def _reduced(picture: Image) -> Image:
    scale = min(1, _LONGEST_PX / max(picture.shape))
    return cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def _example(segmenter: Segmenter, image: Image, subject: str) -> Example | None:
    pupils, confidence = [], 0.0
    for down, across in ((1, 1), (1, -1), (-1, 1)):
        found = search_all(segmenter, np.ascontiguousarray(image[::down, ::across]), [])
        if found and (pupil := found[0].ellipse):
            pupils.append((pupil, _cover(pupil, image)[::down, ::across]))
            confidence += (found[0].confidence or 0) / 3
    if confidence < _SHUT:
        return replace(from_mask(image, np.zeros_like(image)), subject=subject)
    if confidence < _SURE or len(pupils) < 3:
        return None
    covers = np.array([cover for _, cover in pupils])
    if covers.min(axis=0).sum() < (1 - 2 * _AGREED) * covers.max(axis=0).sum():
        return None
    pupil, cover = pupils[0][0], covers.mean(axis=0).astype(np.uint8)
    inner, outer = levels(image, cover)
    if inner >= outer:  # a glint
        return None
    view = view_of(pupil, image)
    opening = cv2.warpAffine(
        segmenter.segment(image, view)[0].opening, view.to_image(MAP_PX), image.shape[::-1]
    )
    center_px = (pupil.center_x_px, pupil.center_y_px)
    return Example(image, cover, center_px, pupil.major_px, opening=opening, subject=subject)


def _cover(pupil: Ellipse, image: Image) -> Image:
    return to_bytes(255 * step((1 - radii(pupil, image.shape)) * pupil.mean_diameter_px / 2))
