"""The virtual rig's light: a hub, its calibration, and the wiring to the eye and the camera."""

from __future__ import annotations

import functools
from collections import deque

import numpy as np

from appliance.config.light import LedSettings, LightSettings
from appliance.config.profile import Profile
from appliance.config.rig import Rig, virtual_rig
from appliance.daemon.devices import Devices
from appliance.light.calibration import Calibration
from appliance.light.photometry import WAVELENGTHS_NM, WEIGHTS
from hw.boards.board import Edge
from hw.clock import Clock
from hw.light.dsf import CHANNELS, DARK, FULL, Settings
from hw.light.hub import HubLink
from hw.light.stlab import Stlab
from hw.sim.camera import VirtualCamera
from hw.sim.eye import EyePose
from hw.sim.light_hub import VirtualHub
from hw.sim.luminaire import irradiance
from hw.sim.reflex import VirtualReflex

VIRTUAL_SOURCE = "virtual STLAB"
_LED_LUX, _LED_MELANOPIC_LUX = 300.0, 220.0
_PHOTODIODE_LUX, _PHOTODIODE_STEP_S = 1.0, 0.001


def virtual_light_rig(profile: Profile) -> Rig:
    """Return the virtual rig, with an STLAB in a sphere, an LED and a cue."""
    rig = virtual_rig(profile)
    light = LightSettings(
        driver="virtual", led=LedSettings(output="led", max_duration_s=2), cue_output="cue"
    )
    outputs = {"led": len(rig.outputs), "cue": len(rig.outputs) + 1} | rig.outputs
    return rig.model_copy(update={"light": light, "outputs": outputs})


def virtual_calibration() -> Calibration:
    """Return what a perfect spectrometer would measure of the virtual STLAB."""
    return Calibration(
        (
            (channel, setting, irradiance(setting * alone, WAVELENGTHS_NM))
            for channel, alone in enumerate(np.eye(CHANNELS, dtype=int))
            for setting in range(0, FULL + 1, 65)
        ),
        {"source": "the virtual STLAB's model", "field_deg": 180},
    )


def start_hub(settings: LightSettings, clock: Clock) -> tuple[VirtualHub, Stlab]:
    """Return a new virtual hub, and the real driver connected to it."""
    hub = VirtualHub(clock, delay_s=settings.virtual_delay_ms / 1000)
    return hub, Stlab(HubLink(hub.host, hub.port, timeout_s=60), settings.address)


@functools.lru_cache(maxsize=4096)
def _levels_lx(settings: Settings) -> tuple[float, float]:
    spectrum = irradiance(settings, WAVELENGTHS_NM)
    return float(spectrum @ WEIGHTS["illuminance_lx"]), float(
        spectrum @ WEIGHTS["melanopic_edi_lx"]
    )


class VirtualOptics:
    """Lets the virtual hub and LED reach whichever of eye, camera and photodiode are virtual."""

    def __init__(self, rig: Rig, devices: Devices, hub: VirtualHub | None) -> None:
        assert rig.light
        self._hub, self._lines = hub, devices.virtual_lines
        self._led_pin = rig.outputs[rig.light.led.output] if rig.light.led else None
        self._led_edges: deque[Edge] = deque(maxlen=8)
        self._photodiodes = [line for line in rig.inputs.values() if line.role == "photodiode"]
        self._sensed_s: float | None = None
        self._lit = False
        camera = devices.camera_source.camera if devices.camera_source else None
        if isinstance(camera, VirtualCamera):
            reflex = VirtualReflex(self.exposure)
            camera.pose_effects += [reflex.constrict, self._sense]
            camera.image_effects.append(reflex.flash)
        if self._lines:
            self._lines.watchers.append(self._note)

    def exposure(self, time_s: float) -> tuple[float, float]:
        """Return the illuminance and the melanopic EDI at the eye."""
        shown = self._hub.luminaires[1].shown_at(time_s) if self._hub else DARK
        lux, melanopic_lux = _levels_lx(shown)
        past = [edge.high for edge in list(self._led_edges) if edge.time_s <= time_s]
        led = bool(past and past[-1])
        return lux + led * _LED_LUX, melanopic_lux + led * _LED_MELANOPIC_LUX

    def _note(self, edge: Edge) -> None:
        if edge.pin == self._led_pin:
            self._led_edges.append(edge)

    def _sense(self, pose: EyePose, time_s: float) -> EyePose:
        """Drive the photodiodes up to this frame's time."""
        edge_s, self._sensed_s = self._sensed_s or time_s, time_s
        if self._lines and self._photodiodes and self._bright(time_s) != self._lit:
            while edge_s < time_s and self._bright(edge_s) == self._lit:
                edge_s += _PHOTODIODE_STEP_S
            self._lit = not self._lit
            for line in self._photodiodes:
                self._lines.drive(line.pin, self._lit != line.active_low, min(edge_s, time_s))
        return pose

    def _bright(self, time_s: float) -> bool:
        return bool(self.exposure(time_s)[0] > _PHOTODIODE_LUX)
