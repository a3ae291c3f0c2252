"""`pupilbox latency`."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any, TypeVar

import click

from appliance.box.devices import build_devices
from appliance.box.ownership import owning_devices
from appliance.cli import _options as options
from appliance.config.board import InputSettings
from appliance.config.profile import Profile
from appliance.config.rig import VIRTUAL, Rig, load_rig
from appliance.core.errors import InputError
from appliance.daemon.devices import Devices
from appliance.tasks.latency import LatencyTest, Wiring, summarise
from hw.boards.board import Pin
from hw.clock import MonotonicClock
from hw.sim.camera import VirtualCamera
from hw.sim.loopback import add_led, add_wire

Value = TypeVar("Value")
_STAGES = {"camera": "LED to capture", "processing": "capture to write", "output": "write to edge"}


def _named(table: Mapping[str, Value], name: str, what: str) -> Value:
    if name not in table:
        has = f"It has: {', '.join(table)}." if table else f"Add one under {what}s."
        raise InputError(f"The rig has no {what} {name[:40]!r}. {has}")
    return table[name]


def _pin(rig: Rig, output: str) -> Pin:
    if isinstance(pin := _named(rig.outputs, output, "output"), tuple):
        raise InputError(f"'{output}' is a group of pins. Name an output that has just one.")
    return pin


def _wiring(rig: Rig, led: str | None, wire: tuple[str, str] | None) -> Wiring:
    if not (led or wire):
        raise InputError(
            "Give --led OUTPUT, for an LED in the camera's view; --wire OUTPUT INPUT, for an "
            "output wired back to an input; or both. Unplug the subject's equipment from them."
        )
    wiring = Wiring(
        _pin(rig, led) if led else None,
        wire and (_pin(rig, wire[0]), _named(rig.inputs, wire[1], "input").pin),
    )
    if wiring.wire and wiring.wire[0] == wiring.led:
        raise InputError("The LED and the wire are on one pin. Give each an output of its own.")
    return wiring


def _simulate(devices: Devices, wiring: Wiring, inject_ms: float | None) -> None:
    lines, source = devices.virtual_lines, devices.camera_source
    if lines and wiring.wire:
        add_wire(lines, *wiring.wire)
    if lines and source and isinstance(source.camera, VirtualCamera) and wiring.led is not None:
        add_led(source.camera, lines, wiring.led, (inject_ms or 0) / 1000)
    elif inject_ms is not None:
        raise InputError("--inject-ms needs the virtual camera and its LED. Use --rig virtual.")


def _text(result: Mapping[str, Any]) -> str:
    rows = {_STAGES[name]: stage for name, stage in result["stages"].items()} | {"whole": result}
    lines = [
        f"{result['trials']} trials, {result['missed']} missed; "
        f"a frame every {result['frame_period_ms']:g} ms",
        f"{'':18}{'median ms':>10}{'99 % ms':>10}{'max ms':>10}",
        *(
            f"{name:18}{row['median_ms']:10.2f}{row['p99_ms']:10.2f}{row['max_ms']:10.2f}"
            for name, row in rows.items()
        ),
    ]
    if (delay_ms := result["camera_delay_ms"]) is None:
        lines.append("Without --led this leaves out any delay before the capture stamp.")
    else:
        lines.append(f"Less the wait for a frame, the camera's delay is {delay_ms:.1f} ms.")
    if (setting_ms := result["camera_delay_setting_ms"]) is not None:
        lines.append(f"Suggested for the rig file: camera.delay_ms: {setting_ms:g}")
    return "\n".join([*lines, f"Suggested for the profile: phase.lead_ms: {result['lead_ms']}"])


@click.command("latency")
@options.profile_option("human")
@click.option("--rig", "rig_name", required=True, metavar="FILE|virtual", help="The rig file.")
@click.option("--led", metavar="OUTPUT", help="The output that lights an LED in the camera's view.")
@click.option(
    "--wire",
    type=(str, str),
    metavar="OUTPUT INPUT",
    help="An output and an input that a wire joins.",
)
@click.option(
    "--trials",
    type=click.IntRange(5, 10_000),
    default=100,
    show_default=True,
    help="How many times to measure.",
)
@click.option(
    "--inject-ms",
    type=click.IntRange(0, 400),
    help="Delay the virtual camera by this much, to check the method.",
)
@options.json_option
def command(
    profile: Profile,
    rig_name: str,
    led: str | None,
    wire: tuple[str, str] | None,
    trials: int,
    inject_ms: int | None,
    as_json: bool,
) -> None:
    """Time the whole loop, from a light to an edge. Stop the box first."""
    rig = load_rig(rig_name, profile)
    if rig_name.lower() == VIRTUAL:
        outputs, back = {**rig.outputs, "led": 100, "out": 101}, InputSettings(pin=102)
        rig = rig.model_copy(update={"outputs": outputs, "inputs": {"back": back}})
        led, wire = (led, wire) if led or wire else ("led", ("out", "back"))
    wiring, clock = _wiring(rig, led, wire), MonotonicClock()
    devices = build_devices(profile, rig, clock)
    _simulate(devices, wiring, inject_ms)
    test = LatencyTest(profile, devices, wiring, clock)
    with owning_devices(rig), contextlib.closing(test.trials(trials)) as attempts:
        result = summarise(list(options.progress(attempts, trials, "Trials")), test.period_s)
    left_ms = None if rig.tracker else result["camera_delay_ms"]  # after the delay that is set
    total_ms = None if left_ms is None else max(0, round(rig.camera.delay_ms + left_ms, 1))
    result["camera_delay_setting_ms"] = total_ms
    options.report(result, as_json, _text(result))
