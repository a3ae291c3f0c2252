"""Takes all the devices of a rig at once, so that a second box is refused before it touches any."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

from appliance.config.rig import Rig
from hw.boards.gpiod_lines import PI_LABELS
from hw.ownership import network_names, owning
from hw.survey import lasting_name


@contextlib.contextmanager
def owning_devices(rig: Rig, source: bool = True) -> Iterator[None]:
    """Own the rig's real devices, or raise OwnedError. With no `source`, leave out the camera."""
    with contextlib.ExitStack() as owned:
        if rig.light:
            from appliance.light.connection import owning_hub  # a rig with no light needs none

            owned.enter_context(owning_hub(rig.light))
        for name in (_source(rig) if source else []) + _board(rig):
            owned.enter_context(owning(name))
        yield


def _source(rig: Rig) -> list[str]:
    camera, tracker = rig.camera, rig.tracker
    if tracker:
        port = tracker.port if tracker.driver == "pupil-core" else None
        return network_names("the tracker", tracker.host, port)
    if camera.driver == "usb":
        return [f"the camera {lasting_name(Path(camera.device), Path('/dev/v4l/by-id'))}"]
    return [f"the ribbon camera {camera.index}"] if camera.driver == "picamera2" else []


def _board(rig: Rig) -> list[str]:
    board = rig.board
    if board.driver == "arduino":
        return [f"the Arduino at {lasting_name(Path(board.port or ''), Path('/dev/serial/by-id'))}"]
    if board.driver in ("gpiod", "rpi-gpio"):
        chip = f" of {board.chip}" if board.chip and board.chip not in PI_LABELS else ""
        pins = [*rig.output_pins, *(line.pin for line in rig.inputs.values())]
        return [f"GPIO pin {pin}{chip}" for pin in pins]
    return []
