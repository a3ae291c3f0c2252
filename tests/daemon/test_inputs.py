import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.core.errors import InputError
from appliance.daemon.inputs import Debouncer
from tests.daemon.rigs import EAGER, Wave, rises_s, triggers, wave_daemon
from tests.support import armed, logged_events, profile_with, read_recording


def drive(daemon, pin, *times_s, first=True):
    """Toggle an input at these times of the recording."""
    for count, time_s in enumerate(times_s):
        high = first == (count % 2 == 0)
        daemon.devices.virtual_lines.drive(pin, high, daemon.origin_s + time_s)


def logged(folder, *kinds):
    events = read_recording(folder)[2]
    rows = events[events.kind.isin(kinds)]
    return list(zip(rows.time_s, rows.kind, rows.detail, strict=True))


@given(st.lists(st.integers(1, 30), max_size=40), st.integers(1, 50))
def test_debouncing_keeps_just_the_levels_that_lasted_however_it_is_polled(steps, poll_every):
    times = np.cumsum(steps).tolist()
    lasted, level = [], False
    for count, (start, end) in enumerate(zip(times, [*times[1:], 10_000], strict=False)):
        if end - start >= 10 and level != (count % 2 == 0):
            level = not level
            lasted.append((level, start))
    line, changes = Debouncer(False, 10), []
    for now in range(max(times, default=0) + 70):
        changes += line.edge(not line.raw, now) if now in times else []
        changes += line.settle(now) if now % poll_every == 0 else []
    assert [on for on, _ in changes] == [on for on, _ in lasted]
    for (_, stamp), (_, start) in zip(changes, lasted, strict=True):
        assert (np.diff(times[times.index(stamp) : times.index(start) + 1]) < 10).all()
        assert stamp <= start


def test_four_markers_are_debounced_and_keep_their_own_times(clock, tmp_path):
    inputs = {f"in{n}": {"pin": 10 + n} for n in range(3)}
    inputs["in1"]["debounce_ms"] = 0.5
    inputs["button"] = {"pin": 13, "active_low": True, "debounce_ms": 20}
    with armed(wave_daemon(clock, inputs=inputs), tmp_path) as daemon:
        drive(daemon, 10, 0.1011, 0.1021)  # between two frames
        drive(daemon, 11, 0.2, 0.20001)  # a spike
        drive(daemon, 12, 0.3)
        drive(daemon, 13, 0.4, 0.401, 0.403, 0.41, 0.411, 0.7, 0.702, 0.704, first=False)
        daemon.run(1)
        assert daemon.status()["inputs"] == dict.fromkeys(inputs, False) | {"in2": True}
    assert logged(tmp_path, "marker", "marker-end") == [
        (0.1011, "marker", "in0"),
        (0.1021, "marker-end", "in0"),
        (0.3, "marker", "in2"),
        (0.4, "marker", "button"),
        (0.7, "marker-end", "button"),
    ]


def test_a_photodiode_logs_both_edges(clock, tmp_path):
    with armed(wave_daemon(clock, inputs={"pd": {"pin": 9, "role": "photodiode"}}), tmp_path) as d:
        drive(d, 9, 0.1234, 0.5)
        d.run(1)
    assert logged(tmp_path, "photodiode") == [
        (0.1234, "photodiode", "on"),
        (0.5, "photodiode", "off"),
    ]


def test_nothing_fires_under_an_inhibit_not_even_while_it_is_debounced(clock, tmp_path):
    inputs = {"busy": {"pin": 9, "role": "inhibit", "debounce_ms": 1000}}
    with armed(wave_daemon(clock, inputs=inputs), tmp_path) as daemon:
        drive(daemon, 9, 3, 7)
        daemon.run(12)
    events, fired_s = read_recording(tmp_path)[2], rises_s(daemon)
    assert fired_s.min() < 3 < 7 < fired_s.max()
    assert not ((fired_s >= 3) & (fired_s <= 7)).any()
    assert events.time_s[events.reason == "inhibited"].min() < 4
    assert logged(tmp_path, "inhibit") == [(3, "inhibit", "on"), (7, "inhibit", "off")]


