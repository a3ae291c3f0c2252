"""A rendered infra-red eye whose true pupil is known."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from hw.sim import texture
from hw.sim.texture import Plane, as_plane


@dataclass(frozen=True)
class EyeLook:
    """What stays the same between frames. The defaults are a person's eye.

    Lengths with no unit are in iris radii. Brightness runs from 0 to 1, where the camera saturates.
    """

    center_px: tuple[float, float] = (160.0, 120.0)
    iris_radius_px: float = 70.0
    roll_deg: float = 0.0
    half_width: float = 2.0
    upper_lid: float = 0.9
    lower_lid: float = 1.0
    lid_power: float = 1.0  # 1 gives pointed corners, 0.5 a round opening
    lid_shadow: float = 0.2
    rim: float = 0.05  # width of the dark margin of the lids
    rim_shade: float = 0.3
    skin: float = 0.62
    skin_texture: float = 0.04
    fur: float = 0.0
    brow: float = 0.0
    lashes: int = 40
    whiskers: int = 0
    sclera: float = 0.72
    iris: float = 0.38
    iris_texture: float = 0.1
    limbus_shade: float = 0.2
    limbus_blur: float = 0.08
    pupil: float = 0.08
    pupil_haze: float = 0.0
    pupil_ripple: float = 0.0  # a rodent's pupil has a wavy edge
    glints: tuple[tuple[float, float, float], ...] = ((0.14, 0.12, 0.055), (-0.2, 0.55, 0.035))
    light_slope: float = 0.08
    blur_px: float = 0.8
    noise: float = 0.008


@dataclass(frozen=True)
class EyePose:
    """What changes between frames. `closure` runs from 0 (open) to 1 (shut).

    The gaze and `head_px`, which shifts the whole eye, are along the picture's x and y.
    """

    diameter_px: float = 60.0
    gaze_deg: tuple[float, float] = (0.0, 0.0)
    closure: float = 0.0
    head_px: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class RenderedEye:
    """A picture and its truth: coverage of the whole pupil, and of the gap between the lids."""

    image: NDArray[np.uint8]
    pupil: Plane
    opening: Plane
    center_px: tuple[float, float]

    @property
    def visible_fraction(self) -> float:
        """Share of the pupil's area that the lids leave in view."""
        return float((self.pupil * self.opening).sum() / max(float(self.pupil.sum()), 1e-6))


def _step(distance_px: Plane) -> Plane:
    """Return pixel coverage from the distance inside an edge."""
    return as_plane(np.clip(distance_px + 0.5, 0, 1))


def _mix(under: Plane | float, over: Plane | float, cover: Plane) -> Plane:
    return as_plane(under + (over - under) * cover)


def _shifted(plane: Plane, by_px: tuple[float, float]) -> Plane:
    if not any(by_px):
        return plane
    move = np.array([[1, 0, by_px[0]], [0, 1, by_px[1]]], float)
    return as_plane(cv2.warpAffine(plane, move, plane.shape[::-1], borderMode=cv2.BORDER_REPLICATE))


