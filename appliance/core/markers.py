"""A marker's text: its label, and then any fields as a JSON object."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any

from appliance.core.errors import InputError


def marker_text(label: str, fields: Mapping[str, Any]) -> str:
    """Return the text under which a marker is logged."""
    if not fields:
        return label
    try:
        return f"{label} {json.dumps(fields, ensure_ascii=False, skipkeys=True, default=repr)}"
    except RecursionError as error:
        raise InputError("The marker's fields are nested too deeply. Flatten them.") from error


def split_marker(text: str) -> tuple[str, dict[str, Any]]:
    """Undo `marker_text`. Text that does not end in a JSON object is all label."""
    for opening in re.finditer(r' (?=\{")', text):
        try:
            return text[: opening.start()], json.loads(text[opening.end() :])
        except (ValueError, RecursionError):
            continue
    return text, {}
