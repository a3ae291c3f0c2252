"""The base of every group of settings."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    StringConstraints,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from appliance.core.events import TRIGGER_KINDS

Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,39}$")]
"""The name of an output or input. It is safe in a CSV cell, a page and a file name."""

if TYPE_CHECKING:
    TriggerKind = str
else:
    TriggerKind = Literal[TRIGGER_KINDS]

_WORDING = {
    "missing": "this key is needed",
    "model_type": "should be a group of 'key: value' lines, indented below it",
    "dict_type": "should be a group of 'key: value' lines, indented below it",
    "string_pattern_mismatch": "should be a letter, then up to 39 letters, digits, - or _",
    "float_parsing": "should be a plain number such as 2.5, with no unit",
    "int_parsing": "should be a whole number, with no unit",
}
# Three digits after the comma could be thousands, so those are not guessed at.
_DECIMAL_COMMA = re.compile(r"-?\d+,(\d{1,2}|\d{4,})|-?0,\d+")


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path):
        raise problem("this is no path. Put a path with backslashes in single quotes.")
    try:
        return (folder / path.expanduser()).absolute()
    except RuntimeError:
        advice = "Begin with ~/ for your own home folder, or give the whole path."
        raise problem(f"there is no home folder {path.parts[0]}. {advice}") from None


FilePath = Annotated[Path, AfterValidator(_beside_file)]
"""A path; a relative one starts from the folder of the YAML file."""


def problem(message: str, *key: str) -> PydanticCustomError:
    """Return an error for a validator to raise, placed at `key` below the section."""
    return PydanticCustomError("problem", "{message}", {"key": key, "message": message})


def key_of(error: ErrorDetails) -> list[str]:
    """Return the parts of the key that an error is about."""
    return [str(part) for part in (*error["loc"], *error.get("ctx", {}).get("key", ()))]


def explain(error: ValidationError, key: Sequence[str] | None = None) -> str:
    """Word the first error for the user, as "key: what is wrong". `key` replaces its own."""
    first = error.errors()[0]
    message = _WORDING.get(first["type"], first["msg"].removeprefix("Input "))
    if first["type"].startswith("missing"):
        message += "."
    elif first["type"] != "problem":
        message += f", got {repr(first['input'])[:60]}."
    name = ".".join(key_of(first) if key is None else key)[:100]
    return f"{name}: {message}" if name else message


def _leaves(annotation: Any) -> list[Any]:
    """Return the plain types and literal values that an annotation allows."""
    parts = get_args(annotation)
    if get_origin(annotation) is Literal:
        return list(parts)
    parts = parts[:1] if get_origin(annotation) is Annotated else parts
    return [leaf for part in parts for leaf in _leaves(part)] if parts else [annotation]


class Section(BaseModel):
    """A group of settings.

    It refuses unknown keys, and accepts any letter case and decimal commas.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, given: Any) -> Any:
        if given is None:  # a heading whose keys are all commented out
            return {}
        if not isinstance(given, dict):
            return given
        tidy = {}
        for written, value in given.items():
            key = str(written).lower()
            if key not in cls.model_fields:
                near = difflib.get_close_matches(key, cls.model_fields, 1, 0)
                advice = f"Did you mean '{near[0]}'? Valid here: {', '.join(cls.model_fields)}."
                raise problem(f"unknown key. {advice}", key)
            allowed = _leaves(cls.model_fields[key].annotation)
            if isinstance(value, bool) and bool not in allowed:
                raise problem("this key does not take true or false.", key)
            if isinstance(value, str):
                if float in allowed and _DECIMAL_COMMA.fullmatch(value):
                    value = value.replace(",", ".")
                choices = (leaf for leaf in allowed if isinstance(leaf, str))
                value = next((leaf for leaf in choices if leaf.lower() == value.lower()), value)
            tidy[key] = value
        return tidy
