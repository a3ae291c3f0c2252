"""A fixation task that shows a grating when the pupil reaches a phase.

Run it in PsychoPy's Python, which has pyzmq and msgpack: python psychopy_fixation.py HOST
Arm the box first. Each onset becomes a marker in the box's recording. Escape ends the task.
"""

import argparse
import sys
import time

import msgpack
import zmq
from psychopy import event, visual  # type: ignore[import-not-found]

STIMULUS_S = 0.2
OLDEST_S = 0.1  # by then the phase has moved on, so the task waits for the next


class Box:
    """The triggers of one kind, and markers."""

    def __init__(self, host: str, port: int, phase: str) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._remote = self._context.socket(zmq.REQ)
        self._remote.rcvtimeo = 5000
        self._remote.connect(f"tcp://{host}:{port}")
        self._triggers = self._context.socket(zmq.SUB)
        self._triggers.connect(f"tcp://{host}:{self._ask(b'SUB_PORT')}")
        self._triggers.subscribe(f"trigger.{phase}")
        self._offset_s = 0.0

    def sync(self) -> None:
        """Find the box's clock from the quickest of a few round trips."""
        trips = [(time.perf_counter(), self._ask(b"t"), time.perf_counter()) for _ in range(10)]
        sent_s, box_s, back_s = min(trips, key=lambda trip: trip[2] - trip[0])
        self._offset_s = float(box_s) - (sent_s + back_s) / 2

    def now_s(self) -> float:
        return time.perf_counter() + self._offset_s

    def fresh_trigger_s(self) -> float | None:
        """Return the capture time of a trigger that has just come. Never waits."""
        capture_s = None
        while self._triggers.poll(0):
            capture_s = msgpack.unpackb(self._triggers.recv_multipart()[1])["capture_timestamp"]
        return capture_s if capture_s is not None and self.now_s() - capture_s < OLDEST_S else None

    def mark(self, label: str, time_s: float, **fields: float) -> None:
        self._ask(b"annotation", msgpack.packb({"label": label, "timestamp": time_s, **fields}))

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _ask(self, *frames: bytes) -> str:
        self._remote.send_multipart(frames)
        reply = self._remote.recv_string()
        if reply.startswith("Refused"):
            sys.exit(reply)
        return reply


def run(box: Box, window: visual.Window, trials: int) -> None:
    cross = visual.TextStim(window, text="+", height=0.05)
    # On average as bright as the background, so that it evokes no light reflex.
    grating = visual.GratingStim(window, tex="sin", mask="gauss", size=0.4, sf=20)
    for trial in range(1, trials + 1):
        box.sync()
        while (capture_s := box.fresh_trigger_s()) is None:
            cross.draw()
            window.flip()
            if event.getKeys(keyList=["escape"]):
                return
        onset_s = None
        while onset_s is None or box.now_s() - onset_s < STIMULUS_S:
            grating.draw()
            cross.draw()
            window.flip()
            onset_s = box.now_s() if onset_s is None else onset_s
        cross.draw()
        window.flip()
        box.mark("grating", onset_s, trial=trial, delay_ms=round(1000 * (onset_s - capture_s), 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("host", help="the box's address")
    parser.add_argument("--port", type=int, default=50020)
    phases = ("dilation", "peak", "constriction", "trough", "random")
    parser.add_argument("--phase", choices=phases, default="peak")
    parser.add_argument("--trials", type=int, default=20)
    given = parser.parse_args()
    window = None
    try:
        box = Box(given.host, given.port, given.phase)
        window = visual.Window(fullscr=True, units="height")
        run(box, window, given.trials)
        box.close()
    except zmq.Again:
        sys.exit(f"No box answers at {given.host}:{given.port}. Check streams.zmq in its rig file.")
    finally:
        if window:
            window.close()


if __name__ == "__main__":
    main()
