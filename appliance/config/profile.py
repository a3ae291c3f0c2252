"""A profile: the species and the experiment."""

from __future__ import annotations

import secrets
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import field_validator, model_validator

from appliance.config.phase import (
    Block,
    GateSettings,
    PhaseSettings,
    RandomSettings,
    ShamSettings,
    TonicSettings,
    Triggers,
    YokedSettings,
)
from appliance.config.section import Section, problem
from appliance.config.trigger import SHORTEST_GAP_MS, CodeSettings, Trigger
from appliance.config.vision import VisionSettings
from appliance.config.yaml_file import read_document, validate
from appliance.core.errors import InputError

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("profiles").glob("*.yaml"))}
_SWITCHES = {"sham": "share", "random": "per_min"}  # the key that turns each seeded section on


class Profile(Section):
    """The species and the experiment. It names outputs, and the rig file gives them pins."""

    extends: str | None = None
    """A built-in profile whose values this file changes."""
    name: str = "profile"
    """Shown on the page and kept in recordings. The default is the file's name."""
    species: str | None = None
    """The Latin name, kept in recordings."""
    vision: VisionSettings = VisionSettings()
    phase: PhaseSettings = PhaseSettings()
    gate: GateSettings = GateSettings()
    random: RandomSettings = RandomSettings()
    yoked: YokedSettings = YokedSettings()
    sham: ShamSettings = ShamSettings()
    tonic: TonicSettings = TonicSettings()
    triggers: Triggers = Triggers()
    blocks: tuple[Block, ...] = ()
    """A list of the experiment's parts, from arming. After the last, the box disarms."""
    codes: CodeSettings | None = None

    @property
    def pulses(self) -> dict[str, Trigger]:
        """The trigger of each kind of event that is turned on."""
        timed = {"random": self.random.per_min, "yoked": self.yoked.times_s}
        return {kind: pulse for kind, pulse in self.triggers if pulse and timed.get(kind, True)}

    @property
    def code_outputs(self) -> list[str]:
        """The outputs that are sent event codes."""
        names = [pulse.output for pulse in self.pulses.values() if pulse.code]
        return list(dict.fromkeys(names + ([self.codes.output] if self.codes else [])))

    @property
    def doubts(self) -> list[str]:
        """What is valid, and yet unlikely to be meant."""
        if "triggers" in self.model_fields_set:
            return []
        return [f"The profile {self.name} fires nothing. Give it a line such as 'extends: mouse'."]

    def seeded(self, recorded: Any = None) -> Profile:
        """Return the profile with a seed for its shams and its random events, if they are on.

        A stated seed is kept. Any other is taken from `recorded`, which is the profile in a
        recording's header, or else drawn.
        """
        reused, changes = seeds_in_use(recorded), {}
        for name, switch in _SWITCHES.items():
            section = getattr(self, name)
            if section.seed is not None or not getattr(section, switch):
                continue
            values = {"seed": reused.get(name, secrets.randbits(32))}
            if name == "sham" and section.balanced is None:
                values["balanced"] = name not in reused or bool(recorded[name].get("balanced"))
            changes[name] = section.model_copy(update=values)
        return self.model_copy(update=changes)

    @field_validator("blocks", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        if given is not None and not isinstance(given, list | tuple):
            raise problem("should be a list of lines such as '- {name: rest, duration_s: 600}'.")
        return given or ()

    @model_validator(mode="after")
    def _blocks_fit(self) -> Profile:
        for place, block in enumerate(self.blocks):
            if off := [kind for kind in block.kinds or () if kind not in self.pulses]:
                message = f"{off[0]} is not turned on. Give it an output under triggers."
                raise problem(message, "blocks", str(place), "kinds")
        return self

    @model_validator(mode="after")
    def _yoked_fits(self) -> Profile:
        if self.yoked.times_s and self.gate.on_request:
            raise problem("yoked events cannot wait for requests. Remove one of the two.", "yoked")
        if self.yoked.times_s and not self.triggers["yoked"]:
            raise problem("add 'yoked: {output: NAME}' under triggers.", "yoked")
        if self.triggers["yoked"] and not self.yoked.times_s:
            raise problem("add 'yoked: {recording: FOLDER}' to the file.", "triggers", "yoked")
        return self

    @model_validator(mode="after")
    def _trains_fit(self) -> Profile:
        for kind, pulse in self.pulses.items():
            needed_s = round(pulse.duration_s + SHORTEST_GAP_MS / 1000, 6)
            if pulse.count > 1 and needed_s > self.gate.interval_s:
                message = (
                    f"the train lasts {pulse.duration_s:g} s, and gate.interval_s is "
                    f"{self.gate.interval_s:g}, so the next could come before it ends. Shorten "
                    f"the train, or make the interval at least {needed_s:g}."
                )
                raise problem(message, "triggers", kind)
        return self

    @model_validator(mode="after")
    def _codes_fit(self) -> Profile:
        pulses, codes = self.pulses, self.codes
        for kind, pulse in pulses.items():
            if pulse.code is None and pulse.output in self.code_outputs:
                message = f"'{pulse.output}' is sent codes, so this needs one too, as in 'code: 1'."
                raise problem(message, "triggers", kind)
            if codes and kind in codes.kinds and pulse.output == codes.output:
                message = "this kind has its code under triggers. Remove this one."
                raise problem(message, "codes", "kinds", kind)
        for key, kinds in (("kinds", codes.kinds), ("shams", codes.shams)) if codes else ():
            if off := [kind for kind in kinds if kind not in pulses]:
                message = f"no such trigger is turned on. These are: {', '.join(pulses)}."
                raise problem(message, "codes", key, off[0])
        return self

    @model_validator(mode="after")
    def _random_fits(self) -> Profile:
        if self.random.per_min and not self.triggers["random"]:
            raise problem("add 'random: {output: NAME}' under triggers.", "random", "per_min")
        if self.random.per_min * self.gate.interval_s > 30 and not self.gate.on_request:
            most = 30 / self.gate.interval_s
            message = (
                f"at most {most:.3g} a minute fit with gate.interval_s {self.gate.interval_s:g}."
            )
            raise problem(message, "random", "per_min")
        return self


def seeds_in_use(recorded: Any) -> dict[str, int]:
    """Return the seeds of "sham" and "random", if they were on, from a recording's profile."""
    seeds = {}
    for name, switch in _SWITCHES.items():
        section = recorded.get(name) if isinstance(recorded, dict) else None
        if isinstance(section, dict) and section.get(switch) and type(section.get("seed")) is int:
            seeds[name] = section["seed"]
    return seeds


def load_profile(name_or_path: str | Path) -> Profile:
    """Return a built-in profile by name, or the one in a YAML file."""
    names = ", ".join(BUILT_IN)
    path = BUILT_IN.get(str(name_or_path).lower(), Path(name_or_path))
    if not path.exists():
        raise InputError(
            f"There is no profile {name_or_path}. Give a YAML file, or one of: {names}."
        )
    documents = [read_document(path)]
    if not documents[0].values:
        raise InputError(
            f"{path} holds no settings. Begin it with a line such as 'extends: mouse'."
        )
    documents[0] = replace(documents[0], values={"name": path.stem, **documents[0].values})
    while (base := documents[0].values.get("extends")) is not None:
        if str(base).lower() not in BUILT_IN:
            line = documents[0].lines.get(("extends",), 1)
            raise InputError(
                f"{path}, line {line}: extends: should be one of {names}, got {base!r}."
            )
        documents.insert(0, read_document(BUILT_IN[str(base).lower()]))
    return validate(Profile, documents)