class EyeRenderer:
    """Draws one eye in any pose. The same seed gives the same pictures."""

    def __init__(self, look: EyeLook, size_px: tuple[int, int] = (320, 240), seed: int = 0) -> None:
        self.look = look
        self._shape = (size_px[1], size_px[0])
        self._rng = rng = np.random.default_rng(seed)
        self._x = np.arange(size_px[0], dtype=np.float32)[None, :] - look.center_px[0]
        self._y = np.arange(size_px[1], dtype=np.float32)[:, None] - look.center_px[1]
        roll = math.radians(look.roll_deg)
        self._cos, self._sin = math.cos(roll), math.sin(roll)
        self._across = (self._x * self._cos + self._y * self._sin) / look.iris_radius_px
        self._down = (self._y * self._cos - self._x * self._sin) / look.iris_radius_px
        self._arch = self._lid_arch(self._across)
        self._iris = texture.iris(rng)
        self._haze = texture.clouds(rng, self._shape, (7, 7))
        self._ripple = texture.clouds(rng, (192, 2), (int(rng.integers(6, 40)), 2))[:, 0]
        self._ripple -= self._ripple.mean()
        self._lashes = rng.uniform(0, 1, (look.lashes, 3))
        self._whiskers = texture.whiskers(rng, self._shape, look.whiskers)
        self._whisker_shade = float(rng.uniform(0.1, 1))
        self._light = 1 + look.light_slope * texture.clouds(rng, self._shape, (2, 3))
        self._skin = self._make_skin()
        self._lids: tuple[float, tuple[Plane, Plane, Plane]] | None = None

    def render(self, pose: EyePose) -> RenderedEye:
        """Return the next picture, with fresh camera noise."""
        look = self.look
        ball, pupil, center = self._ball(pose)
        if self._lids is None or self._lids[0] != pose.closure:
            self._lids = (pose.closure, self._make_lids(pose.closure))
        opening, passed, added = (_shifted(plane, pose.head_px) for plane in self._lids[1])
        image = (ball * passed + added) * self._light
        if look.blur_px > 0:
            image = as_plane(cv2.GaussianBlur(image, (0, 0), look.blur_px))
        if look.noise > 0:
            image += look.noise * self._rng.standard_normal(self._shape, dtype=np.float32)
        pixels = np.clip(image * 255 + 0.5, 0, 255).astype(np.uint8)
        return RenderedEye(pixels, pupil, opening, center)

    def _lid_arch(self, across: Plane) -> Plane:
        inside = 1 - (across / self.look.half_width) ** 2
        return as_plane(np.sign(inside) * np.abs(inside) ** self.look.lid_power)

    def _to_image(self, across: Plane, down: Plane) -> Plane:
        x, y = across * self._cos - down * self._sin, across * self._sin + down * self._cos
        return as_plane(np.stack([x, y], -1) * self.look.iris_radius_px + self.look.center_px)

    def _make_skin(self) -> Plane:
        look, rng, shape = self.look, self._rng, self._shape
        cells = int(max(shape) / look.iris_radius_px) + 2
        relief = 1.5 * texture.clouds(rng, shape, (cells, cells))
        relief += 0.4 * texture.clouds(rng, shape, (shape[0] // 3, shape[1] // 3))
        crease = self._down + (look.upper_lid + rng.uniform(0.25, 0.7)) * self._arch
        relief -= rng.uniform(1, 4) * np.exp(-((crease / 0.09) ** 2)) * (self._arch > 0)
        skin = look.skin * (1 + look.skin_texture * relief)
        if look.fur or look.brow:
            hair = texture.fur(rng, shape, look.center_px, max(6, 0.5 * look.iris_radius_px))
            above = self._down + rng.uniform(2.2, 3.5) - 0.06 * self._across**2
            brow = look.brow * np.exp(-((above / 0.5) ** 2) - (self._across / 3) ** 4)
            skin = skin * (1 + look.fur * hair) * (1 - brow * (0.8 + 0.3 * hair))
        return as_plane(skin)

    def _ball(self, pose: EyePose) -> tuple[Plane, Plane, tuple[float, float]]:
        """Return the bare eyeball, the pupil's coverage and its centre."""
        look, iris_px = self.look, self.look.iris_radius_px
        turn = math.radians(math.hypot(*pose.gaze_deg))
        way = math.atan2(pose.gaze_deg[1], pose.gaze_deg[0])
        cos, sin, squash = math.cos(way), math.sin(way), math.cos(turn)
        shift_px = 0.7 * look.half_width * iris_px * math.sin(turn) * min(1, look.half_width / 2)
        shift_px = min(shift_px, 1.6 * iris_px)
        head_x, head_y = pose.head_px
        x, y = self._x - (shift_px * cos + head_x), self._y - (shift_px * sin + head_y)
        along, across = as_plane((x * cos + y * sin) / squash), as_plane(y * cos - x * sin)
        radius, angle = (as_plane(part) for part in cv2.cartToPolar(along, across))
        row = (angle + way % math.tau) % math.tau * (191 / math.tau)
        pupil_px: Plane | float = pose.diameter_px / 2
        if look.pupil_ripple:
            pupil_px *= as_plane(1 + look.pupil_ripple * self._ripple[row.astype(np.intp)])
        pupil = _step(as_plane(pupil_px - radius))
        out = as_plane(np.clip((radius - pupil_px) / max(1, iris_px - pose.diameter_px / 2), 0, 1))
        fibres = as_plane(cv2.remap(self._iris, out * 39, as_plane(row), cv2.INTER_LINEAR))
        iris = look.iris * (1 + look.iris_texture * fibres) * (1 - look.limbus_shade * out * out)
        limbus = _step(as_plane((iris_px - radius) / max(1, look.limbus_blur * iris_px)))
        ball = _mix(look.sclera, as_plane(iris), limbus)
        ball = _mix(ball, as_plane(look.pupil + look.pupil_haze * self._haze), pupil)
        eye_x, eye_y = look.center_px[0] + head_x, look.center_px[1] + head_y
        center_x, center_y = eye_x + shift_px * cos, eye_y + shift_px * sin
        # A corneal reflection moves about half as far as the pupil does.
        base_x, base_y = (center_x + eye_x) / 2, (center_y + eye_y) / 2
        discs = [
            (base_x + u * iris_px, base_y + v * iris_px, r * iris_px) for u, v, r in look.glints
        ]
        return _mix(ball, 1.2, texture.spots(self._shape, discs)), pupil, (center_x, center_y)

    def _make_lids(self, closure: float) -> tuple[Plane, Plane, Plane]:
        """Return the opening, and all that lies before the eyeball as a gain and an offset."""
        look, iris_px = self.look, self.look.iris_radius_px
        lower = look.lower_lid * (1 - 0.3 * closure)
        upper = look.upper_lid - closure * (look.upper_lid + lower)
        arch, corner = np.maximum(self._arch, 0), np.minimum(self._arch, 0)
        below_upper = self._down + upper * arch + corner
        inside = as_plane(np.minimum(below_upper, lower * arch - self._down + corner))
        opening = _step(inside * iris_px - (closure >= 1))
        margin = np.exp(-((inside / max(look.rim, 1e-3)) ** 2))
        passed = opening * (1 - look.lid_shadow * np.exp(-np.abs(below_upper) / 0.2))
        added = as_plane(self._skin * (1 - look.rim_shade * margin) * (1 - opening))
        hairs = [(self._whiskers, self._whisker_shade)]
        if look.lashes:
            hairs.insert(0, (self._draw_lashes(upper, closure), 0.2 * look.skin))
        for cover, shade in hairs:
            passed, added = passed * (1 - cover), _mix(added, shade, cover)
        return opening, as_plane(passed), as_plane(added)

    def _draw_lashes(self, upper: float, closure: float) -> Plane:
        place, length, lean = (self._lashes[:, i, None] for i in range(3))
        root = as_plane((2 * place - 1) * 0.9 * self.look.half_width)
        along = np.linspace(0, 1, 4)[None, :]
        reach = (0.2 + 0.4 * length) * along
        across = root + reach * along * (0.5 * root / self.look.half_width + lean - 0.5)
        # Lashes point up from an open lid and swing down as it closes.
        down = -upper * self._lid_arch(root) + reach * (1.8 * closure - 0.8)
        lines = self._to_image(as_plane(across), as_plane(down))
        return texture.strokes(self._shape, lines, max(0.5, self.look.iris_radius_px / 80))
