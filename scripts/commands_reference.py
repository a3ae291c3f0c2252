#!/usr/bin/env python3
"""Write the flags of docs/reference/commands.md from the commands. A test keeps them current."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import click

from appliance.cli.__main__ import cli
from appliance.cli._trace_options import trace_options

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference" / "commands.md"
_MARK = "<!-- The rest is written by scripts/commands_reference.py. -->\n"
_EVERYWHERE = ("--json", "--socket")


def commands(group: click.Group, prefix: str = "") -> Iterator[tuple[str, click.Command]]:
    """Yield every command with its full name."""
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from commands(command, f"{prefix}{name} ")
        elif command:
            yield prefix + name, command


def rows(command: click.Command) -> dict[str, str]:
    """Return a row of the table for each flag."""
    context, found = click.Context(command), {}
    for option in command.params:
        if isinstance(option, click.Option):
            flag = "`, `".join(option.opts + option.secondary_opts)
            value = (
                "" if option.is_flag else f" {option.make_metavar(context)}".removesuffix(" RANGE")
            )
            text = " ".join((option.help or "").split()).replace("*", r"\*")
            if option.required:
                text += " Required."
            elif option.show_default:
                default = option.default
                parts = default if isinstance(default, tuple) else [default]
                text += f" Default: {' '.join(map(str, parts))}."
            usage, text = (cell.replace("|", r"\|") for cell in (flag + value, text))
            found[option.opts[0]] = f"| `{usage}` | {text} |"
    return found


def _table(lines: list[str]) -> str:
    return "\n".join(["", "| Flag | Meaning |", "|---|---|", *lines, ""]) if lines else ""


def page() -> str:
    """Return the page with its flags renewed. Those for reading a trace are listed once."""
    reading = rows(click.command(trace_options(lambda reading: None)))
    text = PAGE.read_text(encoding="utf-8").partition(_MARK)[0] + _MARK
    text += f"\n### Flags for reading a trace\n{_table(list(reading.values()))}"
    for name, command in commands(cli):
        context, own = click.Context(command), rows(command)
        usage = [p.make_metavar(context) for p in command.params if isinstance(p, click.Argument)]
        usage += [f"[{flag}]" for flag in _EVERYWHERE if own.pop(flag, None)]
        text += f"\n### `{name}`\n\n    {' '.join(['pupilbox', name, *usage])}\n"
        if own.get("--event-column") == reading["--event-column"]:
            own = {flag: row for flag, row in own.items() if row != reading.get(flag)}
            text += "\nIt also takes the [flags for reading a trace](#flags-for-reading-a-trace).\n"
        text += _table(list(own.values()))
    return text


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
