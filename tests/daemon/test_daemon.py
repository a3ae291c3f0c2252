import errno
import threading

import numpy as np
import pandas as pd
import pytest

from appliance.config.profile import load_profile
from appliance.daemon import recorder
from appliance.recording.writer import RecordingWriter
from hw.cameras.camera import PacedCamera
from hw.cameras.usb import CameraMode, UsbCamera
from hw.errors import DeviceError
from hw.media.video import read_video
from hw.sim.board import VirtualLines
from hw.sim.eye import EyeLook, EyeRenderer
from hw.sim.subject import VirtualSubject
from tests.fakes.clock import SimulatedClock
from tests.fakes.keeper import SimulatedKeeper
from tests.fakes.v4l2 import SimulatedUvc
from tests.support import armed, profile_with, pupilbox, read_recording, virtual_daemon, wait_until

# Ready after half a second, and fires often.
EAGER = profile_with(
    phase={"detector": "published", "published": {"baseline_s": 0.5}}, gate={"interval_s": 0.3}
)


def usb_rig(clock):
    subject, renderer = VirtualSubject(), EyeRenderer(EyeLook())
    device = SimulatedUvc(lambda t: renderer.render(subject.pose(t)).image, {"GREY": 30}, clock)
    return device, UsbCamera("/dev/eye", CameraMode(320, 240, 30), clock, device.open)


def assert_each_trigger_is_a_pulse(out, rig):
    _, _, events = read_recording(out)
    fired, edges = events[events.accepted == 1], pd.read_csv(out / "virtual_board.csv")
    rising = edges[edges.high == 1]
    assert list(rising.time_s) == pytest.approx(list(fired.time_s), abs=1e-5)
    assert list(rising.pin) == [rig.outputs[output] for output in fired.output]
    assert len(edges) == 2 * len(fired)
    return fired


@pytest.fixture(scope="module")
def minute(tmp_path_factory):
    """A minute of the virtual subject, with as many triggers as the detector will give."""
    out = tmp_path_factory.mktemp("minute")
    profile = profile_with(phase={"detector": "published"}, gate={"interval_s": 0.2})
    with armed(virtual_daemon(SimulatedClock(), profile), out) as daemon:
        daemon.run(60)
    return daemon, out


def test_the_recording_holds_the_true_pupil_and_each_pulse(minute):
    daemon, out = minute
    header, samples, _ = read_recording(out)
    assert (header["format_version"], header["complete"], header["pupil_unit"]) == (1, True, "px")
    assert len(header["model_sha256"]) == 64
    assert list(samples.frame) == list(range(header["samples"]))
    assert (samples.pupil.isna() == (samples.valid == 0)).all()
    assert samples.diameter_mm.isna().all()
    true_px = [VirtualSubject().pose(time_s).diameter_px for time_s in samples.time_s]
    assert np.nanpercentile(abs(samples.pupil / true_px - 1), 99) < 0.02
    assert len(assert_each_trigger_is_a_pulse(out, daemon.rig)) > 30


def test_no_trigger_fires_in_a_blink(minute):
    _, samples, events = read_recording(minute[1])
    closure = np.array([VirtualSubject().pose(time_s).closure for time_s in samples.time_s])
    assert (closure > 0.6).sum() > 20
    assert not samples.valid[closure > 0.6].any()
    assert closure[events.frame[events.accepted == 1].astype(int)].max() < 0.3


def test_a_replay_finds_what_the_live_run_found(minute, tmp_path):
    (tmp_path / "p.yaml").write_text("extends: human\ngate: {interval_s: 0.2}\n")
    arguments = [
        "--profile",
        tmp_path / "p.yaml",
        "--detector",
        "published",
        "--out",
        tmp_path / "r",
    ]
    assert pupilbox("replay", minute[1], *arguments).exit_code == 0
    live, again = (read_recording(folder)[2] for folder in (minute[1], tmp_path / "r"))
    columns = ["capture_time_s", "kind", "accepted", "reason"]
    assert (
        live[live.output != ""][columns].to_numpy().tolist() == again[columns].to_numpy().tolist()
    )


@pytest.mark.parametrize(
    ("clip", "name"), [("human_meye_1", "human"), ("mouse_meye_1", "mouse-2p")]
)
def test_real_footage_goes_in_and_pulses_come_out(shared, clock, tmp_path, clip, name):
    camera = PacedCamera(lambda: read_video(shared / f"data/videos/{clip}.mp4"), clock)
    with armed(virtual_daemon(clock, load_profile(name), camera), tmp_path) as daemon:
        daemon.run()
    fired = assert_each_trigger_is_a_pulse(tmp_path, daemon.rig)
    assert len(fired) >= 3
    assert read_recording(tmp_path)[1].set_index("frame").blink_prob[fired.frame].max() < 0.2


