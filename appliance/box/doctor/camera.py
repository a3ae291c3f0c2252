"""Checks of the camera and the loop, from the figures of a `Checkup`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from appliance.box.doctor.finding import Finding, graded
from appliance.config.rig import Rig
from appliance.core.troubles import in_words

_LASTING_TROUBLE = 0.15  # of the time that was watched
_EXPOSURE_FIXES = {
    "too dark": "Add infra-red light, or raise camera.exposure_ms.",
    "too bright": "Dim the light, or lower camera.exposure_ms.",
    "low contrast": "Add light, or move it off the camera's axis.",
}


def check_camera(seen: Mapping[str, Any], rig: Rig) -> list[Finding]:
    """Judge the rate, the picture, the eye and the speed."""
    if rig.tracker:
        return [_eye(seen), _speed(seen)]
    quality = seen["quality"]
    picture = [_exposure(quality, rig), _focus(quality, rig)] if quality else []
    return [
        _rate(seen["fps"], rig.camera.fps),
        *picture,
        _eye(seen),
        *_troubles(seen),
        _speed(seen),
    ]


def _rate(fps: float, asked_fps: float) -> Finding:
    return graded(
        "frame rate",
        f"The camera gives {fps:.1f} frames a second, of {asked_fps:g} asked for.",
        "Shorten camera.exposure_ms, add light, or set camera.fps to a rate that it offers.",
        warn=abs(fps / asked_fps - 1) > 0.05,
        fail=fps < asked_fps / 2,
    )


def _exposure(quality: Mapping[str, Any], rig: Rig) -> Finding:
    word, camera = quality["exposure"], rig.camera
    automatic = camera.exposure_ms is None and camera.driver != "virtual"
    return graded(
        "exposure",
        f"{word.capitalize()}{', but not fixed' * (automatic and word == 'good')}: highlights "
        f"{quality['highlight_level']:.0f} of 255, "
        f"{100 * quality['saturated_fraction']:.0f} % saturated.",
        _EXPOSURE_FIXES.get(word, "Set camera.exposure_ms, or it may change in mid-experiment."),
        warn=automatic or word != "good",
    )


def _focus(quality: Mapping[str, Any], rig: Rig) -> Finding:
    word = quality["focus"]
    if word == "unknown":
        return Finding("focus", "warn", "Unknown without a pupil.", "Show the camera an eye.")
    return graded(
        "focus",
        f"{word.capitalize()}: the pupil's edge is {quality['edge_width_px']:.1f} px wide.",
        "Turn the focus ring while you watch the page. A lens with a motor, as on the Camera "
        "Module 3, has no ring: set camera.focus."
        if rig.camera.focus is None
        else f"Try a value above or below {rig.camera.focus:g} as camera.focus.",
        warn=word == "soft",
        fail=word == "blurred",
    )


def _eye(seen: Mapping[str, Any]) -> Finding:
    share, problem = seen["valid_fraction"], seen["problem"]
    fix = "Aim at the eye, and check camera.roi and the profile's species."
    if problem == "implausible size":
        fix = "Check camera.mm_per_px and the profile's species."
    if problem == "bad timestamp":
        fix = "The device's times are wrong, so its samples cannot be used. Replug or replace it."
    return graded(
        "eye",
        f"A pupil in {100 * share:.0f} % of samples" + (f" (else: {problem})." if problem else "."),
        fix,
        warn=share < 0.8,
        fail=share < 0.2,
    )


def _troubles(seen: Mapping[str, Any]) -> list[Finding]:
    return [
        Finding(row["trouble"], "warn", in_words(row), row["remedy"])
        for row in seen.get("troubles", ())
        if row["seen_s"] > _LASTING_TROUBLE * seen["span_s"]
    ]


def _speed(seen: Mapping[str, Any]) -> Finding:
    period_ms, lost = 1000 / seen["fps"], seen["lost_fraction"]
    spare = 1 - seen["cpu_ms"] / period_ms
    return graded(
        "speed",
        f"A frame takes {seen['cpu_ms']:.1f} of its {period_ms:.1f} ms, so "
        f"{100 * max(0, spare):.0f} % is spare; {100 * lost:.0f} % of frames were lost.",
        "Stop other programs, lower camera.fps or the frame's size, or set camera.roi.",
        warn=spare < 0.3 or lost > 0.01,
        fail=spare < 0 or lost > 0.1,
    )
