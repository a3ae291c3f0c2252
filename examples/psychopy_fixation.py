"""A fixation task that asks the box for a phase of the pupil, and then shows a grating.

Copy it with pupilbox_client.py, and run it in PsychoPy's Python:

    python psychopy_fixation.py HOST --monitor NAME --subject p01 --token-file token

The box's profile needs `gate: {on_request: true}`. With --gaze the task first calibrates the gaze,
which `gate.fixation_deg` needs. Escape ends the task.
"""

from __future__ import annotations

import argparse
import random
import sys
import time
from pathlib import Path
from typing import Any

from psychopy import event, monitors, visual  # type: ignore[import-not-found]
from pupilbox_client import Box, BoxError

REST_S = 3.0  # so that one trial's response is over before the next
TIMEOUT_S = 10.0
STIMULUS_S = 0.2
OLDEST_MS = 100  # by then the phase has moved on, so the trial is run again
CONTRASTS = (0.1, 0.4)
MOST_MISSES = 10  # in a row
TARGETS_DEG = [
    (x, y) for x in (-8, 0, 8) for y in (-6, 0, 6)
]  # right and up; all must be on screen
TARGET_S = 1.5


class Task:
    """Shows the cross, and one grating for each trial."""

    def __init__(self, box: Box, window: visual.Window) -> None:
        self._box, self._window = box, window
        self._cross = visual.TextStim(window, text="+", height=0.05)
        self._grating = visual.GratingStim(window, tex="sin", mask="gauss", size=0.4, sf=20)

    def calibrate(self) -> None:
        """Show the targets, and have the box fit the gaze to them."""
        self._box.call("clear_gaze")  # the last subject's
        dot = visual.Circle(self._window, radius=0.15, units="degFlatPos", fillColor="black")
        self._show(REST_S)
        for x_deg, y_deg in random.sample(TARGETS_DEG, len(TARGETS_DEG)):
            dot.pos = (x_deg, y_deg)
            onset_s = self._show(0, dot, cross=False)
            self._box.mark("gaze_target", onset_s, x_deg=x_deg, y_deg=y_deg)
            self._show(TARGET_S, dot, cross=False)
        fit = self._box.call("calibrate_gaze")
        print(f"The gaze's error is {fit['error_deg']:.2f} degrees.", *fit["warnings"])

    def run(self, trials: list[tuple[str, float]]) -> None:
        """Run each pair of phase and contrast. One that gets no trigger goes to the end."""
        number = misses = 0
        while trials:
            (phase, contrast), number = trials.pop(0), number + 1
            self._grating.contrast = contrast
            self._show(REST_S)
            answer = self._wait_for(phase, number)
            if answer["outcome"] in ("cancelled", "disarmed"):
                raise BoxError(f"Trial {number} was {answer['outcome']} at the box.")
            if answer["outcome"] == "timeout" or answer["age_ms"] > OLDEST_MS:
                trials.append((phase, contrast))
                if (misses := misses + 1) == MOST_MISSES:
                    raise BoxError(
                        f"{misses} trials in a row were missed. Check the eye's picture."
                    )
                continue
            # A sham gives the same moment with no stimulus: the pupil's own course, to subtract.
            stimuli, label = ([self._grating], "grating") if answer["fired"] else ([], "blank")
            onset_s, misses = self._show(STIMULUS_S, *stimuli), 0
            self._show(0)
            self._box.mark(f"{label} at {phase}", onset_s, trial=number, contrast=contrast)

    def _wait_for(self, phase: str, number: int) -> dict[str, Any]:
        pending = self._box.start_request(phase, TIMEOUT_S, trial=number)
        try:
            while (answer := pending.poll()) is None:
                self._show(0)
        finally:
            pending.close()
        return answer

    def _show(self, duration_s: float, *stimuli: Any, cross: bool = True) -> float:
        """Draw the cross and these stimuli for at least one frame, and return when they began."""
        onset_s = None
        while onset_s is None or time.perf_counter() - onset_s < duration_s:
            for stimulus in (*stimuli, self._cross) if cross else stimuli:
                stimulus.draw()
            self._window.flip()
            onset_s = time.perf_counter() if onset_s is None else onset_s
            if event.getKeys(keyList=["escape"]):
                raise KeyboardInterrupt
        return onset_s


def calibrated_monitor(name: str) -> monitors.Monitor:
    """Return a monitor whose gamma was measured.

    Only on a corrected screen is a grating on average as bright as its background. At the usual
    gamma of 2.2, one of full contrast is 1.65 times as bright, and so evokes a light reflex that
    is locked to the phase.
    """
    monitor = monitors.Monitor(name) if name in monitors.getAllMonitors() else None
    if monitor is None or monitor.gammaIsDefault():
        sys.exit(
            f"PsychoPy has no gamma calibration for the monitor {name!r}, so each grating would "
            "also be a step of light. Measure it in PsychoPy's Monitor Center."
        )
    return monitor


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("host", help="the box's address, as HOST or HOST:PORT")
    parser.add_argument("--monitor", required=True, help="its name in PsychoPy's Monitor Center")
    parser.add_argument("--subject", required=True)
    parser.add_argument("--token-file", type=Path, help="a copy of the box's token")
    parser.add_argument("--gaze", action="store_true", help="calibrate the gaze first")
    phases = ("dilation", "peak", "constriction", "trough", "random")
    parser.add_argument("--phase", nargs="+", choices=phases, default=["peak", "trough"])
    parser.add_argument("--trials", type=int, default=20, help="for each phase and contrast")
    given = parser.parse_args()
    trials = [(phase, contrast) for phase in given.phase for contrast in CONTRASTS] * given.trials
    random.shuffle(trials)
    monitor, window, recording = calibrated_monitor(given.monitor), None, None
    if given.gaze and not (monitor.getDistance() and monitor.getWidth() and monitor.getSizePix()):
        sys.exit("Degrees need the monitor's distance, width and pixels. See Monitor Center.")
    try:
        box = Box(given.host, given.token_file and given.token_file.read_text())
        window = visual.Window(fullscr=True, units="height", monitor=monitor)
        try:
            task = Task(box, window)
            if given.gaze:
                task.calibrate()
            recording = box.record_start(id=given.subject)
            box.arm()
            task.run(trials)
        finally:
            window.close()
            if recording and box.status()["recording"] == recording:
                print(box.record_stop()["problem"] or f"Saved on the box in {recording}")
    except (BoxError, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Ended early.")


if __name__ == "__main__":
    main()
