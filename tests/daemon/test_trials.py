"""Requests and blocks on the running daemon."""

import threading

import pytest

from appliance.config.profile import Profile
from appliance.core.errors import InputError
from appliance.daemon.state import STOPPING
from appliance.phase.blocks import LAST_BLOCK
from hw.errors import DeviceError
from tests.daemon.rigs import Wave, rises_s, triggers, wave_daemon
from tests.services.web.boxes import advance
from tests.support import profile_with, pupilbox, read_recording, wait_until

BLOCKS = [
    {"name": "rest", "duration_s": 12, "fire": False},
    {"name": "on", "duration_s": 15},
]


def asking(blocks=(), **sections):
    gate = {"on_request": True, "interval_s": 1, **sections.pop("gate", {})}
    values = profile_with(gate=gate, **sections).model_dump()
    return Profile.model_validate({**values, "blocks": blocks})


@pytest.fixture
def start(clock, tmp_path):
    """Makes a daemon that records to tmp_path/out and is armed, as `run --out` does."""
    daemons = []

    def make(profile=None, source=None, warm_s=10, **sections):
        source = source or Wave(clock, fps=25)
        daemons.append(wave_daemon(clock, source, profile=profile or asking(), **sections))
        daemons[0].open(record_to=tmp_path / "out")
        advance(daemons[0], warm_s)
        return daemons[0]

    yield make
    for daemon in daemons:
        daemon.close()


def call(daemon, command, /, **arguments):
    return daemon.commands.call(command, arguments)


def ask(daemon, kind="peak", timeout_s=8, **more):
    return call(daemon, "request", kind=kind, timeout_s=timeout_s, wait=False, **more)


def story(daemon, folder):
    daemon.close()
    events = read_recording(folder / "out")[2]
    events = events[events.trial.notna()]
    return list(zip(events.kind, events.reason, events.trial.map(str), strict=True))


def waited_for(daemon, meanwhile, **arguments):
    """Return the reply of a request that waits on its own thread, as a client's does."""
    replies = []
    thread = threading.Thread(target=lambda: replies.append(call(daemon, "request", **arguments)))
    thread.start()
    wait_until(lambda: daemon.status()["request"])
    meanwhile()
    thread.join()
    return replies[0]


def test_a_request_gets_one_pulse_of_its_kind_and_its_client_is_told(start, tmp_path):
    daemon = start()
    reply = waited_for(daemon, lambda: advance(daemon, 20), kind="Trough", timeout_s=8, trial="a")
    assert story(daemon, tmp_path) == [("request", "", "a"), ("trough", "", "a")]
    assert (reply["outcome"], reply["fired"], reply["trial"]) == ("fired", True, "a")
    assert list(rises_s(daemon)) == list(rises_s(daemon, "trough"))
    assert list(rises_s(daemon)) == pytest.approx([reply["time_s"]], abs=0.002)
    assert reply["wait_s"] == pytest.approx(reply["time_s"] - 10, abs=0.05)
    assert reply["time_s"] % 2 == pytest.approx(1.5, abs=0.25)  # the wave's troughs


@pytest.mark.parametrize(
    ("command", "outcome"),
    [("cancel", "cancelled"), ("disarm", "disarmed"), (STOPPING, "disarmed")],
)
def test_a_withdrawn_request_never_fires_even_if_the_box_is_armed_again(
    start, tmp_path, command, outcome
):
    daemon = start()

    def withdraw():
        if command == STOPPING:
            daemon.close()
            return
        call(daemon, command)
        call(daemon, "arm")
        advance(daemon, 20)

    reply = waited_for(daemon, withdraw, kind="peak", timeout_s=8, trial="a")
    assert (reply["outcome"], reply["fired"]) == (outcome, False)
    assert story(daemon, tmp_path) == [("request", "", "a"), ("timeout", outcome, "a")]
    assert not len(rises_s(daemon))


