import contextlib
import json
import shutil
import socket
import threading
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from appliance.core.events import Event
from appliance.services.web import limits
from appliance.services.web.app import create_app
from appliance.services.web.server import PageServer
from tests.daemon.rigs import EAGER, rig_with, wave_daemon
from tests.services.web.boxes import advance, box, send, served
from tests.support import ROOT, get_json, read_recording, wait_until

TIME = "Pupilbox-Time"


def test_status_tells_the_state(daemon, client):
    status = client.get("/api/status").json
    assert (status["state"], status["armed"], status["fps"]) == ("running", False, 30)
    assert 40 < status["pupil"] < 75
    assert status.keys() == daemon.status().keys()


def test_the_trace_comes_in_pieces_and_misses_no_backdated_event(clock, daemon, client):
    send(client, "arm")
    advance(daemon, 0.1)
    whole = client.get("/api/trace").json
    assert client.get("/api/trace?after_s=0.11").json["points"] == whole["points"][4:]
    assert [event["kind"] for event in whole["events"]] == ["armed"]
    path = f"/api/trace?after_event={whole['last_event']}"
    assert client.get(path).json["events"] == []
    send(client, "mark", text="earlier", time_s=clock.now_s() - 5)
    advance(daemon, 0.1)
    assert [event["detail"] for event in client.get(path).json["events"]] == ["earlier"]