def test_the_arm_input_decides(clock, tmp_path):
    with armed(wave_daemon(clock, inputs={"go": {"pin": 9, "role": "arm"}}), tmp_path) as daemon:
        drive(daemon, 9, 1, 1.0001, 3, 7)
        daemon.run(2)
        with pytest.raises(InputError, match="'go' is off"):
            daemon.commands.call("arm", {})
        daemon.run(10)
    assert 3 < rises_s(daemon).min() < rises_s(daemon).max() < 7
    assert [row[1:] for row in logged(tmp_path, "armed", "disarmed")] == [
        ("armed", "input go"),
        ("disarmed", "input go"),
    ]


def test_a_wheel_gives_each_sample_its_speed(clock, tmp_path):
    inputs = {"wheel": {"pin": 9, "role": "wheel", "cm_per_pulse": 0.05}}
    with armed(wave_daemon(clock, inputs=inputs), tmp_path) as daemon:
        drive(daemon, 9, *np.arange(1, 2, 1 / 800))  # 400 pulses a second
        daemon.run(3)
    header, samples, _ = read_recording(tmp_path)
    assert header["speed_unit"] == "cm/s"
    assert samples.query("1.3 < time_s < 2").speed.to_numpy() == pytest.approx(20, abs=0.21)
    assert (samples.query("time_s < 1 or time_s > 2.3").speed == 0).all()


def test_inputs_that_begin_before_the_camera_land_beside_the_right_frame(clock, tmp_path):
    source = Wave(clock)
    source.open = lambda: clock.sleep(3) or []
    daemon = wave_daemon(clock, source, inputs={"ttl": {"pin": 9}})
    for count in range(10):
        daemon.devices.virtual_lines.drive(9, count % 2 == 0, clock.now_s() + 0.501 * (count + 1))
    with armed(daemon, tmp_path):
        daemon.run(3)
    _, samples, events = read_recording(tmp_path)
    marked_s = events.time_s[events.kind == "marker"].to_numpy()
    assert marked_s == pytest.approx([-2.499, -1.497, -0.495, 0.507, 1.509])
    assert list(samples.frame[np.searchsorted(samples.time_s, marked_s[3:])]) == [26, 76]


def sync_run(clock, folder, seed):
    sync = {"frame": {"output": "cam"}, "train": {"output": "clk", "seed": seed}}
    with armed(wave_daemon(clock, outputs={"cam": 20, "clk": 21}, sync=sync), folder) as daemon:
        daemon.run(10)
        daemon.loop.set_armed(False)
        daemon.run(20)
    return daemon, *read_recording(folder)


def test_sync_pulses_are_logged_as_they_fire_and_are_no_triggers(clock, tmp_path):
    daemon, _, samples, events = sync_run(clock, tmp_path, 1)
    frames, train = events.query("kind == 'frame'"), events.query("kind == 'sync'")
    assert list(frames.frame) == list(samples.frame)
    assert list(frames.capture_time_s) == list(samples.time_s)
    assert list(frames.time_s) == pytest.approx(rises_s(daemon, "cam"), abs=1e-6)
    assert list(train.time_s) == pytest.approx(rises_s(daemon, "clk"), abs=1e-6)
    gaps_s = np.diff(train.time_s)
    assert 0.5 <= gaps_s.min() < 0.8 < 1.2 < gaps_s.max() < 1.51
    assert train.time_s.max() > 18
    assert sum(daemon.status()["fired"].values()) == len(triggers(events))
    assert not {"frame", "sync"} & {event.kind for event in logged_events(daemon)}


def test_each_session_has_its_own_train_and_its_seed_repeats_it(clock, tmp_path):
    _, header, _, first = sync_run(clock, tmp_path / "a", None)
    again = sync_run(clock, tmp_path / "b", header["sync_seed"])[3]
    assert sync_run(clock, tmp_path / "c", None)[1]["sync_seed"] != header["sync_seed"]
    first_s, again_s = (list(e.time_s[e.kind == "sync"])[:10] for e in (first, again))
    assert first_s == pytest.approx(again_s, abs=0.003)


