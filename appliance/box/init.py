"""Composes a commented rig file from what is plugged in."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path

from appliance.core.errors import InputError
from appliance.core.events import PHASES
from appliance.core.textfile import printable
from hw.boards.gpiod_lines import PI_LABELS
from hw.cameras.pixels import FORMATS
from hw.survey import FoundCamera, Mode, Survey

_USUAL = Mode(640, 480, 60)
_OUTPUTS = (*PHASES, "random")
# Each BCM number and its place on the header. All of these are pulled down while a Pi boots.
_PI_PINS = {17: 11, 27: 13, 22: 15, 23: 16, 24: 18}
_ARDUINO_PINS = (7, 2, 8, 4, 12)

_TEMPLATE = """\
# The wiring of this box. After an edit: pupilbox reload. To test it all: pupilbox doctor.

camera:
{camera}
  # exposure_ms: 8  # set it: automatic exposure changes the picture in mid-experiment
  # focus: 10  # for a lens with a motor; on a ribbon camera, 100 / the eye's distance in cm
  # roi: 160,120,320,240  # X,Y,WIDTH,HEIGHT: look only there
  # mm_per_px: 0.05  # from `pupilbox calibrate scale`; without it, sizes are in pixels

board:
{board}

# The pin of each output that the profile fires. For one cable, give several the same pin.
# Put a pull-down resistor on each: a pin floats while its board boots.
outputs:
{outputs}

# inputs:
#   scanner: {{pin: {input_pin}}}  # each edge is logged; never put 5 V on a Pi's pin

start_armed: false  # true fires triggers as soon as the box starts, after a power cut too

storage:
  folder: {recordings}
  video: false  # true also saves the camera's pictures

page:
{page}
"""


@dataclass(frozen=True)
class FirstRig:
    """A rig file's text, and what to tell the user about it."""

    text: str
    camera: str
    board: str
    pins: dict[str, str]
    warnings: list[str]


def _quoted(text: object) -> str:
    return json.dumps(str(text), ensure_ascii=False)


def best_mode(modes: tuple[Mode, ...]) -> Mode:
    """Return the mode nearest to 640 x 480 at 60 Hz. Time matters more than detail."""

    def shortfall(mode: Mode) -> tuple[bool, float, float, float]:
        area = math.log(mode.width_px * mode.height_px / (_USUAL.width_px * _USUAL.height_px))
        return mode.height_px < 200, -min(mode.fps, 59), abs(area), abs(mode.fps - _USUAL.fps)

    return min(modes, key=shortfall, default=_USUAL)


def _camera(cameras: list[FoundCamera], warnings: list[str]) -> tuple[list[str], str]:
    cameras = sorted(cameras, key=lambda camera: not camera.usable)
    chosen = cameras[0] if cameras else FoundCamera("none found", "/dev/video0")
    mode, name = best_mode(chosen.modes), printable(chosen.name)
    if not cameras:
        warnings.append("No camera was found. Plug it in, then run: pupilbox init --only camera")
    elif not chosen.usable:
        warnings.append(
            f"{name} lists no mode in a format that the box reads ({', '.join(FORMATS)}). If "
            "`pupilbox doctor` cannot open it, use another camera."
        )
    if chosen.device:
        lines = ["driver: usb", f"device: {_quoted(chosen.device)}  # {name}"]
    else:
        lines = ["driver: picamera2", f"index: {chosen.index}  # {name}"]
        warnings.append("A ribbon camera needs: sudo scripts/install --with ribbon")
    for other in cameras[1:]:
        key = f"device: {_quoted(other.device)}" if other.device else f"index: {other.index}"
        lines.append(f"# {key}  # also found: {printable(other.name)}")
    if cameras[1:]:
        warnings.append(f"There are {len(cameras)} cameras, and the file lists them. Check which.")
    lines += [f"width_px: {mode.width_px}", f"height_px: {mode.height_px}", f"fps: {mode.fps:g}"]
    fastest = {(m.width_px, m.height_px): m.fps for m in sorted(chosen.modes, key=lambda m: m.fps)}
    lines += [f"# it offers {w} x {h} at up to {fps:g}" for (w, h), fps in sorted(fastest.items())]
    size = f", {mode.width_px} x {mode.height_px} at {mode.fps:g} frames a second"
    return lines, name + size * bool(cameras)


def _board(found: Survey, arduino: bool, warnings: list[str]) -> tuple[list[str], str, list[str]]:
    """Return the section's lines, the board in words, and each output's pin."""
    ports = sorted(
        filter(found.ports.get, found.ports), key=lambda port: found.ports[port] != "Arduino"
    )
    if arduino:
        if not ports:
            advice = " ".join(text for text in found.problems if "CH340" in text)
            raise InputError(
                f"No Arduino was found. {advice or 'Plug it in, or leave out --arduino.'}"
            )
        if ports[1:]:
            warnings.append(f"Check board.port. It could also be: {', '.join(ports[1:])}")
        lines = ["driver: arduino  # it needs `pupilbox flash` once", f"port: {_quoted(ports[0])}"]
        return lines, f"Arduino at {ports[0]}", [str(pin) for pin in _ARDUINO_PINS]
    if ports:  # it may be a stimulator, which must not be opened on a guess
        warnings.append(
            f"If {ports[0]} is an Arduino for the triggers: pupilbox init --only board --arduino"
        )
    if label := next((label for label in found.chips if label in PI_LABELS), None):
        pins = [f"{bcm}  # header pin {place}" for bcm, place in _PI_PINS.items()]
        lines = ["driver: gpiod  # the Pi's own header, by BCM number; ground is header pin 6"]
        return lines, f"the Raspberry Pi's header ({label})", pins
    lines = ["driver: virtual  # logs each pulse and drives NO pin; a real one is gpiod or arduino"]
    lines += [f"# chip: {_quoted(label)}  # for gpiod; see gpioinfo" for label in found.chips]
    warnings.append("No Pi header was found, so no pin will fire. Set board and outputs by hand.")
    return lines, "virtual", [str(pin) for pin in range(len(_OUTPUTS))]


def compose(found: Survey, arduino: bool, recordings: Path, token: Path | None) -> FirstRig:
    """Return a rig file that suits every built-in profile."""
    warnings = list(found.problems)
    camera_lines, camera = _camera(found.cameras, warnings)
    board_lines, board, pins = _board(found, arduino, warnings)
    outputs = dict(zip(_OUTPUTS, pins, strict=True))
    page = ["# port: 8750"]
    if token:
        page = [
            "host: 127.0.0.1  # 0.0.0.0 opens the page to the network, for those with the token",
            "port: 8750",
            f"token_file: {_quoted(token)}",
        ]

    def indented(lines: list[str]) -> str:
        return "\n".join(f"  {line}" for line in lines)

    text = _TEMPLATE.format(
        camera=indented(camera_lines),
        board=indented(board_lines),
        outputs=indented([f"{name}: {pin}" for name, pin in outputs.items()]),
        input_pin="A0" if arduino else 25,
        recordings=_quoted(recordings),
        page=indented(page),
    )
    return FirstRig(text, camera, board, outputs, warnings)
