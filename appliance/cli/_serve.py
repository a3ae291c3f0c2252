"""Runs the daemon in a terminal: what `run` and `demo` share."""

from __future__ import annotations

import contextlib
import gc
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import click

from appliance.cli._options import counted, report
from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.control import ControlServer
from appliance.daemon.daemon import Daemon
from appliance.daemon.devices import Devices, build_devices
from appliance.daemon.listeners import Mailbox, Worker, is_routine
from appliance.daemon.recorder import Recorder
from appliance.daemon.services import attached
from appliance.errors import RunError
from appliance.observation import Observation
from appliance.phase.events import Event
from appliance.recording.writer import check_free
from appliance.web.app import create_app
from appliance.web.server import PageServer
from hw.clock import MonotonicClock


class _Console:
    """Prints triggers and faults from its own thread, since a terminal can block."""

    def __init__(self, daemon: Daemon, to_stderr: bool) -> None:
        self._daemon, self._to_stderr = daemon, to_stderr
        self._events: Mailbox[Event] = Mailbox(1000)
        self.worker = Worker("console", self._print, 0.05)

    def on_sample(self, observation: Observation) -> None:
        pass

    def on_event(self, event: Event) -> None:
        usual = event.reason in ("interval", "warm-up", "disarmed", "inhibited")
        if not usual and not is_routine(event):
            self._events.put(event)

    def say(self, text: str) -> None:
        with contextlib.suppress(OSError):  # the terminal may be gone; the experiment goes on
            click.echo(text, err=self._to_stderr)

    def _print(self) -> None:
        for event in self._events.take():
            time_s = event.time_s - self._daemon.origin_s
            self.say(f"{time_s:9.3f} s  {event.kind:<13}{_describe(event)}".rstrip())


def _describe(event: Event) -> str:
    if event.accepted and event.output:
        delay = "" if event.delay_ms is None else f", {event.delay_ms:.1f} ms after capture"
        return f"{event.reason.upper() or 'fired'} on '{event.output}'{delay}"
    if event.reason == "unconfirmed":
        return f"the board did not confirm the {event.detail} pulse on '{event.output}'"
    if event.output:
        return f"not fired: {event.reason}"
    # A marker comes from anywhere, and must not be able to steer the terminal.
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in event.detail or event.reason)


@contextlib.contextmanager
def _stop_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # a dropped SSH link, unless under nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def serve(
    profile: Profile,
    rig: Rig,
    *,
    video: Path | None = None,
    devices: Devices | None = None,
    seconds: float | None,
    port: int | None,
    out: Path | None,
    wait_for_devices: bool = False,
    as_json: bool,
) -> None:
    """Check everything, then arm if there is an `out`, run, and print a summary."""
    if out is not None:
        check_free(out)
    clock = MonotonicClock()
    daemon = Daemon(profile, rig, devices or build_devices(profile, rig, clock, video), clock)
    console, recorder = _Console(daemon, as_json), None
    daemon.listen(console)
    # A listener must hand the interpreter back at once, and no collection may sweep the imports.
    sys.setswitchinterval(0.0002)
    gc.freeze()
    with _stop_on_signals(daemon.stop), contextlib.ExitStack() as cleanup:
        app = create_app(daemon)
        app.before_request(daemon.loop.gaps.wait)
        page = PageServer(app, rig.page.port if port is None else port)
        cleanup.callback(page.close)
        cleanup.callback(console.worker.stop, 2)
        cleanup.push(lambda kind, error, traceback: daemon.close(clean=error is None))
        cleanup.enter_context(attached(daemon))
        cleanup.callback(ControlServer(daemon.commands.call).close)
        daemon.open(wait_for_devices)
        if out is not None:
            recorder = daemon.start_recording(out, daemon.origin_s)
            daemon.loop.set_armed(True)
        console.say(f"Status page: {page.url}")
        state = "Armed" if daemon.loop.armed else "Disarmed"
        if arm := daemon.loop.inputs.arm:
            state = f"Armed by the input '{arm}'"
        doing = f"recording to {out}" if out else "not recording (--out DIR arms and records)"
        console.say(f"{state}, and {doing}. Ctrl-C stops.")
        console.worker.start()
        daemon.run(seconds)
    _summarise(daemon, recorder, as_json)


def _summarise(daemon: Daemon, recorder: Recorder | None, as_json: bool) -> None:
    figures = daemon.monitor.figures()
    samples, fired = figures["samples"], figures["fired"]
    lines = [
        "",
        f"Frames     {samples} measured, {100 * figures['valid_samples'] / max(1, samples):.1f} % "
        f"valid, {figures['lost_frames']} lost",
        f"Triggers   {sum(fired.values())} fired: {counted(fired)}",
        f"Refused    {counted(figures['refused'])}",
    ]
    if late := figures["fired_late"]:
        lines.append(f"Late       {late} went out late; events.csv marks them 'fired late'")
    if unconfirmed := figures["unconfirmed"]:
        lines.append(f"Unsure     {unconfirmed} pulses were not confirmed by the board")
    if figures["sync_pulses"]:
        lines.append(f"Sync       {counted(figures['sync_pulses'])}")
    if virtual := daemon.devices.virtual_lines:
        figures["virtual_pulses"] = virtual.pulses
        lines.append(f"Board      {virtual.pulses} pulses on the virtual board")
    if recorder:
        figures |= {"recording": str(recorder.writer.folder), "lost_rows": recorder.lost_rows}
        lines.append(f"Recording  {recorder.writer.folder}")
    report(figures, as_json, "\n".join(lines))
    if recorder and (recorder.failure or recorder.lost_rows):
        slow = f"The disk was too slow, and {recorder.lost_rows} rows are lost. Use a faster one."
        raise RunError(recorder.failure or slow)
