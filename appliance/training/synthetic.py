"""Rendered training eyes with exact labels: human, macaque, mouse and rat."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from appliance.training.examples import Example, blink_of
from hw.sim.eye import EyeLook, EyePose, EyeRenderer

_SIZE_PX = 144
SPECIES = ("human", "macaque", "mouse", "rat", "diagram")
_SHARES = (0.42, 0.08, 0.26, 0.14, 0.1)
_PINPOINT_SHARES = (0.15, 0, 0.7, 0.15, 0)

Glints = tuple[tuple[float, float, float], ...]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Return a number whose logarithm is uniform."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_glints(rng: np.random.Generator, pupil_radius: float) -> Glints:
    """Return reflections as (x, y, radius), in the unit of `pupil_radius`."""
    if rng.random() < 0.25:  # a ring of LEDs round the lens
        count, ring = int(log_uniform(rng, 5, 36)), pupil_radius * log_uniform(rng, 0.18, 1.4)
        x, y = rng.normal(0, 0.35 * pupil_radius, 2)
        size = min(0.22 * pupil_radius, ring * rng.uniform(1.2, 4) / count)
        turns = np.arange(count) * math.tau / count + rng.uniform(0, 1)
        return tuple((x + ring * math.cos(t), y + ring * math.sin(t), size) for t in turns.tolist())
    spread = pupil_radius * log_uniform(rng, 0.25, 1.5)
    size = pupil_radius * log_uniform(rng, 0.06, 0.42)
    return tuple(
        (rng.normal(0, spread), rng.normal(0, spread), size * rng.uniform(0.5, 1))
        for _ in range(rng.choice([0, 1, 1, 1, 2, 2, 3, 6]))
    )


def _primate(rng: np.random.Generator, macaque: bool) -> EyeLook:
    between = rng.uniform
    skin = between(0.3, 1.25)
    iris = min(0.9, skin * between(0.14, 0.95))
    return EyeLook(
        half_width=between(1.25, 1.7) if macaque else between(1.7, 2.6),
        upper_lid=between(0.55, 1.15),
        lower_lid=between(0.7, 1.2),
        lid_power=between(0.7, 1.1),
        lid_shadow=between(0, 0.6),
        rim=between(0.02, 0.2),
        rim_shade=between(-0.2, 0.9),
        skin=skin,
        skin_texture=between(0.01, 0.12),
        fur=between(0.1, 0.4) if macaque else 0,
        brow=between(0, 0.95),
        lashes=int(log_uniform(rng, 10, 220)),
        sclera=iris * between(0.7, 1.6) if macaque else max(iris, skin * between(0.7, 1.25)),
        iris=iris,
        iris_texture=log_uniform(rng, 0.02, 0.22),
        limbus_shade=between(-0.2, 0.45),
        limbus_blur=between(0.03, 0.25),
    )


def _rodent(rng: np.random.Generator, rat: bool) -> EyeLook:
    between = rng.uniform
    iris = log_uniform(rng, 0.04, 0.75)
    return EyeLook(
        half_width=between(0.95, 1.35),
        upper_lid=between(0.75 if rat else 0.6, 1.05),
        lower_lid=between(0.7, 1.05),
        lid_power=between(0.5, 0.9),
        lid_shadow=between(0, 0.6),
        rim=between(0.03, 0.35),
        rim_shade=between(-0.3, 0.95),
        skin=between(max(0.15, iris), 1.4) if rng.random() < 0.85 else between(0.05, 0.3),
        skin_texture=between(0.04, 0.2),
        fur=between(0.15, 0.7),
        lashes=int(rng.choice([0, 0, 15, 40])),
        whiskers=int(rng.choice([0, 0, 1, 2, 4])),
        sclera=iris * between(0.4, 1.15),
        iris=iris,
        iris_texture=log_uniform(rng, 0.01, 0.14),
        limbus_shade=between(-0.3, 0.6),
        limbus_blur=between(0.1, 0.4),
        pupil_ripple=float(rng.choice([0, 0.01, 0.025])),
    )


def _diagram(rng: np.random.Generator) -> EyeLook:
    """Return flat shapes, like the artificial eyes and printed discs that rigs are checked with."""
    between = rng.uniform
    iris, skin = between(0.2, 0.8), between(0.15, 0.95)
    flat = replace(
        EyeLook(),
        half_width=between(1.6, 6),
        upper_lid=between(0.8, 2.5),
        lower_lid=between(0.8, 2.5),
        lid_shadow=0,
        rim_shade=float(rng.choice([0, 0.5])),
        skin=skin,
        skin_texture=0,
        lashes=0,
        iris=iris,
        sclera=float(rng.choice([max(skin, iris), between(iris, 1)])),
        iris_texture=float(rng.choice([0, 0.05])),
        limbus_shade=0,
        limbus_blur=0,
    )
    return replace(flat, sclera=iris, iris_texture=0) if rng.random() < 0.3 else flat


def render_example(rng: np.random.Generator, pinpoint: bool = False) -> Example:
    """Return one eye of a random species, rig and pose; with `pinpoint`, a tiny dark pupil."""
    between = rng.uniform
    species = str(rng.choice(SPECIES, p=_PINPOINT_SHARES if pinpoint else _SHARES))
    rodent = species in ("mouse", "rat")
    if species == "diagram":
        look = _diagram(rng)
    else:
        look = _rodent(rng, species == "rat") if rodent else _primate(rng, species == "macaque")
    pupil_share = log_uniform(rng, 0.12, 0.85) if rodent else between(0.17, 0.72)
    if rng.random() < (0.22 if rodent else 0.1):  # wide open in the dark
        pupil_share = between(0.7, 0.97 if rodent else 0.88)
    diameter_px = _SIZE_PX * (
        log_uniform(rng, 0.04, 0.6) if rng.random() < 0.5 else between(0.14, 0.3)
    )
    if pinpoint:
        pupil_share, diameter_px = log_uniform(rng, 0.045, 0.2), log_uniform(rng, 5, 18)
        look = replace(look, iris=max(look.iris, between(0.15, 0.6)), skin=between(0.6, 1.6))
        pupil = look.iris * between(0.3, 0.8)
    elif rng.random() < (0.22 if rodent else 0.08):  # two-photon light or an on-axis lamp
        pupil = min(1.2, look.iris * between(1.25, 2) + log_uniform(rng, 0.02, 0.7))
    else:
        washed_out = rng.random() < 0.25
        shade = between(0.7, 0.92) if washed_out else between(0.05, 0.75)
        pupil = min(look.iris * shade, look.iris - 0.018)
    contrast = abs(pupil - look.iris)
    look = replace(
        look,
        center_px=(_SIZE_PX * between(0.42, 0.58), _SIZE_PX * between(0.42, 0.58)),
        iris_radius_px=diameter_px / 2 / pupil_share,
        roll_deg=rng.normal(0, 15),
        pupil=pupil,
        pupil_haze=contrast * between(0, 0.15),
        iris_texture=min(look.iris_texture, 0.3 * contrast / look.iris),
        glints=random_glints(rng, pupil_share),
        light_slope=between(0, 0.25),
        blur_px=min(log_uniform(rng, 0.4, 2.2), 0.08 * diameter_px + 0.2),
        noise=min(log_uniform(rng, 0.002, 0.03), contrast / 3),
    )
    if pinpoint:  # seen so closely, blur and noise are a large part of the picture
        noise = contrast * between(0.05, 0.25)
        look = replace(look, blur_px=diameter_px * between(0.06, 0.2), noise=noise)
    turn_deg, way = min(62, abs(rng.normal(0, 26))), between(0, math.tau)
    gaze_deg = (turn_deg * math.cos(way), turn_deg * math.sin(way) * (1 if rodent else 0.7))
    closure = float(
        rng.choice([0, between(0.05, 0.55), between(0.5, 1), 1], p=[0.55, 0.33, 0.08, 0.04])
    )
    renderer = EyeRenderer(look, (_SIZE_PX, _SIZE_PX), int(rng.integers(1 << 31)))
    eye = renderer.render(EyePose(diameter_px, gaze_deg, closure))
    if eye.pupil.sum() < 0.3 * diameter_px**2:  # it looked out of the picture
        return render_example(rng, pinpoint)
    visible = eye.visible_fraction
    # Nothing can place a pupil that is nearly all hidden, so do not ask for it.
    pupil_cover = eye.pupil if visible > 0.25 else eye.pupil * eye.opening
    return Example(
        eye.image,
        (pupil_cover * 255 + 0.5).astype(np.uint8),
        eye.center_px,
        diameter_px,
        blink=blink_of(visible),
        opening=(eye.opening * 255 + 0.5).astype(np.uint8),
        group="rendered",
        subject=species,
    )