def test_the_fit_lies_on_the_pictures_pupil(client):
    reply = client.get("/api/frame.jpg")
    picture = cv2.imdecode(np.frombuffer(reply.data, np.uint8), cv2.IMREAD_GRAYSCALE)
    facts = json.loads(reply.headers["Pupilbox-Frame"])
    assert picture.shape == (facts["height_px"], facts["width_px"])
    x, y, size = (round(facts["fit"][key]) for key in ("center_x_px", "center_y_px", "minor_px"))
    row = picture[y].astype(float)
    assert np.median(row[x - size // 2 : x + size // 2]) + 20 < row[x + size // 2 + 6]


def test_viewers_share_one_encoded_picture(daemon, client, monkeypatch):
    encode, calls = cv2.imencode, []
    monkeypatch.setattr(cv2, "imencode", lambda *given: calls.append(1) or encode(*given))
    pictures = {client.get(f"/api/frame.jpg?viewer={n}").data for n in range(3)}
    assert len(pictures) == len(calls) == 1
    advance(daemon, 0.2)
    assert client.get("/api/frame.jpg?viewer=0").data not in pictures


def test_a_lost_camera_shows_no_old_eye_and_is_unhealthy(daemon, client):
    assert client.get("/healthz").json == {"healthy": True, "faults": {}}
    daemon.loop.faults.set("camera", "It is unplugged.")
    assert client.get("/api/frame.jpg").status_code == 204
    reply = client.get("/healthz")
    assert (reply.status_code, reply.json["faults"]) == (503, {"camera": "It is unplugged."})


def test_a_hung_loop_is_a_fault(clock, client):
    clock.sleep(6)
    assert client.get("/healthz").status_code == 503
    assert "stopped measuring" in client.get("/api/status").json["faults"]["loop"]


def test_one_viewer_too_many_waits_for_a_place_but_can_disarm(clock, client):
    def watch(viewer):
        return client.get(f"/api/trace?viewer={viewer}").status_code

    assert [watch(n) for n in range(limits.VIEWERS + 1)] == [200] * limits.VIEWERS + [429]
    assert client.get("/api/frame.jpg?viewer=late").status_code == 429
    assert (watch(0), send(client, "disarm").status_code) == (200, 200)
    clock.sleep(6)
    assert watch("late") == 200


def test_disarm_gets_through_while_other_commands_hang(daemon, app):
    entered, free = [], threading.Event()
    daemon.commands.add("record_stop", lambda: entered.append(1) or (free.wait(60) and None))
    daemon.loop.set_armed(True)
    with served(app) as ask:

        def post(name):
            return ask("POST", f"/api/commands/{name}", Content_Type="application/json").status

        stuck = [
            threading.Thread(target=post, args=["record_stop"]) for _ in range(limits.SLOW_REQUESTS)
        ]
        for thread in stuck:
            thread.start()
        wait_until(lambda: len(entered) == len(stuck))
        outcome = post("record_stop"), post("disarm"), daemon.loop.armed
        free.set()
        for thread in stuck:
            thread.join()
    assert outcome == (429, 200, False)


@pytest.mark.parametrize(
    ("name", "body", "code", "words"),
    [
        ("status", "{}", 404, "It has: disarm"),
        ("mark", "[1]", 400, "JSON object"),
        ("mark", "[" * 20_000, 400, "JSON object"),
        ("mark", '{"text": 5}', 400, "text"),
        ("mark", '{"text": "a", "time_s": NaN}', 400, "clock"),
        ("fire", '{"output": "nowhere"}', 400, "no output"),
        ("arm", '{"self": 1}', 400, "self"),
        ("light_start", '{"protocol": "plr"}', 400, "no command"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_command_gets_its_reason(client, name, body, code, words):
    reply = client.post(f"/api/commands/{name}", data=body, content_type="application/json")
    assert reply.status_code == code
    assert words in reply.json["error"]


def test_names_and_markers_stay_text_in_files(daemon, client, tmp_path):
    send(client, "record_start", name="../../<script>$(ls)", id="=1+1")
    for text in ("=1+1", "<script>alert(1)</script>", 'a,"b"\nc', "\ud800"):
        send(client, "mark", text=text)
    advance(daemon, 0.1)
    assert client.get("/api/trace").json["events"][0]["detail"] == "=1+1"
    assert send(client, "record_stop").json["complete"]
    (folder,) = (tmp_path / "data").iterdir()
    assert folder.name.endswith("-script-ls")
    header, _, events = read_recording(folder)
    assert header["subject"] == {"id": "=1+1"}
    assert list(events.detail)[:3] == ["'=1+1", "<script>alert(1)</script>", 'a,"b" c']


def read_metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for one in families for s in one.samples}


def test_metrics_follow_the_status(clock, tmp_path):
    name = 'a "b"\\\nc'
    with box(clock, tmp_path, EAGER.model_copy(update={"name": name})) as (daemon, app):
        client = app.test_client()
        assert read_metrics(client)["pupilbox_triggers_fired_total", "peak"] == 0
        send(client, "arm")
        advance(daemon, 3)
        daemon.loop.faults.set("board", "It is unplugged.")
        found, status = read_metrics(client), daemon.status()
    assert status["fired"]
    for kind, count in status["fired"].items():
        assert found["pupilbox_triggers_fired_total", kind] == count
    assert found["pupilbox_samples_total",] == status["samples"]
    assert found["pupilbox_disk_free_bytes",] == 1e6 * status["disk_free_mb"]
    assert (found["pupilbox_armed",], found["pupilbox_healthy",]) == (1, 0)
    assert (found["pupilbox_fault", "board"], found["pupilbox_fault", "camera"]) == (1, 0)
    assert any(key[0] == "pupilbox_info" and name in key for key in found)


def test_the_manual_lists_every_route_command_and_metric(daemon):
    daemon.status_parts["light"] = lambda: {"state": "dark", "dose_percent": 1}
    app = create_app(daemon)
    client, manual = app.test_client(), (ROOT / "docs/guides/page.md").read_text()
    routes = [rule.rule.replace("<name>", "NAME") for rule in app.url_map.iter_rules()]
    commands = send(client, "none").json["error"].partition("It has: ")[2].strip(".").split(", ")
    metrics = [key[0].removeprefix("pupilbox_") for key in read_metrics(client)]
    names = [route.partition("<")[0] for route in routes] + commands + metrics
    assert [name for name in names if f"{name}`" not in manual and f"{name}{{" not in manual] == []


def test_a_click_that_is_late_or_overtaken_starts_nothing(daemon, client, clock):
    def click(command, seen, **values):
        reply = client.post(f"/api/commands/{command}", json=values, headers={TIME: seen})
        return reply.status_code, reply.headers[TIME]

    daemon.rig = rig_with(light={"driver": "virtual"})
    daemon.commands.add("light_start", lambda: None, "starts")
    before = client.get("/api/status").headers[TIME]
    clock.sleep(0.1)
    _, after = click("disarm", before)
    assert (click("arm", before)[0], daemon.loop.armed) == (409, False)
    assert (click("arm", after)[0], daemon.loop.armed) == (200, True)
    clock.sleep(20)
    assert click("fire", after, output="peak")[0] == click("light_start", after)[0] == 409
    assert (click("disarm", after)[0], daemon.loop.armed) == (200, False)
    assert client.get("/api/frame.jpg").status_code == 204  # the loop has stood still as long


def test_no_command_is_taken_while_the_box_starts(clock):
    daemon = wave_daemon(clock)
    client = create_app(daemon).test_client()
    assert (send(client, "arm").status_code, daemon.loop.armed) == (503, False)


def test_a_recording_that_is_deleted_is_a_fault_and_disarms(daemon, client):
    shutil.rmtree(send(client, "record_start").json["recording"])
    send(client, "arm")
    advance(daemon, 0.2)
    wait_until(lambda: not daemon.loop.armed)
    assert "were deleted" in client.get("/healthz").json["faults"]["recording"]
    assert "were deleted" in send(client, "record_stop").json["problem"]


def test_a_pulse_that_went_out_late_is_counted_apart(daemon, client, clock):
    daemon.loop.announce([Event(clock.now_s(), "peak", True, "fired late", "peak")])
    assert "pupilbox_pulses_late_total 1" in client.get("/metrics").text


def test_idle_connections_give_way_to_new_ones(app):
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(contextlib.closing(PageServer(app, 0)))
        server._server.adj.channel_timeout = 3600  # so that no time limit frees a place
        address = ("127.0.0.1", urlsplit(server.url).port)
        for _ in range(limits.CONNECTIONS + 10):
            stack.enter_context(socket.create_connection(address))
        assert get_json(f"{server.url}api/status")["armed"] is False
