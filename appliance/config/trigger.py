"""What a trigger puts on its output: a pulse, a train of pulses, or an event code."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field, field_validator, model_validator

from appliance.config.section import Name, Section, problem

MOST_CODE_PINS = 8
LONGEST_TRAIN_S = 600
SHORTEST_GAP_MS = 1

Code = Annotated[int, Field(ge=1, le=2**MOST_CODE_PINS - 1)]


class Trigger(Section):
    """The pulse that one kind of event fires."""

    output: Name
    """One of the rig file's outputs."""
    width_ms: float = Field(10, ge=0.1, le=10_000)
    """Make it last at least two samples of whatever records it."""
    count: int = Field(1, ge=1, le=65_535)
    """With more than 1, a train of this many pulses."""
    period_ms: float | None = Field(None, ge=5, le=1000 * LONGEST_TRAIN_S)
    """For a train, the time from the start of one pulse to the start of the next."""
    code: int | None = Field(None, ge=1, le=2**MOST_CODE_PINS - 1)
    """For an output that is a group of pins, the number to put on them."""

    @property
    def period_s(self) -> float:
        return (self.period_ms or 0) / 1000

    @property
    def duration_s(self) -> float:
        """The time from the first rise to the last fall."""
        return round((self.count - 1) * self.period_s + self.width_ms / 1000, 9)

    @model_validator(mode="after")
    def _train_fits(self) -> Trigger:
        if self.count == 1:
            if self.period_ms is not None and "count" not in self.model_fields_set:
                raise problem("a train also needs count, its number of pulses.", "period_ms")
        elif self.period_ms is None:
            raise problem("a train also needs period_ms; 50 gives 20 pulses a second.", "count")
        elif self.period_ms < (least_ms := self.width_ms + SHORTEST_GAP_MS):
            message = f"pulses of {self.width_ms:g} ms would merge. Give at least {least_ms:g}."
            raise problem(message, "period_ms")
        elif self.duration_s > LONGEST_TRAIN_S:
            message = f"the train lasts {self.duration_s:g} s. Keep it to {LONGEST_TRAIN_S} s."
            raise problem(message, "count")
        return self


class CodeSettings(Section):
    """Event codes that tell a recorder what else happened. Each is a row of the kind `code`."""

    output: Name
    """One of the rig file's outputs that is a group of pins."""
    width_ms: float = Field(10, ge=0.1, le=100)
    """How long each code is held."""
    kinds: dict[str, Code] = Field(default_factory=dict)
    """A code for a kind of trigger, sent when that kind fires on another output."""
    shams: dict[str, Code] = Field(default_factory=dict)
    """A code for a kind of trigger, sent in place of a sham of that kind."""
    markers: dict[str, Code] = Field(default_factory=dict)
    """A code for a marker, by its label or the name of its input."""

    @field_validator("kinds", "shams", "markers", mode="before")
    @classmethod
    def _names_are_text(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {} if given is None else given
        for name, code in given.items():
            if isinstance(code, bool):
                raise problem("should be a number from 1 to 255.", str(name))
        return {str(name): code for name, code in given.items()}

    @property
    def largest(self) -> int:
        return max([*self.kinds.values(), *self.shams.values(), *self.markers.values()], default=1)


def code_problem(output: str, pins: object, code: int | None) -> str:
    """Return why a code, or the lack of one, does not suit an output's pins; or ""."""
    count = len(pins) if isinstance(pins, tuple) else 1
    if code is None:
        return f"'{output}' is a group of pins, so it needs a code." * isinstance(pins, tuple)
    if code.bit_length() > count:
        return (
            f"The code {code} needs {code.bit_length()} pins, and '{output}' has {count}. Give "
            f"it more in the rig file, as in '{output}: [5, 6, 13, 19]', or a code up to "
            f"{2**count - 1}."
        )
    return ""
