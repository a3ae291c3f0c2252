"""The page in real Chromium, against the real daemon on a clock that the test paces."""

import contextlib
import math
import zipfile
from urllib.parse import urlsplit

import pytest

from appliance.core.troubles import trouble_rows
from appliance.daemon.daemon import Daemon
from appliance.daemon.devices import Devices
from appliance.services.light.service import opened
from appliance.services.web.app import create_app
from hw.sim.camera import VirtualCamera
from tests.daemon.rigs import EAGER, Wave, rig_with
from tests.fakes.keeper import simulated_board
from tests.services.web.boxes import TOKEN, box, opened_page, record, send
from tests.services.web.browser import turning, wait_until
from tests.support import read_recording

FIT, INK = [60, 230, 90], [27, 32, 40]
HOSTILE = "<script>window.hacked=1</script><img src=x onerror=window.hacked=1>"


def test_a_session_from_recording_to_download(clock, tmp_path, visit):
    with box(clock, tmp_path, camera=VirtualCamera(clock, 10)) as (daemon, app), turning(daemon):
        tab = visit(app)
        wait_until(lambda: tab.pixels("#eye", FIT) > 100 and tab.pixels("#trace", INK) > 3)
        tab.find("[name=name]").send_keys("<b>7")  # a digit typed in a field is no marker
        tab.click("#subject-summary")
        tab.find("[name=id]").send_keys("M17\n")
        tab.shows("#subject-summary", "Subject: M17")
        tab.shows("#recording", "Recording")
        folder = daemon.recorder.writer.folder
        tab.keys("2")  # Enter has left the field
        tab.click("#arm")
        tab.shows("#armed", "Armed")
        assert daemon.loop.armed
        tab.find("#outputs [value=peak]").click()
        tab.click("#fire button")
        tab.click("#ask [autofocus]")
        tab.click("#fire button")
        tab.click("#yes")
        tab.shows("#events", "test")
        tab.keys("3 ")  # nor does the space bar press the last button again
        tab.shows("#events", "key 3")
        assert tab.text("#ask") == ""
        for text in (HOSTILE, "=1+1"):
            wait_until(lambda: not tab.find("[name=text]").get_property("value"))
            tab.run("document.forms.mark.text.value = arguments[0]", text)
            tab.click("#mark button")
            tab.shows("#events", text)
        assert tab.run("return [window.hacked, document.images.length]") == [None, 0]
        tab.click("#record-stop")
        tab.click("#disarm")  # no question stands in its way
        tab.shows("#armed", "Disarmed")
        assert (tab.text("#ask"), bool(daemon.recorder)) == ("", True)
        tab.click("#record-stop")
        tab.click("#yes")
        place = {"behavior": "allow", "downloadPath": str(tmp_path)}
        tab.driver.execute_cdp_cmd("Browser.setDownloadBehavior", place)
        tab.click("#recordings a[href$='.zip']")
        wait_until(lambda: zipfile.is_zipfile(tmp_path / f"{folder.name}.zip"))
    header, _, events = read_recording(folder)
    assert header["complete"]
    assert list(events.detail[events.kind == "marker"]) == ["key 2", "key 3", HOSTILE, "'=1+1"]
    assert list(events.output[(events.kind == "test") & (events.accepted == 1)]) == ["peak"]


def test_region_eraser_and_picture(daemon, app, visit):
    tab, meter = visit(app), daemon.meter
    wait_until(lambda: tab.pixels("#eye", FIT))
    tab.drag((10, 10), (50, 50))  # with no tool chosen, this does nothing
    tab.click("[data-tool=region]")
    assert meter.region is None
    tab.drag((260, 200), (60, 40))
    tab.shows("#unsaved", "not saved")
    assert meter.region == pytest.approx((60, 40, 200, 160), abs=2)
    tab.click("#move")
    tab.drag((100, 100), (90, 10))
    wait_until(lambda: meter.region[1] == 0)
    assert meter.region == pytest.approx((50, 0, 200, 160), abs=2)
    tab.click("[data-tool=erase]")
    tab.drag((90, 70), (90, 85))
    assert wait_until(lambda: meter.erase)[0] == pytest.approx((90, 70, 15), abs=2)
    tab.click("[data-tool=picture]")
    tab.click("[id='vision.invert']")
    wait_until(lambda: meter.settings.invert)
    tab.click("#save")
    tab.shows("#toast", "built in")
    tab.click("#revert")
    wait_until(lambda: (meter.region, meter.erase, meter.settings.invert) == (None, (), False))
    send(app.test_client(), "adjust", changes={"vision.gamma": 2})  # as another viewer
    tab.shows("[id='vision.gamma'] + output", "2")


