import json

from appliance import __version__
from appliance.box.doctor import machine
from appliance.services.control import find_daemon, send
from tests.support import assert_refused, pupilbox, running

TOKEN, PASSWORD = "0123456789abcdef-token", "hunter2"
LOG = f"""\
2026-01-05T10:00:00 pupilbox[7]: Armed, and recording to /mnt/data/m41/day-1. Ctrl-C stops.
2026-01-05T10:00:01 pupilbox[7]:     1.250 s  peak         fired on 'peak', 3.1 ms after capture
2026-01-05T10:00:02 pupilbox[7]:     2.000 s  marker       m42 blinked on 'cue'
2026-01-05T10:00:03 pupilbox[7]:     3.000 s  warning      20260104-090000-m43 was cut off.
2026-01-05T10:00:04 pupilbox[7]:     4.000 s  fault        The camera /dev/video0 was lost.
2026-01-05T10:00:05 pupilbox[7]: ValueError: {TOKEN}, {PASSWORD}, Mouse 77
"""


def test_a_running_boxs_bundle_has_the_facts_and_nothing_private(tmp_path, monkeypatch):
    (tmp_path / "token").write_text(TOKEN)
    (tmp_path / "password").write_text(PASSWORD)
    (tmp_path / "m44.yaml").write_text("extends: human")
    (tmp_path / "rig.yaml").write_text(
        "camera: {driver: virtual, fps: 10}\nboard: {driver: virtual}\n"
        "outputs: {peak: 1, trough: 2, dilation: 3, constriction: 4}\n"
        "storage: {folder: m45}\npage: {host: 127.0.0.2, token_file: token}\n"
        "light: {driver: none, password_file: password}\n"
    )
    monkeypatch.setattr(machine, "ask", lambda *command: LOG * (command[0] == "journalctl"))
    monkeypatch.chdir(tmp_path)
    with running("run", "--profile", tmp_path / "m44.yaml", "--rig", tmp_path / "rig.yaml"):
        send(find_daemon(), "record_start", id="Mouse 77", name="Mouse 77")
        name = json.loads(pupilbox("doctor", "--bundle", "--json").stdout)["bundle"]
    text = (tmp_path / name).read_text()
    names = ("m41", "m42", "m43", "m44", "m45", "Mouse 77", "Mouse-77")
    assert [word for word in (TOKEN, PASSWORD, *names) if word in text] == []
    bundle = json.loads(text)
    assert bundle["versions"]["pupilbox"] == __version__
    assert any(one.startswith("numpy ") for one in bundle["versions"]["libraries"])
    assert {"cameras", "chips", "ports", "usb"} <= set(bundle["devices"])
    assert (bundle["settings"]["rig"]["camera"]["fps"], bundle["status"]["samples"] > 0) == (10, 1)
    assert "fired on 'peak', 3.1 ms" in bundle["log"][1]
    assert bundle["log"][4] == LOG.splitlines()[4]


def test_wrong_settings_still_give_a_bundle_and_no_file_is_overwritten(tmp_path):
    (tmp_path / "rig.yaml").write_text("bord: {}")
    given = ("doctor", "--rig", tmp_path / "rig.yaml", "--bundle")
    assert pupilbox(*given, tmp_path / "report.json").exit_code == 1
    assert "bord" in json.loads((tmp_path / "report.json").read_text())["checks"][0]["text"]
    assert_refused(pupilbox(*given, tmp_path / "rig.yaml"), "is kept")
    assert_refused(pupilbox(*given, tmp_path / "no" / "report.json"), "cannot be written")