def test_a_cancel_that_comes_as_the_moment_is_chosen_tells_the_truth(start, monkeypatch):
    daemon, said = start(), []
    step, cancel = daemon.loop.decider.step, lambda: said.append(call(daemon, "cancel"))
    thread = threading.Thread(target=cancel)

    def overtaken(sample, now):
        if events := step(sample, now):
            thread.start()
            thread.join(0.05)
        return events

    monkeypatch.setattr(daemon.loop.decider, "step", overtaken)
    ask(daemon)
    advance(daemon, 9)
    thread.join()
    assert (said, len(rises_s(daemon))) == ([{"cancelled": False}], 1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"kind": "summit"}, "no kind of trigger.*peak"),
        ({"kind": "tonic_low"}, "has no output"),
        ({"timeout_s": 0}, "out of range"),
        ({"timeout_s": 1e9}, "0.1 to 600"),
        ({"timeout_s": float("nan")}, "out of range"),
        ({"timeout_s": True}, "timeout_s"),
        ({"trial": "x" * 101}, "100 characters"),
    ],
)
def test_a_bad_request_is_refused_and_nothing_waits(start, arguments, words):
    daemon = start(warm_s=0.1)
    with pytest.raises(InputError, match=words):
        ask(daemon, **arguments)
    assert daemon.status()["request"] is None


def test_a_second_request_is_refused_and_the_first_goes_on(start, tmp_path):
    daemon = start()
    ask(daemon, trial="a")
    with pytest.raises(InputError, match="trial 'a' for a peak is still waiting"):
        ask(daemon, "trough")
    assert daemon.status()["request"] == {"kind": "peak", "trial": "a", "left_s": 8}
    advance(daemon, 20)
    call(daemon, "disarm")
    with pytest.raises(InputError, match="Arm it first"):
        ask(daemon)
    assert story(daemon, tmp_path) == [("request", "", "a"), ("peak", "", "a")]


def test_a_box_that_fires_freely_takes_no_request(start):
    with pytest.raises(InputError, match="on_request: true"):
        ask(start(profile_with(), warm_s=0.1))


def test_a_request_times_out_while_no_frames_come(start, clock, monkeypatch):
    daemon = start()
    monkeypatch.setattr(daemon.devices.source, "read", clock.sleep)
    reply = waited_for(daemon, lambda: advance(daemon, 0.8), kind="peak", timeout_s=0.5)
    assert (reply["outcome"], reply["wait_s"]) == ("timeout", 0.5)
    assert reply["detail"] == "the pupil was not seen"


def test_a_pulse_that_the_board_did_not_take_is_no_answer(start, tmp_path, monkeypatch):
    daemon = start()

    def fail(*_):
        raise DeviceError("The cable is out.")

    monkeypatch.setattr(daemon.devices.board, "pulse", fail)
    reply = waited_for(daemon, lambda: advance(daemon, 9), kind="peak", timeout_s=8, trial="a")
    assert reply["outcome"] == "timeout"
    assert "refused: no board" in reply["detail"]
    assert story(daemon, tmp_path)[1] == ("peak", "no board", "a")


def test_an_answer_that_the_board_drops_later_still_ends_its_request(start, tmp_path, monkeypatch):
    daemon = start()
    monkeypatch.setattr(daemon.devices.board, "pulse", lambda *_: None)
    ask(daemon, trial="a")
    advance(daemon, 9)
    rows = story(daemon, tmp_path)
    assert rows[1:] == [("peak", "unconfirmed", "a"), ("timeout", "unconfirmed", "a")]


def test_a_sender_who_does_not_wait_may_hang_up(start):
    daemon = start()
    daemon.commands.call(
        "request", {"kind": "peak", "timeout_s": 8, "wait": False}, gone=lambda: True
    )
    daemon.trials.check_client()  # as the ZeroMQ service does all the time
    advance(daemon, 9)
    assert daemon.monitor.fired == {"peak": 1}


def test_a_line_makes_requests_and_a_replay_decides_as_the_box_did(start, tmp_path):
    script = [{"at_s": 9.013, "every_s": 3.1, "for_s": 0.00005}]
    inputs = {
        "ask": {"pin": 9, "role": "request", "kind": "peak", "timeout_s": 4, "script": script}
    }
    blocks = [{"name": "rest", "duration_s": 16, "fire": False}, {"name": "on", "duration_s": 60}]
    daemon = start(asking(blocks, sham={"share": 0.4}), inputs=inputs, warm_s=40.1)
    for command in ("cancel", "disarm", "arm"):
        call(daemon, command)
        advance(daemon, 4)
    advance(daemon, 90)
    daemon.close()
    header, _, live = read_recording(tmp_path / "out")
    (tmp_path / "p.yaml").write_text(
        f"extends: human\ngate: {{on_request: true, interval_s: 1}}\nsham: {{share: 0.4}}\n"
        f"blocks: {blocks}"
    )
    pupilbox("replay", tmp_path / "out", "--profile", tmp_path / "p.yaml", "--out", tmp_path / "2")

    def decisions(events):
        refused = (events.kind == "request") & (events.reason != "")
        kept = events[events.kind.isin(["request", "timeout", "peak", "block"]) & ~refused]
        columns = ["kind", "accepted", "reason", "frame", "block", "trial"]
        return kept.sort_values("time_s")[columns].astype(object).fillna("").to_numpy().tolist()

    assert decisions(live) == decisions(read_recording(tmp_path / "2")[2])
    assert {"", "sham", "block"} <= set(live.reason[live.kind == "peak"])
    assert "disarmed" in set(live.reason[live.kind == "request"])
    assert live.time_s[live.kind == "request"].iloc[0] == pytest.approx(9.013, abs=1e-5)
    assert len(rises_s(daemon)) == len(triggers(live))
    assert header["complete"]


