"""A protocol file: light stimuli, and when they are given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

from appliance.config.section import Name, Section, TriggerKind, problem
from appliance.config.stimulus import Stimulus
from appliance.config.yaml_file import read_document, validate
from appliance.core.errors import InputError

_BUILT_IN = Path(__file__).with_name("protocols")


class Cue(Section):
    """A warning before each light, at a time that the subject cannot predict."""

    min_lead_s: float = Field(5, ge=0, le=600)
    """The least time from the cue to the light."""
    max_lead_s: float = Field(10, ge=0, le=600)
    """The most."""
    width_ms: float = Field(200, ge=1, le=1000)
    """The length of the pulse on `light.cue_output`."""

    @model_validator(mode="after")
    def _in_order(self) -> Cue:
        if self.min_lead_s > self.max_lead_s:
            raise problem("should not be above max_lead_s.", "min_lead_s")
        return self


class Protocol(Section):
    """A series of trials."""

    name: str = Field("protocol", min_length=1, max_length=100)
    """Kept with each trial. The default is the file's name."""
    description: str = Field("", max_length=300)
    """A line for lists of protocols."""
    conditions: dict[Name, Stimulus] = Field(min_length=1, max_length=50)
    """The stimuli, by name."""
    repeats: int = Field(1, ge=1, le=1000)
    """How often each is given."""
    order: Literal["random", "fixed"] = "random"
    """`random` shuffles all trials; `fixed` goes through the conditions in turn."""
    seed: int | None = Field(None, ge=0, lt=2**32)
    """Fixes the order and the cues' times. Unset, a new one is drawn and recorded."""
    adaptation_s: float = Field(5, ge=0, le=86_400)
    """Darkness before the first trial."""
    interval_s: float = Field(gt=0, le=86_400)
    """From the start of one stimulus to the next, and to the protocol's end after the last."""
    cue: Cue | None = None
    on_phase: TriggerKind | None = None
    """When a trial is due, wait for the next trigger of this kind."""
    phase_timeout_s: float = Field(120, gt=0, le=86_400)
    """The protocol stops if no such trigger comes in this long."""
    analysis: Literal["plr", "pipr"] | None = None
    """What `pupilbox light run --rig` makes of the recording afterwards."""


def protocol_files(folder: Path | None = None) -> dict[str, Path]:
    """Return the built-in protocols and those in a lab's own folder, which come first."""
    return {
        path.stem.lower(): path
        for place in (_BUILT_IN, folder or _BUILT_IN)
        for path in sorted(place.glob("*"))
        if path.suffix.lower() in (".yaml", ".yml")
    }


def find_protocol(name_or_path: str | Path, folder: Path | None = None) -> Path:
    """Return the file of a protocol."""
    known = protocol_files(folder)
    path = known.get(str(name_or_path).lower(), Path(name_or_path))
    if len(str(path)) > 255 or not path.exists():
        raise InputError(
            f"There is no protocol {name_or_path!s:.200}. Give a YAML file, or one of: "
            f"{', '.join(known)}."
        )
    return path


def load_protocol(path: Path, changes: Mapping[str, Any] | None = None) -> Protocol:
    """Read a protocol. Each of `changes` that is not None takes the place of the file's value."""
    document = read_document(path)
    given = {key: value for key, value in (changes or {}).items() if value is not None}
    values = {"name": path.stem, **document.values, **given}
    return validate(Protocol, [replace(document, values=values)])
