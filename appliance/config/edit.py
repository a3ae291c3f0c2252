"""Changes values in a YAML file, and leaves its comments and layout as they are.

Only the text of each value is replaced: a YAML writer would indent and wrap the rest anew.
"""

from __future__ import annotations

import contextlib
import errno
import json
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from appliance.config.yaml_file import read_document, validate
from appliance.core.atomic import replacing
from appliance.core.errors import InputError
from appliance.core.textfile import read_text

_LIMIT_MB = 1


def set_values(
    path: Path, changes: Mapping[str, Any], model: type[BaseModel], keep_remarks: bool = True
) -> None:
    """Set keys such as "camera.mm_per_px" to numbers, text, None or lists of these.

    The file is swapped whole, and only if it then fits `model` and nothing else in it has changed.
    It is saved as UTF-8. A remark is a comment on the line of a value that is set.
    """
    wanted = _lower_keys(read_document(path).values)
    text = read_text(path, _LIMIT_MB)
    for name, value in changes.items():
        flow = json.dumps(value, ensure_ascii=False)  # JSON is YAML
        text = _with_value(text, name.split("."), flow, keep_remarks)
        wanted = _put(wanted, name.split("."), json.loads(flow))
    real = path.resolve()  # a link stays a link
    newline = "\r\n" if b"\r\n" in real.read_bytes().replace(b"\0", b"") else "\n"
    try:
        if not os.access(real, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with replacing(real) as draft:
            draft.touch(0o600)
            draft.write_text(text, encoding="utf-8", newline=newline)
            _check(draft, path, wanted, model, changes)
            shutil.copymode(real, draft)
            with contextlib.suppress(PermissionError):  # under sudo the owner must stay
                os.chown(draft, real.stat().st_uid, real.stat().st_gid)
    except OSError as error:
        advice = f"Set {_spelled(changes)} there by hand, or as a user who may write it."
        raise InputError(f"{path} cannot be written ({error.strerror}). {advice}") from error


def _spelled(changes: Mapping[str, Any]) -> str:
    return " and ".join(f"{name} to {json.dumps(value)}" for name, value in changes.items())


def _check(
    draft: Path, path: Path, wanted: Any, model: type[BaseModel], changes: Mapping[str, Any]
) -> None:
    try:
        document = replace(read_document(draft), path=path)
    except InputError:
        document = None
    if document is None or _lower_keys(document.values) != wanted:
        advice = f"Set {_spelled(changes)} there by hand."
        raise InputError(f"{path} is unchanged: its layout or anchors defeat the edit. {advice}")
    try:
        validate(model, [document])
    except InputError as error:
        raise InputError(f"{error} The file is unchanged.") from error


def _lower_keys(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {str(key).lower(): _lower_keys(below) for key, below in value.items()}


def _put(values: Any, key: Sequence[str], value: Any) -> Any:
    if not key:
        return value
    values = values if isinstance(values, dict) else {}
    return {**values, key[0].lower(): _put(values.get(key[0].lower()), key[1:], value)}


def _with_value(text: str, key: Sequence[str], flow: str, keep_remarks: bool) -> str:
    text += "" if text.endswith("\n") or not text else "\n"
    node: Node | None = YAML(typ="safe", pure=True).compose(text.replace("\u00a0", " "))
    heading: Node | None = None
    while key and isinstance(node, MappingNode):
        named = [pair for pair in node.value if str(pair[0].value).lower() == key[0].lower()]
        if not named:
            break
        (heading, node), key = named[0], key[1:]
    if key and isinstance(node, MappingNode):
        if node.flow_style:
            at = text.index("{", node.start_mark.index) + 1
            return f"{text[:at]}{_inline(key, flow)}{', ' * bool(node.value)}{text[at:]}"
        at = _next_line(text, _end(text, node, heading))
        return text[:at] + _block(key, flow, node.value[0][0].start_mark.column) + text[at:]
    if heading is None or node is None:
        return text + _block(key, flow, 0)
    start, end = heading.end_mark.index, _end(text, node, heading)
    if key and node.value == "":  # a heading with nothing below it
        at = _next_line(text, end)
        return text[:at] + _block(key, flow, heading.start_mark.column + 2) + text[at:]
    lines = text[start : _next_line(text, end) - 1]
    if not key and isinstance(node, SequenceNode) and re.search(r"(?s)\n.*#|\[[^\n]*#.*\n", lines):
        ends_line = re.match(r"[ \t]*(#|\n)", text[end:])
        line_end = text.index("\n", end) if ends_line else end
        comments = _comments(text, start, line_end)
        value = _commented_list(text, node, heading, json.loads(flow), comments)
        gap = "" if ends_line else "\n" + " " * heading.start_mark.column  # or a comment takes it
        return f"{text[:start]}:{value}{gap}{text[line_end:]}"
    value = f"{{{_inline(key, flow)}}}" if key else flow
    remark = re.match(r"\s*:([ \t]+#.*)?", text[start:end])  # on the heading of a block
    rest = text[end:] if keep_remarks else re.sub(r"\A[ \t]+#.*", "", text[end:])
    return f"{text[:start]}: {value}{(remark and remark[1]) or ''}{rest}"


def _comments(text: str, start: int, end: int) -> list[tuple[int, str]]:
    """Return the line and the text of each comment in a list of numbers."""
    found = re.compile(r"(?<=\s)#.*").finditer(text, start, end)
    return [(text.count("\n", 0, comment.start()), comment[0]) for comment in found]


def _commented_list(
    text: str, node: SequenceNode, heading: Node, new: Any, comments: list[tuple[int, str]]
) -> str:
    """Return a list with an item on each line, and each comment beside the item that it was for.

    The comments of an item that has gone are kept on lines of their own.
    """
    remark = "".join(f" {said}" for line, said in comments if line == heading.start_mark.line)
    loose = [(line, said) for line, said in comments if line != heading.start_mark.line]
    items = list(new) if isinstance(new, list) else []
    rows = [[json.dumps(item)] for item in items]  # the item, and then its comments
    free = list(range(len(items)))
    gone: list[str] = []
    for place, old in enumerate(node.value):
        end = _end(text, old, None)
        last_line = text.count("\n", 0, end)
        own = [said for line, said in loose if line <= last_line]
        loose = loose[len(own) :]
        if isinstance(old, ScalarNode):  # a number is known by its place, and a circle by itself
            same = [one for one in free if one == place]
        else:
            value = YAML(typ="safe", pure=True).constructor.construct_object(old, deep=True)
            same = [one for one in free if items[one] == value]
        if same:
            free.remove(same[0])
        (rows[same[0]] if same else gone).extend(own)
    lines = []
    for item, *own in rows:
        entry = f"{item}," if node.flow_style else f"- {item}"
        lines += [*own[:-1], "  ".join([entry, *own[-1:]])]
    lines += gone + [said for _, said in loose]
    if not rows:
        opening = f" {json.dumps(new)}"
    else:
        opening = " [" if node.flow_style else ""
        lines += ["]"] * bool(node.flow_style)
    indent = "\n" + " " * (heading.start_mark.column + 2)
    return opening + remark + "".join(indent + line for line in lines)


def _end(text: str, node: Node, heading: Node | None) -> int:
    """Return where a value's own text ends. The parser's mark runs on over comments."""
    if isinstance(node, ScalarNode) and node.value == "" and not node.style and heading:
        return text.index(":", heading.end_mark.index) + 1
    if isinstance(node, ScalarNode) or getattr(node, "flow_style", False):
        return len(text[: node.end_mark.index].rstrip())
    name, last = node.value[-1] if isinstance(node, MappingNode) else (None, node.value[-1])
    return _end(text, last, name)


def _next_line(text: str, index: int) -> int:
    return text.index("\n", index) + 1


def _inline(key: Sequence[str], flow: str) -> str:
    return f"{key[0]}: {{{_inline(key[1:], flow)}}}" if key[1:] else f"{key[0]}: {flow}"


def _block(key: Sequence[str], flow: str, indent: int) -> str:
    below = f"\n{_block(key[1:], flow, indent + 2)}" if key[1:] else f" {flow}\n"
    return f"{' ' * indent}{key[0]}:{below}"
