#!/usr/bin/env python3
"""Write the tables of docs/reference/settings.md from the models. A test keeps them current."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from appliance.config.gaze import GazeCalibration
from appliance.config.profile import Profile
from appliance.config.rig import Rig

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference" / "settings.md"
_MARK = "<!-- The rest is written by scripts/settings_reference.py. -->\n"
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _allowed(field: FieldInfo) -> str:
    literals = (part for part in _parts(field.annotation) if get_origin(part) is Literal)
    choices = [f"`{choice}`" for literal in literals for choice in get_args(literal)]
    bounds = [
        f"{sign} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, sign in _BOUNDS.items()
        if getattr(rule, name, None) is not None
    ]
    return ", ".join(choices + bounds)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    value = field.get_default(call_default_factory=True)
    return "" if value in (None, (), {}) else f"`{json.dumps(value, default=str).strip(chr(34))}`"


def rows(model: type[BaseModel], prefix: str, seen: dict[type, str]) -> Iterator[tuple[str, ...]]:
    """Yield the key, default, allowed values and meaning of every setting."""
    for name, field in model.model_fields.items():
        parts = list(_parts(field.annotation))
        groups = [
            p
            for p in parts
            if get_origin(p) is None and isinstance(p, type) and issubclass(p, BaseModel)
        ]
        key = prefix + name + (".NAME" if any(get_origin(part) is dict for part in parts) else "")
        meaning = " ".join((field.description or "").split())
        if GazeCalibration in groups:  # nobody writes its keys by hand
            groups = []
        if not groups:
            yield f"`{key}`", _default(field), _allowed(field), meaning
        for group in groups:
            if group in seen:
                yield f"**`{key}`**", "", "", f"{meaning} As `{seen[group]}`.".strip()
            else:
                seen[group] = key
                yield f"**`{key}`**", "", "", meaning or (group.__doc__ or "").partition("\n")[0]
                yield from rows(group, f"{key}.", seen)


def page() -> str:
    """Return the page with its tables renewed."""
    text = PAGE.read_text(encoding="utf-8").partition(_MARK)[0] + _MARK
    for title, model in (("Profile", Profile), ("Rig file", Rig)):
        text += f"\n## {title}\n\n| Key | Default | Allowed | Meaning |\n|---|---|---|---|\n"
        for row in rows(model, "", {}):
            text += "| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n"
    return text


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