def test_a_disarmed_box_fires_nothing(clock, tmp_path):
    with armed(virtual_daemon(clock, EAGER), tmp_path) as daemon:
        daemon.loop.set_armed(False)
        daemon.run(5)
    assert not daemon.devices.virtual_lines.edges
    assert "disarmed" in set(read_recording(tmp_path)[2].reason)


def test_a_slow_measurement_shows_as_lost_frames_and_late_events(clock, tmp_path, monkeypatch):
    daemon = virtual_daemon(clock, EAGER)
    measure = daemon.meter.measure
    monkeypatch.setattr(
        daemon.meter, "measure", lambda *frame: clock.sleep(0.11) or measure(*frame)
    )
    with armed(daemon, tmp_path):
        daemon.run(15)
        assert daemon.status()["lost_frames"] > 2 * daemon.status()["samples"]
    late = read_recording(tmp_path)[2].query("reason == 'late'")
    assert late.delay_ms.min() > 100
    assert not daemon.devices.virtual_lines.edges


def test_a_pulse_on_a_line_that_is_still_high_is_not_logged_as_fired(clock, tmp_path):
    long = {kind: {"output": "bnc", "width_ms": 2000} for kind in EAGER.pulses}
    profile = profile_with(phase=EAGER.phase.model_dump(), gate={"interval_s": 0.3}, triggers=long)
    with armed(virtual_daemon(clock, profile), tmp_path) as daemon:
        daemon.run(8)
    assert_each_trigger_is_a_pulse(tmp_path, daemon.rig)
    assert "busy" in set(read_recording(tmp_path)[2].reason)


def test_a_missing_camera_is_an_error_or_else_a_state(clock, tmp_path):
    device, camera = usb_rig(clock)
    device.unplug()
    with (
        pytest.raises(DeviceError, match="Plug it in"),
        armed(virtual_daemon(clock, EAGER, camera), tmp_path),
    ):
        pass
    assert not list(tmp_path.iterdir())
    with armed(virtual_daemon(clock, EAGER, camera), tmp_path, wait_for_devices=True) as daemon:
        daemon.run(3)
        assert daemon.status()["state"] == "waiting for devices"
        device.plugged = True
        daemon.run(9)
        assert (daemon.status()["state"], daemon.status()["faults"]) == ("running", {})
    events = read_recording(tmp_path)[2]
    assert list(events.kind[events.reason == "camera"]) == ["fault", "recovered"]
    assert events.accepted.any()


class LooseLines(VirtualLines):
    loose = False

    def open(self):
        self.set(0, False)

    def set(self, pin, high):
        if self.loose:
            raise DeviceError("The cable is out.")
        super().set(pin, high)

    def close(self):
        self.high.clear()


def test_events_are_not_fired_while_the_board_is_away(clock, tmp_path):
    lines = LooseLines(clock)
    with armed(
        virtual_daemon(clock, EAGER, board=SimulatedKeeper(lines, clock)), tmp_path
    ) as daemon:
        lines.loose = True
        daemon.run(5)
        assert daemon.status()["faults"] == {"board": "The cable is out."}
        lines.loose = False
        wait_until(lambda: daemon.loop.turn() or daemon.monitor.fired)
    events = read_recording(tmp_path)[2]
    assert "no board" in set(events.reason)
    assert events.time_s[events.accepted == 1].min() > 5


def test_a_stalled_disk_stops_no_trigger_and_what_is_lost_is_counted(clock, tmp_path, monkeypatch):
    moving = threading.Event()
    monkeypatch.setattr(
        RecordingWriter, "sync", lambda self: moving.wait() and self.samples.flush()
    )
    monkeypatch.setattr(recorder, "_WAITING_ROWS", 20)
    with armed(virtual_daemon(clock, EAGER), tmp_path) as daemon:
        daemon.run(6)
        moving.set()
    header, samples, _ = read_recording(tmp_path)
    assert daemon.devices.virtual_lines.pulses > 3
    assert header["lost_rows"] >= daemon.monitor.samples - len(samples) > 0
    assert not header["complete"]


def test_a_full_disk_disarms_the_box(clock, tmp_path, monkeypatch):
    def full(self):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(RecordingWriter, "sync", full)
    with armed(virtual_daemon(clock, EAGER), tmp_path) as daemon:
        daemon.run(0.2)
        assert "No space left" in wait_until(lambda: daemon.status()["faults"])["recording"]
        assert not daemon.status()["armed"]
    assert not read_recording(tmp_path)[0]["complete"]