def test_running_inhibits_when_the_profile_limits_the_speed(clock, tmp_path):
    gate = {"interval_s": 0.3, "max_speed": 2}
    profile = profile_with(phase=EAGER.phase.model_dump(), gate=gate)
    with armed(wave_daemon(clock, profile=profile), tmp_path) as daemon:
        drive(daemon, daemon.rig.inputs["wheel"].pin, *np.arange(3, 7, 1 / 40))
        daemon.run(12)
    fired_s = rises_s(daemon)
    assert fired_s.min() < 3 < 7 < fired_s.max()
    assert not ((fired_s > 3.1) & (fired_s < 7)).any()


def test_a_marker_counts_from_its_first_edge_and_what_is_ignored_is_counted(clock, tmp_path):
    inputs = {"quick": {"pin": 9}, "slow": {"pin": 10, "debounce_ms": 2}}
    with armed(wave_daemon(clock, inputs=inputs), tmp_path) as daemon:
        drive(daemon, 9, 0.1, 0.10005, 0.2, 0.2001, 0.2002, 0.3, 0.3001, 0.3002)  # two bounces
        drive(daemon, 10, 0.4, 0.40005)
        daemon.run(1)
        assert daemon.status()["ignored_pulses"] == {"quick": 2, "slow": 1}
    assert logged(tmp_path, "marker", "marker-end") == [
        (0.1, "marker", "quick"),
        (0.10005, "marker-end", "quick"),
        (0.2, "marker", "quick"),
        (0.3002, "marker-end", "quick"),
    ]
    assert read_recording(tmp_path)[0]["ignored_pulses"] == {"quick": 2, "slow": 1}


@given(st.lists(st.integers(1, 30), max_size=40), st.integers(1, 50))
def test_each_first_edge_is_a_marker_or_is_counted_however_it_is_polled(steps, poll_every):
    times = np.cumsum(steps).tolist()
    rises = zip(times[::2], [-100, *times[1::2]], strict=False)
    line, changes = Debouncer(False, 10, first_edge=True), []
    for now in range(max(times, default=0) + 70):
        changes += line.edge(not line.raw, now) if now in times else []
        changes += line.settle(now) if now % poll_every == 0 else []
    marked = [time for on, time in changes if on]
    assert marked == [rise for rise, fall_before in rises if rise - fall_before >= 10]
    assert len(marked) + line.ignored == len(times[::2])


def test_virtual_inputs_follow_their_scripts(clock, tmp_path):
    running = [{"at_s": 1, "for_s": 2, "speed_cm_s": 12}]
    inputs = {
        "run": {"pin": 9, "role": "wheel", "cm_per_pulse": 0.05, "script": running},
        "lick": {"pin": 10, "active_low": True, "script": {"at_s": 0.5, "every_s": 1.5}},
        "reward": {
            "pin": 11,
            "role": "inhibit",
            "script": [{"at_s": 2, "for_s": 1}, {"at_s": 1, "for_s": 1.5}],
        },
    }
    with armed(wave_daemon(clock, inputs=inputs), tmp_path) as daemon:
        daemon.run(4)
    samples = read_recording(tmp_path)[1]
    assert samples.query("1.3 < time_s < 3").speed.to_numpy() == pytest.approx(12, abs=0.21)
    assert (samples.query("time_s < 1 or time_s > 3.3").speed == 0).all()
    assert [row[0] for row in logged(tmp_path, "marker")] == [0.5, 2, 3.5]
    assert logged(tmp_path, "inhibit") == [(1, "inhibit", "on"), (3, "inhibit", "off")]


def test_a_request_line_is_heard_once_for_each_pulse_however_short(clock, tmp_path):
    script = {"at_s": 0.2, "for_s": 0.00005, "every_s": 0.5}
    line = {"pin": 9, "role": "request", "kind": "peak", "timeout_s": 10, "script": script}
    heard = []
    with armed(wave_daemon(clock, inputs={"ask": line}), tmp_path) as daemon:
        daemon.loop.inputs.on_request = lambda *asked: heard.append(asked)
        daemon.run(1)
    told = [(name, one.kind, round(time_s - daemon.origin_s, 6)) for name, one, time_s in heard]
    assert told == [("ask", "peak", 0.2), ("ask", "peak", 0.7)]
