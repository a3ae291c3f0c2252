"""Tells whether any light is on, and raises a fault when darkness is not confirmed in time."""

from __future__ import annotations

from appliance.daemon.daemon import Daemon
from appliance.light.engine import Engine, LightState
from hw.light.hub import SILENT_S

_NOT_CONFIRMED = (
    "The light may still be on: the Light Hub does not answer. The box keeps trying. If an eye "
    "is in the light, switch it off at its supply."
)
_WORST_FIRST: tuple[LightState, ...] = ("on", "unknown", "going dark", "dark")


class Lights:
    """The state of the STLAB and the LED together.

    Any thread may use it, and it never waits.
    """

    def __init__(self, daemon: Daemon, engine: Engine | None) -> None:
        assert daemon.rig.light
        self._engine, self._clock, self._faults = engine, daemon.clock, daemon.loop.faults
        self._outputs, self._led = daemon.loop.outputs, daemon.rig.light.led
        self._state = daemon.state
        self._answers, self._heard_s = 0, daemon.clock.now_s()
        self.aborting = False
        """Set at an abort, since the light's thread may be waiting for the hub just then."""

    @property
    def state(self) -> LightState | None:
        """The state of both lights together; None on a rig that has neither."""
        hub = self._hub_state()
        states = ("unknown" if hub == "going dark" and "light" in self._faults else hub,)
        return next((one for one in _WORST_FIRST if one in (*states, self._led_state())), None)

    def hub_is_dark(self) -> bool:
        """Say whether the STLAB is known to be dark, or there is none."""
        return self._hub_state() in ("dark", None)

    def watch(self) -> None:
        """Call this often, from a thread that does not talk to the hub."""
        hub, now_s = self._hub_state(), self._clock.now_s()
        answers = self._engine.answers if self._engine else 0
        if hub != "going dark" or answers != self._answers:
            self._answers, self._heard_s = answers, now_s
        fault = self._faults.active.get("light")
        if now_s - self._heard_s > SILENT_S and not fault:
            self._faults.set("light", _NOT_CONFIRMED)
        elif hub == "dark" and fault == _NOT_CONFIRMED:
            self._faults.clear("light")

    def _hub_state(self) -> LightState | None:
        state = self._engine.state if self._engine else None
        return "going dark" if state == "on" and self.aborting else state

    def _led_state(self) -> LightState | None:
        if self._led is None:
            return None
        if self._outputs.is_on(self._led.output):
            return "going dark" if self._outputs.is_ending(self._led.output) else "on"
        closed = self._state.stage == "stopping" and "board" not in self._faults
        return "dark" if self._outputs.connected or closed else "unknown"
