"""The page loses nothing that is typed and shows only what is true, however it is handled."""

import shutil
import sys
import threading
from datetime import datetime, timedelta, timezone

import pytest

from appliance.core.events import Event
from appliance.services.web import reports
from tests.daemon.rigs import rises_s
from tests.services.web.boxes import TOKEN, advance, box, opened_page, record, send
from tests.services.web.browser import turning, wait_until
from tests.support import logged_events, profile_with

TAB, ENTER, ESCAPE, LEFT = "\ue004", "\ue007", "\ue00c", "\ue012"
PHONE = (360, 700, True)
PUPIL_MASK = [86, 180, 233]


def logged(daemon, kind):
    daemon.catch_up()
    return [event.detail for event in logged_events(daemon) if event.kind == kind]


def test_no_marker_is_lost_or_passes_for_saved(daemon, app, client, visit):
    def has_logged(*texts):
        wait_until(lambda: set(texts) <= set(logged(daemon, "marker")))

    tab = visit(app)
    tab.find("[name=text]").send_keys(f"too early{ENTER}")
    has_logged("too early")
    tab.shows("#events", "too early (not saved)")
    send(client, "record_start")
    with tab.link.held():
        tab.keys(f"first{ENTER}second{ENTER}mouse mo")
    has_logged("first", "second")
    tab.shows("#toast", "Marked")
    tab.keys(f"ved a lot{ENTER}")
    assert "keys are off" in tab.text("h2:has(.keys-on)")
    tab.keys(f"{ESCAPE}3")
    has_logged("mouse moved a lot", "key 3")
    assert "keys are off" not in tab.text("h2:has(.keys-on)")

    tab.driver.execute_cdp_cmd("Network.enable", {})
    tab.driver.execute_cdp_cmd("Network.setBlockedURLs", {"urls": ["*/mark"]})
    tab.keys("4")
    tab.shows("#unsaved-markers", '"key 4"')
    tab.driver.execute_cdp_cmd("Network.setBlockedURLs", {"urls": []})
    first = tab.driver.current_window_handle
    tab.driver.switch_to.new_window("tab")
    tab.driver.get(tab.server.url)
    tab.click("details:has(#key-names) summary")
    tab.find("#key-names input").send_keys("saline")
    tab.driver.close()
    tab.driver.switch_to.window(first)
    tab.shows("#keys", "saline")
    tab.keys("1")
    has_logged("saline")
    tab.shows("#events", "saline")
    assert tab.text("#events").count("not saved") == 1
    assert len(logged(daemon, "marker")) == 6

    tab.driver.refresh()
    tab.shows("#unsaved-markers", '"too early"')
    tab.click("#unsaved-markers button")
    assert tab.text("#unsaved-markers").startswith('The marker "key 4"')


def test_a_question_by_keyboard_and_a_click_that_is_held_up(daemon, app, client, visit):
    def focused():
        return tab.run("return document.activeElement.innerText")

    send(client, "record_start")
    send(client, "arm")
    tab = visit(app)
    tab.click("#record-stop")
    tab.keys(" ")  # on Cancel
    wait_until(lambda: not tab.text("#ask"))
    tab.click("#record-stop")
    assert any(tab.keys(TAB) or focused() == "Disarm" for _ in range(6))
    with tab.link.held():
        tab.keys(ENTER)
        tab.shows("#armed", "Disarming…")
        assert (daemon.state.armed, tab.text("#ask")) == (True, "")
    tab.shows("#armed", "Disarmed")
    tab.click("#record-stop")
    with tab.link.held():
        tab.keys(TAB + ENTER)
        tab.shows("#recording", "Stopping…")
    tab.shows("#recording", "Not recording")

    with tab.link.held():
        tab.click("#arm")
        tab.shows("#armed", "Arming…")
        daemon.clock.sleep(0.1)
        daemon.commands.call("disarm", {})  # as `pupilbox disarm` does
    tab.shows("#toast", "disarmed just after")
    assert not daemon.state.armed


def test_counts_subject_and_times_are_the_recordings(clock, daemon, app, client, visit):
    def trigger(accepted, count):
        reason = "" if accepted else "disarmed"
        daemon.loop.announce([Event(clock.now_s(), "peak", accepted, reason, "peak")] * count)

    tab = visit(app)
    tab.driver.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Tokyo"})
    tab.click("#subject-summary")
    tab.find("[name=id]").send_keys("next mouse")
    trigger(True, 3)
    tab.shows("#counts", "3\xa0peak")
    assert tab.text("#counted") == "Since the box started"
    send(client, "record_start", id="M17")  # by another viewer
    trigger(True, 2)
    trigger(False, 300)
    tab.shows("#counts", "300\xa0disarmed")
    assert ("2\xa0peak" in tab.text("#counts"), tab.text("#counted")) == (True, "In this recording")
    tab.shows("#events", "not fired")
    assert tab.text("#events").count("fired on peak") == 5
    assert (tab.text("#subject-summary"), tab.text("[name=id]")) == ("Subject: M17", "")
    assert not tab.find("[name=id]").is_displayed()
    send(client, "record_stop")
    tab.shows("#subject-summary", "Subject: next mouse")

    began = datetime.fromisoformat(
        client.get("/api/recordings").json["recordings"][0]["start_time"]
    )
    tab.shows("#recordings", f"{began.astimezone(timezone(timedelta(hours=9))):%Y-%m-%d %H:%M}")
    assert tab.text("#zone") == tab.text("#folder") == "times in UTC+09:00"
    tab.driver.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": ""})


