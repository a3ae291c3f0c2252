"""`pupilbox fire`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.services.control import send


@click.command("fire")
@click.argument("output")
@click.option(
    "--width-ms",
    type=options.Positive(),
    default=10,
    show_default=True,
    help="The width of each pulse.",
)
@click.option("--count", type=int, help="Fire a train of this many pulses.")
@click.option(
    "--period-ms",
    type=options.Positive(),
    help="The time from the start of one pulse of a train to the next.",
)
@click.option("--code", type=int, help="The number to put on an output that is a group of pins.")
@options.socket_option
@options.json_option
def command(
    output: str,
    width_ms: float,
    count: int | None,
    period_ms: float | None,
    code: int | None,
    socket_path: Path | None,
    as_json: bool,
) -> None:
    """Fire a test pulse, train or code on an output, whether the box is armed or not."""
    virtual = send(socket_path, "status")["board"] == "virtual"
    more = {"count": count, "period_ms": period_ms, "code": code}
    given = {key: value for key, value in more.items() if value is not None}
    result = send(socket_path, "fire", output=output, width_ms=width_ms, **given)
    what = f"Fired {width_ms:g} ms"
    if count and count > 1:
        what = f"Started {count} pulses of {width_ms:g} ms, one every {period_ms:g} ms,"
    on = f"on '{result['output']}'" + (f", with the code {code}" if code else "")
    note = " The board is virtual, so no real pin moved." * virtual
    options.report(result, as_json, f"{what} {on}.{note}")