def blocked(**sections):
    return asking(BLOCKS, gate={"on_request": False}, **sections)


def test_a_run_fires_only_in_its_firing_block_and_ends_after_the_last(start, tmp_path):
    daemon = start(blocked(phase={"forecast": {"per_min": 12}}), warm_s=5)
    status = {"name": "rest", "number": 1, "count": 2, "left_s": 7, "fires": False}
    assert daemon.status()["block"] == status
    call(daemon, "mark", text="drug in")
    advance(daemon, 100)
    assert daemon.stopping
    daemon.close()
    header, samples, events = read_recording(tmp_path / "out")
    assert header["complete"]
    assert samples.time_s.iloc[-1] == pytest.approx(27, abs=0.05)
    own = events[events.kind.isin(["block", "marker", "disarmed"])]
    assert list(own.detail) == ["rest", "drug in", "on", LAST_BLOCK]
    assert list(own.block.fillna("")) == ["rest", "rest", "on", ""]
    assert set(events.block[events.reason == "block"]) == {"rest"}
    assert set(triggers(events).block) == {"on"}
    assert 12 <= rises_s(daemon).min() <= rises_s(daemon).max() < 27


def test_after_the_last_block_a_service_ends_its_recording_and_runs_on(clock, tmp_path):
    daemon = wave_daemon(clock, Wave(clock, 10), profile=blocked(), storage={"folder": tmp_path})
    daemon.open()
    for _ in range(2):
        folder = call(daemon, "record_start")["recording"]
        advance(daemon, 3)
        call(daemon, "arm")
        advance(daemon, 27.2)
        wait_until(lambda: daemon.recorder is None)
        assert (daemon.stopping, daemon.state.armed, daemon.status()["block"]) == (
            False,
            False,
            None,
        )
        header, _, events = read_recording(tmp_path / folder)
        assert header["complete"]
        assert list(events.time_s[events.kind == "block"]) == pytest.approx([3, 15], abs=0.11)
    daemon.close()


def test_a_recording_that_starts_in_a_block_has_its_row_and_a_replay_keeps_step(clock, tmp_path):
    blocks = [{"name": "settle", "duration_s": 2}, *BLOCKS]
    daemon = wave_daemon(clock, Wave(clock, 10), profile=asking(blocks, gate={"on_request": False}))
    daemon.open()
    call(daemon, "arm")
    advance(daemon, 5)
    daemon.start_recording(tmp_path / "live")
    advance(daemon, 20)
    daemon.close()
    (tmp_path / "p.yaml").write_text(f"extends: human\nblocks: {blocks}")
    pupilbox("replay", tmp_path / "live", "--profile", tmp_path / "p.yaml", "--out", tmp_path / "2")
    for name in ("live", "2"):
        rows = read_recording(tmp_path / name)[2].query("kind == 'block'")
        assert list(rows.block) == ["rest", "on"]
        assert list(rows.time_s) == pytest.approx([0, 9], abs=0.11)
        assert list(rows.duration_s) == pytest.approx([9, 15], abs=0.11)


def test_a_marker_keeps_its_label_its_fields_and_an_earlier_time(start, tmp_path):
    daemon = start(warm_s=1)
    call(daemon, "mark", text="tone", ago_s=0.25, fields={"trial": 3, "side": "left"})
    for wrong in ({"fields": {"a": "x" * 1000}}, {"ago_s": -1}, {"ago_s": 1, "time_s": 1}):
        with pytest.raises(InputError):
            call(daemon, "mark", text="tone", **wrong)
    daemon.close()
    events = read_recording(tmp_path / "out")[2]
    (marker,) = events[events.kind == "marker"].itertuples()
    assert (marker.detail, marker.trial) == ('tone {"trial": 3, "side": "left"}', 3)
    assert marker.time_s == pytest.approx(0.75, abs=0.05)