def test_a_double_click_is_one_action(daemon, app, client, visit, tmp_path, monkeypatch):
    monkeypatch.setattr(
        reports, "_COMMAND", (sys.executable, "-c", "import signal; signal.pause()")
    )
    daemon.profile_path = tmp_path / "mine.yaml"
    daemon.profile_path.write_text("extends: human\n")
    record(daemon, client)
    send(client, "adjust", changes={"vision.gamma": 2})
    with turning(daemon):
        tab = visit(app)
        tab.find("#outputs [value=peak]").click()
        for button in ("#fire button", "#recordings button", "#save"):
            tab.double_click(button)
        tab.shows("#toast", "mine.yaml")
        wait_until(lambda: len(rises_s(daemon)))
    assert tab.link.commands == ["fire", "report", "save_adjustments"]
    assert tab.text("#toast .trouble") == ""


def test_a_finger_changes_only_what_it_means_to(daemon, app, client, visit):
    send(client, "adjust", changes={"camera.erase": [[160, 120, 9]]})
    send(client, "mark", text="the mouse groomed for a while")
    advance(daemon, 0.1)
    tab = visit(app, PHONE)
    tab.click("[data-tool=picture]")
    x, y, width = tab.centre("[id='vision.contrast']")
    top = tab.run("return scrollY")
    tab.touch(*[(x + width / 4, y - down) for down in (0, 20, 60, 120)])
    wait_until(lambda: tab.run("return scrollY") > top)
    assert tab.find("[id='vision.contrast']").get_property("value") == "1"
    # The page glides on after the finger has left it, and a tap would only stop that.
    tops = [None]
    wait_until(lambda: tops.append(tab.run("return scrollY")) or len(set(tops[-3:])) == 1)
    tab.click("[data-tool=erase]")
    x, y, _ = tab.centre("#eye")
    tab.touch((x, y), (x + 3, y + 4))
    wait_until(lambda: daemon.meter.erase == ())
    assert (daemon.meter.settings.contrast, tab.link.commands) == (1, ["adjust"])
    tab.shows("#events", "groomed")
    assert tab.centre("#events td:last-child")[2] > 150


def test_tuning_the_threshold_segmenter(clock, tmp_path, visit):
    profile = profile_with(vision={"segmenter": "threshold"})
    with box(clock, tmp_path, profile) as (daemon, app):
        client, meter = app.test_client(), daemon.meter
        send(client, "adjust", changes={"vision.threshold.binary_threshold": None})
        tab = visit(app)
        tab.click("[data-tool=picture]")
        wait_until(lambda: tab.pixels("#eye", PUPIL_MASK) > 1000)
        level = round(meter.diagnostics["binary_threshold"])
        tab.shows("[id$=binary_threshold] + output", f"auto {level}")

        send(client, "adjust", changes={"vision.threshold.binary_threshold": 100})
        tab.shows("[id$=binary_threshold] + output", "100")
        tab.run("arguments[0].focus()", tab.find("[id$=binary_threshold]"))
        for _ in range(4):  # each reply comes when later keys have been pressed
            with tab.link.held():
                tab.keys(LEFT * 5)
        wait_until(lambda: meter.settings.threshold.binary_threshold == 80)

        tab.click("[data-tool=region]")
        tab.drag((40, 20), (280, 220))
        wait_until(lambda: meter.region)
        send(client, "arm")
        tab.shows("#armed", "Armed")
        tab.drag((100, 60), (220, 180))
        tab.shows("#question", "The box is armed")
        assert meter.region == pytest.approx((40, 20, 240, 200), abs=2)
        tab.click("#yes")
        wait_until(lambda: meter.region == pytest.approx((100, 60, 120, 120), abs=2))
        advance(daemon, 0.1)
        tab.shows("#armed", "Armed, settling")
        tab.shows("#plan", "must wait 8 s")


def test_links_lead_to_the_form_or_to_words_and_one_can_sign_out(clock, tmp_path, visit):
    with box(clock, tmp_path, page=opened_page(tmp_path)) as (daemon, app):
        folder = daemon.start_recording(tmp_path / "data/day1").writer.folder
        daemon.stop_recording()
        (folder / "report").mkdir()
        (folder / "report/report.html").write_text("<h1>The report</h1>")
        app.config["HOST"] = "127.0.0.1"  # the one address that this browser may reach
        tab = visit(app)
        tab.driver.get(f"{tab.server.url}recordings/day1/report.html")
        tab.find("[name=token]").send_keys(TOKEN + ENTER)
        wait_until(lambda: "The report" in tab.driver.page_source)
        shutil.rmtree(folder)
        tab.driver.get(f"{tab.server.url}recordings/day1.zip")
        tab.shows("#notice p", "no recording 'day1'. It may have been moved.")
        tab.click("#notice a")
        tab.click("#sign-out")
        tab.shows("#notice", "Enter this box's token")


def test_a_clean_end_is_told_as_one(daemon, app, client, visit):
    folder = send(client, "record_start").json["recording"]
    send(client, "arm")
    tab = visit(app)
    tab.shows("#armed", "Armed")
    daemon.close()
    daemon.ended = True
    waiting = threading.Thread(target=tab.server.wait_for_viewers)
    waiting.start()
    tab.shows("#ended", folder)
    waiting.join()
    wait_until(lambda: not app.extensions["viewers"].present())
    tab.server.close()
    wait_until(lambda: any("status" in one["message"] for one in tab.driver.get_log("browser")))
    assert (tab.text("#faults"), tab.text("#recording")) == ("", "Ended")
    assert not tab.find("#recordings").is_displayed()
    usable = """return [...document.querySelectorAll("main button")]
        .filter((one) => one.checkVisibility() && !one.disabled && !one.closest("[inert]"))
        .map((one) => one.textContent)"""
    assert tab.driver.execute_script(usable) == []
    assert tab.find("#fire").value_of_css_property("opacity") == "0.35"
