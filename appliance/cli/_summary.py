"""Prints what a run did, once it has ended."""

from __future__ import annotations

from appliance.cli._options import counted, report
from appliance.core.errors import RunError
from appliance.daemon.daemon import Daemon
from appliance.daemon.recorder import Recorder


def summarise(daemon: Daemon | None, own: Recorder | None, as_json: bool) -> None:
    """Print the counts, and raise RunError if the run's `own` recording is not whole."""
    if daemon is None:
        return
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
    if cut := figures["cut"]:
        lines.append(f"Cut        {cut} ended early; events.csv marks them 'cut'")
    if overruns := figures["overruns"]:
        lines.append(f"Overrun    {overruns} lasted too long; events.csv marks them 'overrun'")
    if ignored := daemon.loop.inputs.ignored:
        lines.append(f"Ignored    input pulses taken for bounce: {counted(ignored)}")
    if figures["sync_pulses"]:
        lines.append(f"Sync       {counted(figures['sync_pulses'])}")
    if virtual := daemon.devices.virtual_lines:
        figures["virtual_pulses"] = virtual.pulses
        lines.append(f"Board      {virtual.pulses} pulses on the virtual board")
    if recorder := own or daemon.recordings.last:
        figures |= {"recording": str(recorder.writer.folder), "lost_rows": recorder.lost_rows}
        lines.append(f"Recording  {recorder.writer.folder}")
    if (last := daemon.recordings.last) and last is not recorder:
        lines.append(f"The last   {last.writer.folder}")
    report(figures, as_json, "\n".join(lines))
    if own and own.problem:
        raise RunError(own.problem)
