"""A light stimulus, in physical units."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, model_validator

from appliance.config.section import FilePath, Name, Section, problem

Receptor = Literal["s_cone", "m_cone", "l_cone", "rhodopic", "melanopic"]
Unit = Literal["W/m2/nm", "mW/m2/nm", "uW/cm2/nm"]
LEVELS = ("illuminance_lx", "irradiance_w_m2", "melanopic_edi_lx")
_CONES: tuple[Receptor, ...] = ("s_cone", "m_cone", "l_cone")


def _given(section: Section, *keys: str) -> list[str]:
    return [key for key in keys if getattr(section, key) is not None]


class Light(Section):
    """A steady light: one key for its colour, and at most one for its level."""

    settings: list[Annotated[int, Field(ge=0, le=4095)]] | None = Field(
        None, min_length=10, max_length=10
    )
    """The drive of each of the ten channels."""
    channels: list[Annotated[int, Field(ge=0, le=9)]] | None = Field(None, min_length=1)
    """These channels, each at the same share of its greatest output."""
    spectrum: FilePath | None = None
    """A CSV file of a spectrum at the eye, whose five alpha-opic irradiances are matched."""
    spectrum_unit: Unit = "W/m2/nm"
    """The unit of that file. With a level, only its shape matters."""
    illuminance_lx: float | None = Field(None, gt=0, le=1e9)
    """The level, as illuminance."""
    irradiance_w_m2: float | None = Field(None, gt=0, le=1e9)
    """The level, as unweighted irradiance."""
    melanopic_edi_lx: float | None = Field(None, gt=0, le=1e9)
    """The level, as melanopic equivalent daylight illuminance."""
    same_irradiance_as: Name | None = None
    """The level, as the irradiance of the light in a condition further up."""

    @model_validator(mode="after")
    def _one_of_each(self) -> Light:
        if len(_given(self, "settings", "channels", "spectrum")) != 1:
            raise problem("give one of settings, channels and spectrum.")
        levels = _given(self, *LEVELS, "same_irradiance_as")
        if len(levels) > 1:
            raise problem(f"give this or {levels[0]}, not both.", levels[1])
        if self.channels and not levels:
            raise problem(f"also give a level: {', '.join(LEVELS)} or same_irradiance_as.")
        return self


class Isolation(Section):
    """Silent substitution: a change that one photoreceptor sees and others do not."""

    target: Receptor
    """The photoreceptor to stimulate."""
    silence: list[Receptor] | None = Field(None, min_length=1)
    """Those that must see no change. Unset, the cones that are not the target."""
    contrast_percent: float | None = Field(None, gt=0, le=10_000)
    """The target's rise over the background. Unset, the greatest that the device can make."""

    @property
    def silenced(self) -> list[Receptor]:
        return list(dict.fromkeys(self.silence or (one for one in _CONES if one != self.target)))

    @model_validator(mode="after")
    def _target_is_free(self) -> Isolation:
        if self.target in self.silenced:
            raise problem("the target cannot also be silenced.", "silence")
        return self


class Stimulus(Section):
    """One condition of a protocol. Every stimulus ends in darkness."""

    light: Light | None = None
    """The light of a pulse, the end of a ramp, or the crest of a flicker."""
    isolate: Isolation | None = None
    """In place of `light`: a silent substitution on the background."""
    dsf: FilePath | None = None
    """In place of `light`: a ready-made STLAB video."""
    led: bool = False
    """In place of `light`: a flash of the rig's plain LED."""
    background: Light | None = None
    """What a pulse or ramp rises from, or a flicker swings about. Unset, a flicker dips to dark."""
    shape: Literal["pulse", "ramp", "flicker"] = "pulse"
    """A ramp is linear and a flicker sinusoidal, both in light output."""
    duration_s: float | None = Field(None, ge=0.01, le=10_000)
    """How long it lasts, in steps of 10 ms."""
    frequency_hz: float | None = Field(None, ge=0.001, le=25)
    """Of a flicker. The STLAB shows 100 frames a second."""
    before_s: float = Field(0, ge=0, le=10_000)
    """How long the background, or a flicker's mean, is shown first."""
    after_s: float = Field(0, ge=0, le=10_000)
    """How long it is shown afterwards."""

    @model_validator(mode="after")
    def _whole(self) -> Stimulus:
        kinds = _given(self, "light", "isolate", "dsf") + ["led"] * self.led
        if len(kinds) != 1:
            raise problem("give one of light, isolate, dsf and 'led: true'.")
        if kinds[0] in ("dsf", "led"):
            for key in ("background", "shape", "frequency_hz", "before_s", "after_s", "duration_s"):
                changed = getattr(self, key) != Stimulus.model_fields[key].default
                if changed and (key, self.led) != ("duration_s", True):
                    raise problem(f"does not go with {kinds[0]}. Leave it out.", key)
        if self.duration_s is None and not self.dsf:
            raise problem("give duration_s.")
        if (self.shape == "flicker") != (self.frequency_hz is not None):
            raise problem("'shape: flicker' and frequency_hz go together.", "frequency_hz")
        return self
