"""A protocol made ready to run: designed, checked as a whole, and put in order."""

from __future__ import annotations

import random
import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from appliance.config.profile import Profile
from appliance.config.protocol import Protocol
from appliance.config.rig import Rig
from appliance.core.errors import InputError
from appliance.light.calibration import Calibration
from appliance.light.dose import LIMIT_J_M2_SR, WINDOW_S
from appliance.light.safety import Guard
from appliance.light.stimuli import Designed, design_conditions

_STEADY_S = 1.0  # longer than the hub's usual delay
_SEIZURE_HZ = 3.0


@dataclass(frozen=True)
class Trial:
    """One stimulus in its place in the order. `number` counts from 1."""

    number: int
    condition: str
    cue_lead_s: float | None


@dataclass(frozen=True)
class Plan:
    """A protocol that is ready to run.

    `dose_j_m2_sr` is the most in any 10,000 s; None if it is unknown.
    """

    protocol: Protocol
    stimuli: dict[str, Designed]
    seed: int
    trials: list[Trial]
    dose_j_m2_sr: float | None = None

    @property
    def length_s(self) -> float:
        """The protocol's length, with no waiting for a phase or for the hub."""
        return self.protocol.adaptation_s + len(self.trials) * self.protocol.interval_s

    def summary(self) -> dict[str, Any]:
        """Return what will be shown, as plain values."""
        dose = self.dose_j_m2_sr
        return {
            "protocol": self.protocol.name,
            "seed": self.seed,
            "order": [trial.condition for trial in self.trials],
            "length_s": self.length_s,
            "dose_percent": None if dose is None else 100 * dose / LIMIT_J_M2_SR,
            "conditions": {
                name: {"duration_s": one.duration_s, **one.achieved}
                for name, one in self.stimuli.items()
            },
            "warnings": self.warnings(),
        }

    def warnings(self) -> list[str]:
        """Return what the user should know before the first light."""
        found = []
        for name, one in self.stimuli.items():
            if one.first_step()[1] < _STEADY_S:
                found.append(
                    f"'{name}' does not begin with a step to a light that then holds for a second, "
                    "so its onset may go unmeasured. Give it a background and a before_s of 1 s."
                )
            if (hz := self.protocol.conditions[name].frequency_hz or 0) >= _SEIZURE_HZ:
                found.append(
                    f"'{name}' flickers at {hz:g} Hz, which can cause a seizure in a person with "
                    "photosensitive epilepsy. Screen for it first."
                )
        return found


def make_plan(protocol: Protocol, calibration: Calibration | None) -> Plan:
    """Design the stimuli and draw the order."""
    stimuli = design_conditions(protocol.conditions, calibration)
    lead_s = protocol.cue.max_lead_s if protocol.cue else 0
    for name, stimulus in stimuli.items():
        if protocol.interval_s <= stimulus.length_s + lead_s:
            raise InputError(
                f"interval_s is {protocol.interval_s:g}, but '{name}' takes "
                f"{stimulus.length_s + lead_s:g} s{' with its cue' * bool(lead_s)}. Lengthen it."
            )
    seed = secrets.randbelow(1_000_000) if protocol.seed is None else protocol.seed
    # Only random() is promised to give the same numbers in every version of Python.
    draw = random.Random(seed).random
    order = list(stimuli) * protocol.repeats
    if protocol.order == "random":
        order.sort(key=lambda _: draw())
    cue = protocol.cue
    leads_s = [cue.min_lead_s + draw() * (lead_s - cue.min_lead_s) if cue else None for _ in order]
    trials = [Trial(n + 1, name, leads_s[n]) for n, name in enumerate(order)]
    return Plan(protocol, stimuli, seed, trials)


def plan_for_rig(protocol: Protocol, rig: Rig, profile: Profile | None, guard: Guard) -> Plan:
    """Return a plan that this rig can run from start to end, or refuse it before any light."""
    _check_wiring(protocol, rig, profile)
    plan, doses = make_plan(protocol, guard.calibration), {}
    for name, stimulus in plan.stimuli.items():
        try:
            doses[name] = guard.check(stimulus.video) if stimulus.video else None
        except InputError as error:
            raise InputError(f"Condition '{name}': {error}") from error
    if all(dose is None for dose in doses.values()):
        return plan
    sums = np.cumsum([0, *(doses[trial.condition] or 0 for trial in plan.trials)])
    at_once = min(len(plan.trials), int(WINDOW_S / protocol.interval_s) + 2)
    most = float((sums[at_once:] - sums[:-at_once]).max())
    guard.check_dose(most)
    return Plan(protocol, plan.stimuli, plan.seed, plan.trials, most)


def _check_wiring(protocol: Protocol, rig: Rig, profile: Profile | None) -> None:
    light = rig.light
    assert light
    for name, stimulus in protocol.conditions.items():
        if not stimulus.led and light.driver == "none":
            raise InputError(f"Condition '{name}' needs an STLAB, and light.driver is none.")
        if stimulus.led and light.led is None:
            raise InputError(
                f"Condition '{name}' needs an LED. Add 'led: {{output: NAME, max_duration_s: 1}}' "
                "under light in the rig file."
            )
        if stimulus.led and light.led and (stimulus.duration_s or 0) > light.led.max_duration_s:
            raise InputError(
                f"Condition '{name}' lasts {stimulus.duration_s:g} s, and light.led.max_duration_s "
                f"is {light.led.max_duration_s:g}. Shorten it."
            )
    if protocol.cue and light.cue_output is None:
        raise InputError(
            "This protocol has a cue. Name its output as light.cue_output in the rig file, or "
            "remove the cue from a copy of the protocol."
        )
    if profile and protocol.on_phase and protocol.on_phase not in profile.pulses:
        raise InputError(
            f"This protocol waits for a {protocol.on_phase}, and that trigger is off. Turn it on "
            "in the profile, and do not give --no-triggers."
        )
    if protocol.on_phase and rig.board.driver == "none":
        raise InputError(
            f"This protocol waits for a {protocol.on_phase} to fire, and the rig has no board. "
            "Add one; 'board: {driver: virtual}' with outputs will do."
        )


def check_rig(rig: Rig, profile: Profile) -> None:
    """Refuse a `light` section that does not fit the rest of the rig."""
    light = rig.light
    assert light
    taken = [trigger.output for trigger in profile.pulses.values()]
    taken += [pulses.output for _, pulses in rig.sync if pulses]
    for key, name in (
        ("cue_output", light.cue_output),
        ("led.output", light.led and light.led.output),
    ):
        if name is None:
            continue
        if name not in rig.outputs:
            raise InputError(f"light.{key} is '{name}', and outputs has none. Give it a pin there.")
        if rig.outputs[name] in (rig.board.feedback_pin, *map(rig.outputs.get, taken)):
            raise InputError(
                f"light.{key} shares its pin with a trigger, a cue, feedback or sync pulses, so "
                "one would pass for the other. Give it a pin of its own."
            )
        taken.append(name)
    roles = [line.role for line in rig.inputs.values()]
    if light.onset.source == "photodiode" and "photodiode" not in roles:
        raise InputError("light.onset.source is photodiode. Add an input with 'role: photodiode'.")
    if light.onset.source == "camera" and rig.tracker and not rig.tracker.frames:
        raise InputError(
            "This tracker gives no pictures to time a light's onset by. Set tracker.frames on "
            "Pupil Core, or set light.onset.source to photodiode."
        )
    if light.protocols and not light.protocols.is_dir():
        raise InputError(
            f"light.protocols is {light.protocols}, which is no folder. Check the path."
        )