def test_a_protocol_runs_and_aborts_on_a_phone(clock, tmp_path, visit):
    light = {"driver": "virtual", "virtual_delay_ms": 0}
    with box(clock, tmp_path, light=light) as (daemon, app), opened(daemon, clock) as service:
        service.maintain()
        client = app.test_client()
        record(daemon, client, name="w" * 100)
        send(client, "record_start")
        send(client, "arm")
        tab = visit(app, (360, 700, True))
        tab.shows("#dose-text", "Dose: 0 %")
        tab.find("#protocols [value=plr]").click()
        tab.click("#run")
        tab.click("#yes")
        tab.shows("#progress-text", "plr: trial 0")
        tab.shows("#recordings", "www")
        assert tab.run("return document.documentElement.scrollWidth") <= 360
        tab.run("scrollTo(0, 1e4)")
        assert (
            0 <= tab.run("return document.getElementById('abort').getBoundingClientRect().y") < 99
        )
        tab.click("#abort")
        wait_until(lambda: "aborted" in tab.find("#toast").get_property("textContent"))
        service.maintain()
        tab.shows("#progress-text", "plr aborted")
        tab.server.close()
        tab.shows("#lit", "Light unknown")
        daemon.origin_s += 1  # as after a restart
        tab.serve(create_app(daemon), urlsplit(tab.server.url).port)
        tab.shows("#toast", "restarted, which ended the recording")


def test_faults_and_a_lost_box_are_told_in_the_dark_too(daemon, app, visit):
    def brightness():
        colour = tab.run("return getComputedStyle(document.body).backgroundColor")
        return math.fsum(map(int, colour[4:-1].split(","))) / 3

    tab = visit(app)
    assert brightness() > 200
    tab.scheme("dark")
    assert brightness() < 20
    daemon.loop.faults.set("camera", HOSTILE)
    tab.shows("#faults", HOSTILE)
    tab.shows("#screen", "No picture")
    daemon.loop.faults.clear("camera")
    tab.server.close()
    tab.shows("#faults", "lost the box")
    assert tab.text("#armed") == ""
    tab.click("#disarm")
    tab.shows("#toast", "may not have happened")
    tab.serve(create_app(daemon), urlsplit(tab.server.url).port)
    tab.shows("#armed", "Disarmed")
    assert tab.text("#faults") == ""


def test_blocks_requests_gaze_troubles_codes_and_a_light_that_may_be_on(clock, tmp_path, visit):
    outputs = {"eeg": [20, 21, 22]}
    with box(clock, tmp_path, outputs=outputs, light={"driver": "virtual"}) as (daemon, app):
        shown = {
            "block": {"name": "rest", "number": 2, "count": 4, "left_s": 750, "fires": False},
            "request": {"kind": "peak", "trial": "7", "left_s": 5.5},
            "gaze": {"x_deg": 3.2, "y_deg": -1, "error_deg": 0.3, "fixating": False},
            "eyes": {"left": 51.23, "right": None},
            "motion": 12.3,
            "trouble": "lid",
            "troubles": trouble_rows({"lid": 3, "stripes": 1}, {"lid": 2}),
        }
        with opened(daemon, clock):
            shown["light"] = daemon.status()["light"] | {"state": "going dark"}
            status = daemon.status
            daemon.status = lambda: status() | shown
            tab = visit(app)
            tab.shows(
                "#plan", "Block 2 of 4: rest, not firing, 12:30 left. Trial 7 waits for a peak"
            )
            for words in ("3.2° right, 1.0° down", "not fixating", "51.2, lost", "12.3"):
                assert words in tab.text("#figures")
            assert "now. Seen for 3 s since the box started, which cost 2 s. Move the" in tab.text(
                "#troubles"
            )
            assert "Stripes" not in tab.text("#troubles")
            assert (tab.text("#lit"), tab.text("#abort")) == ("Light going dark", "Abort")
            tab.find("#outputs [value=eeg]").click()
            tab.find("#code").clear()
            tab.find("#code").send_keys("5")
            with turning(daemon):
                tab.click("#fire button")
                tab.shows("#events", "fired on eeg, code 5")


def test_signing_in(clock, tmp_path, visit):
    with box(clock, tmp_path, page=opened_page(tmp_path)) as (_, app):
        app.config["HOST"] = "127.0.0.1"  # the one address that this browser may reach
        tab = visit(app)
        tab.find("[name=token]").send_keys("no\n")
        tab.shows("#refusal", "not this box's token")
        tab.run("document.forms[0].token.value = arguments[0]", TOKEN)
        tab.click("button")
        tab.shows("#armed", "Disarmed")
        assert TOKEN not in tab.driver.current_url + tab.run("return document.cookie")


def test_a_source_without_pictures_shows_its_trace_and_no_tools(clock, visit):
    rig = rig_with(inputs={"lever": {"pin": 20}})
    with contextlib.closing(
        Daemon(EAGER, rig, Devices(Wave(clock), *simulated_board(rig, clock)), clock)
    ) as daemon:
        daemon.open()
        daemon.run(3)
        app = create_app(daemon)
        tab = visit(app)
        wait_until(lambda: tab.pixels("#trace", INK) > 50 and not tab.text("#tools"))
        assert tab.text("#screen") == "No picture"
        assert "Inputs on\nnone" in tab.text("#figures")
        assert "tracker" in send(app.test_client(), "adjust", changes={}).json["error"]
