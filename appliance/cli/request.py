"""`pupilbox request`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.config.phase import LONGEST_REQUEST_S
from appliance.core.errors import InputError, RunError
from appliance.core.textfile import printable
from appliance.services.control import send

_SPARE_S = 30
_ANSWERS = {
    "fired": "Fired a {kind} after {wait_s:.2f} s",
    "sham": "A {kind} came after {wait_s:.2f} s. It was a sham, so nothing fired",
    "block": "A {kind} came after {wait_s:.2f} s. Its block does not fire it",
}


@click.command("request")
@click.argument("kind", required=False)
@click.option("--timeout-s", type=float, metavar="N", help="Give up after this many seconds.")
@click.option(
    "--trial", metavar="TEXT", help="The trial's label in the log. Default: the next number."
)
@click.option("--cancel", is_flag=True, help="Withdraw the request that waits, and ask for none.")
@options.socket_option
@options.json_option
def command(
    kind: str | None,
    timeout_s: float | None,
    trial: str | None,
    cancel: bool,
    socket_path: Path | None,
    as_json: bool,
) -> None:
    """Ask the running box for one trigger of a KIND, such as peak, and wait for it.

    The exit status is 1 if none came. Ctrl-C withdraws the request.
    """
    if cancel:
        if kind or timeout_s is not None or trial:
            raise InputError("--cancel withdraws whichever request waits. Give it alone.")
        result = send(socket_path, "cancel")
        options.report(
            result, as_json, "Cancelled." if result["cancelled"] else "None was waiting."
        )
        return
    if kind is None or timeout_s is None:
        raise InputError(
            "Give a kind and a time limit, as in: pupilbox request peak --timeout-s 10"
        )
    patience_s = (timeout_s if 0 < timeout_s <= LONGEST_REQUEST_S else 0) + _SPARE_S
    result = send(
        socket_path, "request", patience_s=patience_s, kind=kind, timeout_s=timeout_s, trial=trial
    )
    outcome, label = result["outcome"], f"trial {printable(result['trial'])}"
    if outcome in _ANSWERS:
        options.report(result, as_json, f"{_ANSWERS[outcome].format(**result)} ({label}).")
        return
    if as_json:
        options.report(result, as_json, "")
    why = f"Time-out: {result['detail']}" if outcome == "timeout" else f"It ended: {outcome}"
    raise RunError(f"No {result['kind']} fired in {result['wait_s']:.1f} s ({label}). {why}.")
