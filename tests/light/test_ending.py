"""Lights that are ended early: what the state says, and what the recording keeps."""

import contextlib
import json
import threading

import pytest

from appliance.box.services import attached
from appliance.config.profile import load_profile
from appliance.config.rig import load_rig
from appliance.core.errors import InputError
from appliance.phase.blocks import LAST_BLOCK
from appliance.recording.trace import read_traces
from appliance.services.control import ControlServer
from appliance.services.light.virtual import virtual_light_rig
from hw.clock import MonotonicClock
from tests.fakes.light_hub import FaultyHub
from tests.light.conftest import PASSWORD
from tests.light.rigs import BLUE, Bench, brief, is_dark, rig_file
from tests.support import armed, pupilbox, read_recording, virtual_daemon, wait_until

PULSE = {"light": {"settings": BLUE}, "duration_s": 1}
ON_BACKGROUND = PULSE | {"background": {"settings": [v // 4 for v in BLUE]}}
ON_BACKGROUND |= {"before_s": 1.5, "after_s": 1.5}
LED = {"led": True, "duration_s": 2}


def once(bench, condition, act):
    """Do something at the first turn of the loop at which the condition holds."""

    def turn():
        if condition():
            bench.each_turn = lambda: None
            act()

    bench.each_turn = turn


def lit_s(bench, hub):
    """Return when the luminaire was really lit, to the millisecond, on the recording's clock."""
    times_s = (bench.daemon.origin_s + ms / 1000 for ms in range(round(1000 * bench.time_s)))
    lit = [time_s - bench.daemon.origin_s for time_s in times_s if not is_dark(hub, time_s)]
    return lit[0], lit[-1]


def abort(bench):
    bench.daemon.commands.call("light_abort", {})


@pytest.mark.parametrize(
    ("condition", "into_s", "reason"),
    [
        (PULSE, 0, ""),
        (ON_BACKGROUND, 0.5, "cut short"),
        (ON_BACKGROUND, 1.8, ""),
        (ON_BACKGROUND, 3, ""),
        (
            {"light": {"settings": [3] + [0] * 9}, "duration_s": 1},
            0.2,
            "cut short",
        ),  # too dim to see
    ],
)
def test_an_abort_anywhere_in_a_trial_marks_it_as_cut(tmp_path, hubs, condition, into_s, reason):
    with Bench(tmp_path, virtual_delay_ms=200).running() as bench:
        plays = hubs[0].luminaires[1].playbacks
        once(
            bench,
            lambda: plays and bench.now_s() >= plays[0].start_s + into_s,
            lambda: abort(bench),
        )
        bench.perform(brief(condition, interval_s=5))
        on_s, off_s = lit_s(bench, hubs[0])
    (trial,), (cut,) = bench.trials(), bench.events("light_cut").itertuples()
    assert trial["reason"] == reason
    assert cut.time_s == pytest.approx(off_s, abs=0.002)
    assert cut.duration_s == pytest.approx(off_s - on_s, abs=1 / 25)
    assert [light.cut_short for light in read_traces(tmp_path)[0].lights] == [True]


def test_an_abort_after_the_light_has_ended_leaves_its_trial_whole(tmp_path, hubs):
    with Bench(tmp_path).running() as bench:
        plays = hubs[0].luminaires[1].playbacks
        once(bench, lambda: plays and bench.now_s() > plays[0].start_s + 1.04, lambda: abort(bench))
        assert bench.perform(brief(PULSE, interval_s=5))["protocol"]["state"] == "aborted"
    assert [trial["reason"] for trial in bench.trials()] == [""]
    assert bench.events("light_cut").empty


@pytest.mark.parametrize("mishaps", [[], ["stall"]])
def test_a_stop_while_the_request_is_at_the_hub_waits_for_the_lights_rows(
    tmp_path, hubs, monkeypatch, mishaps
):
    monkeypatch.setattr("appliance.services.light.runner._LAST_ROWS_S", 600)  # on a busy machine
    with Bench(tmp_path, fps=12, virtual_delay_ms=200).running() as bench:
        stop = threading.Thread(target=bench.daemon.commands.call, args=("record_stop", {}))
        hubs[0].mishaps["PLAY_VIDEO_FILE"] = mishaps

        def click_stop():
            stop.start()
            wait_until(lambda: bench.service.status()["state"] == "going dark")

        once(bench, lambda: bench.service.status()["state"] == "on", click_stop)
        bench.perform(brief(PULSE, interval_s=5))
        stop.join()
        on_s, off_s = lit_s(bench, hubs[0])
    assert bench.trials()[0]["time_s"] == pytest.approx(on_s, abs=1 / 12)
    assert list(bench.events("light_cut").time_s) == pytest.approx([off_s], abs=0.002)
    assert list(bench.events("protocol").reason) == ["started", "aborted"]


def test_a_stop_between_lights_keeps_the_protocols_last_row(tmp_path, hubs):
    with Bench(tmp_path, fps=5).running() as bench:
        once(bench, lambda: bench.time_s > 1, lambda: bench.daemon.commands.call("record_stop", {}))
        bench.perform(brief(adaptation_s=10))
    assert (
        list(bench.events("protocol").detail)[1] == "protocol aborted. The recording was stopped."
    )


def test_a_protocol_that_outlasts_the_blocks_says_so(tmp_path, hubs):
    with Bench(tmp_path, fps=5).running() as bench:
        once(bench, lambda: True, lambda: bench.daemon.state.disarm(LAST_BLOCK))
        assert "last block ended" in bench.perform(brief())["protocol"]["message"]


def test_a_disarm_ends_the_protocol_even_if_the_box_is_armed_again_at_once(tmp_path, hubs):
    with Bench(tmp_path, fps=5).running() as bench:
        call = bench.daemon.commands.call
        once(bench, lambda: True, lambda: (call("disarm", {}), call("arm", {})))
        assert bench.perform(brief())["protocol"]["state"] == "aborted"
    assert not hubs[0].luminaires[1].playbacks


@pytest.mark.parametrize("command", ["light_abort", "disarm", "record_stop"])
def test_the_led_is_in_the_state_and_ends_at_once(tmp_path, command):
    with Bench(tmp_path, driver="none").running() as bench:
        states, lines = [bench.service.status()["state"]], bench.daemon.devices.virtual_lines
        stop = threading.Thread(target=bench.daemon.commands.call, args=(command, {}))

        def end():
            states.append(bench.service.status()["state"])
            stop.start()
            wait_until(lambda: bench.service.status()["state"] != "on")
            with bench.daemon.state.lock:  # time must not pass until the board has its order
                states.append(bench.service.status()["state"])

        once(bench, lambda: bench.time_s > 0.8, end)
        states.append(bench.perform(brief(LED, interval_s=5))["state"])
        stop.join()
    assert states == ["dark", "on", "going dark", "dark"]
    rose_s, fell_s = (e.time_s for e in lines.edges if e.pin == bench.daemon.rig.outputs["led"])
    assert fell_s - bench.daemon.origin_s < 0.85
    assert list(bench.events("light_cut").duration_s) == pytest.approx([fell_s - rose_s], abs=1e-5)
    assert [light.cut_short for light in read_traces(tmp_path)[0].lights] == [True]


def test_an_led_that_never_lit_has_no_row_and_a_test_pulse_is_aborted_too(tmp_path):
    with Bench(tmp_path, driver="none").running() as bench:
        ask = bench.daemon.loop.request_pulse
        bench.daemon.loop.request_pulse = lambda *order: (ask(*order), abort(bench))[0]
        bench.perform(brief(LED, interval_s=5))
        ask("led", 2000, "test")
        bench.sleep(0.2)
        assert bench.service.status()["state"] == "on"
        abort(bench)
        bench.sleep(0.1)
        assert bench.service.status()["state"] == "dark"
    assert bench.events("light").empty
    assert bench.daemon.devices.virtual_lines.pulses == 1


def test_a_box_that_is_stopped_during_an_led_light_logs_the_cut(tmp_path):
    rig = virtual_light_rig(load_profile("human"))
    rig = rig.model_copy(update={"light": rig.light.model_copy(update={"driver": "none"})})
    daemon = virtual_daemon(MonotonicClock(), rig=rig)
    with armed(daemon, tmp_path), attached(daemon):
        daemon.commands.call("light_start", {"protocol": brief(LED, interval_s=5, adaptation_s=0)})
        while daemon.status()["light"]["state"] != "on":
            daemon.loop.turn()
    events = read_recording(tmp_path)[2].set_index("kind")
    assert events.duration_s["light_cut"] == events.duration_s["led"] < 2
    assert list(events.reason["protocol"]) == ["started", "aborted"]


def test_a_silent_hub_is_said_within_3_s_and_taken_back(tmp_path, hubs):
    seen = {}
    with Bench(tmp_path, fps=12).running() as bench:

        def freeze():
            hubs[0].mishaps["PLAY_VIDEO_FILE"] = ["stall"]
            abort(bench)
            from_s = bench.now_s()
            bench.each_turn = lambda: seen.setdefault(
                bench.service.status()["state"], bench.now_s() - from_s
            )

        once(bench, lambda: bench.time_s > 1, freeze)
        status = bench.perform(brief(PULSE | {"duration_s": 30}, interval_s=40))
        assert (status["state"], bench.daemon.status()["faults"]) == ("dark", {})
    assert seen["going dark"] < 0.1 < 2 < seen["unknown"] < 3
    assert "may still be on" in bench.events("fault").detail.iloc[0]


def test_a_hub_that_could_not_be_darkened_does_not_count_as_ended(tmp_path, hubs):
    with Bench(tmp_path, fps=12).running() as bench:
        once(bench, lambda: hubs[0].players, lambda: hubs[0].mishaps.update(TURN_OFF=["html"] * 99))
        assert bench.perform(brief())["state"] == "unknown"
        assert not bench.daemon.state.all_ended  # so Ctrl-Z leaves the box trying
        hubs[0].mishaps.clear()
        bench.service.maintain()
        assert bench.daemon.state.all_ended


def test_a_stall_after_a_whole_light_does_not_end_the_protocol(tmp_path, hubs):
    with Bench(tmp_path, fps=12).running() as bench:
        once(bench, lambda: hubs[0].players, lambda: hubs[0].mishaps.update(TURN_OFF=["stall"]))
        assert bench.perform(brief(repeats=2))["protocol"]["state"] == "finished"
    assert (len(bench.trials()), len(bench.events("light_cut"))) == (2, 0)


def test_with_a_frozen_hub_the_commands_and_the_recording_say_so(tmp_path, clock, monkeypatch):
    for name in ("services.light.state.SILENT_S", "services.light.runner._LAST_ROWS_S"):
        monkeypatch.setattr(f"appliance.{name}", 0.05)
    monkeypatch.setattr("appliance.cli.light.off.SILENT_S", 0.05)
    answering = threading.Event()
    answering.set()
    clock.sleep = lambda duration_s: answering.wait(500)
    hub = FaultyHub(clock, PASSWORD)
    rig = rig_file(tmp_path, hub, "  limits: {max_setting: 2000}\n")
    daemon = virtual_daemon(MonotonicClock(), rig=load_rig(rig, load_profile("human")))
    with contextlib.ExitStack() as stack:
        stack.callback(hub.close)
        stack.enter_context(armed(daemon, tmp_path / "out"))
        stack.enter_context(attached(daemon))
        stack.callback(ControlServer(daemon.commands.call).close)
        stack.callback(answering.set)
        wait_until(lambda: daemon.status()["light"]["state"] == "dark")
        long = brief(PULSE | {"duration_s": 100}, interval_s=110)
        daemon.commands.call("light_start", {"protocol": long})
        wait_until(lambda: hub.players and daemon.status()["light"]["state"] == "on")
        answering.clear()
        (loop := threading.Thread(target=daemon.run)).start()
        stack.callback(loop.join)
        stack.callback(daemon.stop)
        result = pupilbox("light", "abort")
        assert (result.exit_code, "may still be on" in result.output) == (1, True)
        daemon.commands.call("record_stop", {})
        with pytest.raises(InputError, match="light has a fault"):
            daemon.commands.call("light_start", {"protocol": long})
        monkeypatch.setattr("click.echo", lambda text, **_: "still" in text and answering.set())
        assert pupilbox("light", "off", "--rig", rig).exit_code == 0  # the hub thaws once it warns
    events = read_recording(tmp_path / "out")[2].set_index("kind")
    assert (events.reason["light_cut"], "light" in events.index) == ("unconfirmed", True)
    assert list(events.reason["protocol"]) == ["started", "aborted"]


def test_trials_are_numbered_through_a_recording(tmp_path, hubs):
    with Bench(tmp_path / "first", fps=12).running() as bench:
        bench.perform(brief(repeats=2))
        bench.perform(brief())
        bench.daemon.stop_recording()
        bench.daemon.start_recording(tmp_path / "second")
        bench.perform(brief())
    keys = ("trial", "protocol_number", "protocol_trial")
    assert [[one[key] for key in keys] for one in bench.trials()] == [
        [1, 1, 1],
        [2, 1, 2],
        [3, 2, 1],
    ]
    assert json.loads((bench.out / "protocol-2.json").read_text())["first_trial"] == 3
    assert [light.trial for light in read_traces(tmp_path / "second")[0].lights] == [1]
    assert list(bench.events("light_request").detail) == [f"Trial {n}, blue." for n in (1, 2, 3)]
