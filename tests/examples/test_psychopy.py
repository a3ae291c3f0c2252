"""The PsychoPy example, with a stand-in whose every flip is one turn of the box's loop."""

import importlib
import sys
import types
from pathlib import Path

import pytest

from appliance.core.markers import split_marker
from tests.support import read_recording


class Screen:
    """Stands in for PsychoPy. `shown` has the time of each flip that held the grating."""

    def __init__(self, daemon, monkeypatch):
        self.daemon, self.shown, self.keys, self.opened = daemon, [], [], []
        self._drawn, self._asked = False, []
        psychopy = types.ModuleType("psychopy")
        psychopy.visual = types.SimpleNamespace(
            Window=lambda **given: self.opened.append(given) or self,
            TextStim=lambda *_, **__: types.SimpleNamespace(draw=lambda: None),
            GratingStim=lambda *_, **__: types.SimpleNamespace(draw=self._draw_grating),
        )
        psychopy.event = types.SimpleNamespace(getKeys=lambda **_: self.keys)
        psychopy.monitors = types.SimpleNamespace(
            getAllMonitors=lambda: ["booth", "new"],
            Monitor=lambda name: types.SimpleNamespace(
                name=name, gammaIsDefault=lambda: name != "booth"
            ),
        )
        monkeypatch.setitem(sys.modules, "psychopy", psychopy)
        monkeypatch.delitem(sys.modules, "psychopy_fixation", raising=False)
        self.task = importlib.import_module("psychopy_fixation")
        client, timer = sys.modules["pupilbox_client"], self.task.time
        timer = types.SimpleNamespace(perf_counter=daemon.clock.now_s, monotonic=timer.monotonic)
        monkeypatch.setattr(self.task, "time", timer)
        monkeypatch.setattr(client, "time", timer)
        # Simulated time must stand still while a message is on its way, in either direction.
        poll = client.Pending.poll

        def poll_in_step(pending):
            while not daemon.loop.decider.requests.waiting:
                if reply := poll(pending):
                    return reply
            return poll(pending)

        monkeypatch.setattr(client.Pending, "poll", poll_in_step)
        self._monkeypatch = monkeypatch

    def _draw_grating(self):
        self._drawn = True

    def flip(self):
        before = self.daemon.monitor.samples
        while self.daemon.monitor.samples == before:  # this screen flips with the camera's frames
            self.daemon.loop.turn()
        self.shown += [self.daemon.clock.now_s()] * self._drawn
        self._drawn = False

    def close(self):
        pass

    def run(self, *arguments):
        self._monkeypatch.setattr(sys, "argv", ["task", *map(str, arguments)])
        self.task.main()


@pytest.fixture
def screen(served, client, monkeypatch):
    return Screen(served, monkeypatch)


def run(screen, tmp_path, monitor="booth"):
    who = ["--subject", "p01", "--token-file", tmp_path / "token", "--monitor", monitor]
    screen.run(screen.daemon.address, *who, "--phase", "peak", "--trials", 1)


def recorded(tmp_path):
    (folder,) = Path(tmp_path / "data").iterdir()
    return read_recording(folder)


def test_the_task_shows_its_grating_only_on_a_fresh_trigger_of_its_phase(screen, tmp_path):
    late = iter([0.5])  # the first answer is held up on its way

    def on_decided(event, hear=screen.daemon.loop.on_decided):
        if event.accepted:
            screen.daemon.clock.sleep(next(late, 0))
        hear(event)

    screen.daemon.loop.on_decided = on_decided
    run(screen, tmp_path)
    header, _, events = recorded(tmp_path)
    assert (header["complete"], header["subject"]) == (True, {"id": "p01"})
    assert screen.opened[0]["monitor"].name == "booth"
    peaks = events[(events.kind == "peak") & (events.accepted == 1)].set_index("trial").time_s
    markers = events[events.kind == "marker"].set_index("trial")
    assert (len(peaks), list(markers.index)) == (3, list(peaks.index[1:]))
    assert list(markers.time_s - peaks[markers.index]) == pytest.approx([0.04, 0.04], abs=0.002)
    shown_s = [time_s - header["start_monotonic_s"] for time_s in screen.shown]
    assert shown_s[0] == pytest.approx(markers.time_s.iloc[0], abs=1e-5)
    assert len(shown_s) in range(12, 15)
    labels, fields = zip(*map(split_marker, markers.detail), strict=True)
    assert set(labels) == {"grating at peak"}
    assert {one["contrast"] for one in fields} == {0.1, 0.4}


@pytest.mark.parametrize("monitor", ["new", "unknown"])
def test_the_task_refuses_a_screen_whose_gamma_was_never_measured(screen, tmp_path, monitor):
    with pytest.raises(SystemExit, match="step of light"):
        run(screen, tmp_path, monitor)
    assert not screen.opened


def test_escape_withdraws_the_request_and_ends_the_recording(screen, tmp_path, monkeypatch):
    flip = screen.flip

    def flip_and_press():
        flip()
        screen.keys = ["escape"] * bool(screen.daemon.status()["request"])

    monkeypatch.setattr(screen, "flip", flip_and_press)
    with pytest.raises(SystemExit, match="Ended early"):
        run(screen, tmp_path)
    header, _, events = recorded(tmp_path)
    assert (header["complete"], screen.daemon.state.armed, screen.shown) == (True, False, [])
    assert list(events.kind[events.trial.notna()]) == ["request", "timeout"]
