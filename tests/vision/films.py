"""An eye filmed under the troubles that rigs have, with a pupil whose true size is known."""

import cv2
import numpy as np

from appliance.config.profile import load_profile
from appliance.vision.loading import build_meter

RATE_HZ = 30


class Film:
    """`x` and `y` are in pupil diameters from the pupil's centre."""

    def __init__(self, image):
        pupil = build_meter(load_profile("human").vision).measure(image, 0).ellipse
        self.diameter_px, side_px = pupil.major_px, 2 * round(2.1 * pupil.major_px)
        center = pupil.center_x_px, pupil.center_y_px
        self.picture = cv2.getRectSubPix(image, (side_px, side_px), center).astype(np.float32)
        self.middle_px = (side_px - 1) / 2
        self.y, self.x = (np.indices(self.picture.shape) - self.middle_px) / self.diameter_px
        self.skin = float(np.percentile(self.picture, 80))

    def frames(self, trouble, sizes):
        random = np.random.default_rng(0)
        for number, size in enumerate(sizes):
            # The far iris and the lids stay where they are.
            near = np.clip((1.4 - np.hypot(self.x, self.y) / size) / 0.75, 0, 1)
            pull = 1 + (1 / size - 1) * near
            picture = self.warp(self.picture, self.x * pull, self.y * pull)
            noise = 2 * random.standard_normal(picture.shape, np.float32)
            yield np.clip(trouble(self, picture, number / RATE_HZ) + noise, 0, 255).astype(np.uint8)

    def warp(self, picture, x, y):
        maps = (np.float32(axis * self.diameter_px + self.middle_px) for axis in (x, y))
        return cv2.remap(np.float32(picture), *maps, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)

    def cover(self, picture, depth, level):
        return picture + np.clip(depth * self.diameter_px / 2 + 0.5, 0, 1) * (level - picture)


def none(film, picture, time_s):
    return picture


def squint(film, picture, time_s):
    lid = -0.65 + 0.19 * (1 - np.cos(1.3 * time_s)) + film.x**2 / 5
    return film.cover(picture, lid - film.y, film.skin)


def flicker(film, picture, time_s):
    return picture * (1 + 0.12 * np.sin(3 * time_s + 2.5 * film.y))


def stripes(film, picture, time_s):
    return picture + 28 * (np.sin(13 * (0.9 * film.y + 0.3 * film.x) + 3 * time_s) > 0.2)


def hair(film, picture, time_s):
    return film.cover(picture, 0.03 - abs(film.x + 0.2 * film.y - 0.7 * np.cos(time_s)), 230)


def paw(level):
    def trouble(film, picture, time_s):
        return film.cover(
            picture, 0.95 - np.hypot(film.x - 2 * (time_s - 2.5), film.y - 0.2), level
        )

    return trouble


def nearer(film, picture, time_s):
    zoom = 1 + 0.02 * (1 - np.cos(1.3 * time_s))
    return film.warp(picture, film.x / zoom, film.y / zoom)


def tone(film, picture, time_s):
    return 255 * (picture.clip(0, 255) / 255) ** (1 + 0.25 * np.sin(1.3 * time_s))


def shut(film, picture, time_s):
    return film.cover(picture, 9.0 * (2 < time_s < 3) - 5 - film.y, film.skin)
