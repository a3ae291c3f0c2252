"""Reads a YAML file into a typed model. Every error gives the file, the line and the key."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode
from ruamel.yaml.reader import ReaderError

from appliance.config.section import explain, key_of
from appliance.core.errors import InputError
from appliance.core.textfile import read_text

Model = TypeVar("Model", bound=BaseModel)
Key = tuple[str, ...]

_LIMIT_MB = 0.2
_MOST_VALUES = 20_000  # aliases can make a small file huge
_CURLY_QUOTED = re.compile("^[\u2018-\u201f]([^\u2018-\u201f]*)[\u2018-\u201f]$")


@dataclass(frozen=True)
class Document:
    """A file's values, and the line of each key."""

    path: Path
    values: dict[str, Any]
    lines: dict[Key, int]


def read_document(path: Path) -> Document:
    """Parse a file of settings."""
    # Word processors and web pages put no-break spaces in place of spaces.
    text = read_text(path, _LIMIT_MB).replace("\u00a0", " ")
    lines: dict[Key, int] = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _note_lines(YAML(typ="safe", pure=True).compose(text), (), lines, path)
            values = YAML(typ="safe", pure=True).load(text)
    except InputError:
        raise
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
        raise InputError(_syntax_message(path, text, error)) from error
    if values is not None and not isinstance(values, dict):
        raise InputError(f"{path}, line 1: settings are lines of 'key: value', and these are not.")
    return Document(path, {str(k).lower(): _unquoted(v) for k, v in (values or {}).items()}, lines)


def _unquoted(value: Any) -> Any:
    """Remove a word processor's curly quotes, which YAML takes for part of the text."""
    if isinstance(value, dict):
        return {key: _unquoted(below) for key, below in value.items()}
    return _CURLY_QUOTED.sub(r"\1", value) if isinstance(value, str) else value


def _note_lines(node: Node | None, key: Key, lines: dict[Key, int], path: Path) -> None:
    if len(lines) > _MOST_VALUES or len(key) > 20:
        raise InputError(
            f"{path} holds too many values, or nests too deeply. Is it the right file?"
        )
    if isinstance(node, SequenceNode):
        children = [(str(index), item, item) for index, item in enumerate(node.value)]
    elif isinstance(node, MappingNode):
        children = [(str(name.value).lower(), name, value) for name, value in node.value]
    else:
        return
    for name, place, value in children:
        child, line = (*key, name), place.start_mark.line + 1
        if child in lines:
            raise InputError(
                f"{path}, line {line}: {'.'.join(child)} is already set on line {lines[child]}. "
                "Keep one of the two."
            )
        lines[child] = line
        _note_lines(value, child, lines, path)


def _syntax_message(path: Path, text: str, error: Exception) -> str:
    mark = getattr(error, "problem_mark", None)
    cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
    if isinstance(error, ReaderError):
        line = text.count("\n", 0, error.position) + 1
        return f"{path}, line {line}: there is an unseen control character. Type the line anew."
    if mark is None:
        return f"{path} is not valid YAML ({cause})."
    tabbed = "\t" in "".join(text.split("\n")[mark.line : mark.line + 1])
    advice = "Use spaces, not tabs." if tabbed else "Check the indentation, colons and quotes."
    return f"{path}, line {mark.line + 1}: this is not valid YAML ({cause}). {advice}"


def _merge(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    known = {str(key).lower(): key for key in under}
    merged = dict(under)
    for written, value in over.items():
        key = known.get(str(written).lower(), written)
        merged[key] = _merge(under.get(key), value)
    return merged


def validate(model: type[Model], documents: Sequence[Document]) -> Model:
    """Return the model of `documents`, where each overrides those before it."""
    values: dict[str, Any] = {}
    for document in documents:
        # A heading with nothing under it changes nothing.
        given = {
            key: value
            for key, value in document.values.items()
            if value is not None or not isinstance(values.get(key), dict)
        }
        values = _merge(values, given)
    try:
        return model.model_validate(values, context={"folder": documents[-1].path.parent})
    except ValidationError as error:
        raise InputError(_describe(error, documents)) from error


def _describe(error: ValidationError, documents: Sequence[Document]) -> str:
    first = error.errors()[0]
    parts = key_of(first)
    places = []
    for document in reversed(documents):
        key: Key = ()
        for part in parts:  # pydantic also lists the branches of unions, which no file holds
            key = (*key, part.lower()) if (*key, part.lower()) in document.lines else key
        places.append((key, document))
    key, document = max(places, key=lambda place: len(place[0]))
    named = parts if first["type"] == "missing" else key or parts
    return f"{document.path}, line {document.lines.get(key, 1)}: {explain(error, named)}"
