import io
import os
import shutil
import socket
import sys
import threading
import tracemalloc
import zipfile
from urllib.parse import quote, urlsplit

import pytest

from appliance.services.web import limits, reports
from appliance.services.web.server import PageServer
from tests.services.web.boxes import record, send, served
from tests.support import wait_until


def listed(client):
    return client.get("/api/recordings").json["recordings"]


def test_a_download_is_the_whole_recording(daemon, client):
    folder = record(daemon, client, name="Maus ü")
    (entry,) = listed(client)
    assert (entry["name"], entry["complete"], entry["report"]) == (folder.name, True, False)
    assert entry["size_bytes"] == sum(path.stat().st_size for path in folder.iterdir())
    reply = client.get(f"/recordings/{folder.name}.zip")
    assert reply.headers["Content-Disposition"].endswith("Maus-%C3%BC.zip")
    archive = zipfile.ZipFile(io.BytesIO(reply.data))
    unpacked = {name: archive.read(name) for name in archive.namelist()}
    assert unpacked == {f"{folder.name}/{p.name}": p.read_bytes() for p in folder.iterdir()}


def test_a_recording_under_way_is_not_handed_out(client):
    send(client, "record_start")
    (entry,) = listed(client)
    assert entry["under_way"]
    assert "Stop the recording" in client.get(f"/recordings/{entry['name']}.zip").json["error"]
    assert "Stop the recording" in send(client, "report", name=entry["name"]).json["error"]


def test_nothing_outside_the_data_folder_can_be_fetched(daemon, app, client, tmp_path):
    folder, outside = record(daemon, client), tmp_path / "outside"
    shutil.copytree(folder, outside)
    shutil.copy(folder / "recording.json", tmp_path)  # so that ".." looks like a recording
    (outside / "report.html").write_text("private")
    (folder.parent / "link").symlink_to(outside)
    (folder / "report").symlink_to(outside)
    (folder / "notes.txt").symlink_to(outside / "report.html")
    os.mkfifo(folder / "pipe")
    assert [entry["name"] for entry in listed(client)] == [folder.name]
    with served(app) as ask:
        for name in ("link", "..", "../outside", str(outside), "\0", "x" * 5000):
            for spelt in (quote(name), quote(name, safe="")):
                assert ask("GET", f"/recordings/{spelt}.zip").status in (308, 404)
            assert send(client, "report", name=name).status_code == 404
        assert ask("GET", f"/recordings/{folder.name}/report.html").status == 404
        data = ask("GET", f"/recordings/{folder.name}.zip").read()
    assert b"samples.csv" in data
    assert b"private" not in data


def test_a_damaged_recording_is_listed_as_incomplete(daemon, client):
    (record(daemon, client) / "recording.json").write_bytes(b"\xff{")
    assert [entry["complete"] for entry in listed(client)] == [False]


def test_large_downloads_take_no_memory_and_are_limited(daemon, app, client):
    folder = record(daemon, client)
    with (folder / "eye.mkv").open("wb") as file:
        file.truncate(100_000_000)
    path = f"/recordings/{folder.name}.zip"
    with served(app) as ask:
        tracemalloc.start()
        try:
            first, *others = [ask("GET", path) for _ in range(limits.DOWNLOADS)]
            assert (ask("GET", path).status, ask("GET", "/api/status").status) == (429, 200)
            size = sum(map(len, iter(lambda: first.read(1 << 18), b"")))
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert size > 100_000_000
        assert peak < 15_000_000
        wait_until(lambda: ask("GET", path).status == 200)
        others[0].hang_up()  # a download that is given up frees its place too
        wait_until(lambda: ask("GET", path).status == 200)


def test_closing_the_page_ends_a_download_that_nobody_reads(daemon, app, client):
    folder, threads = record(daemon, client), set(threading.enumerate())
    with (folder / "eye.mkv").open("wb") as file:
        file.truncate(1_000_000_000)
    server = PageServer(app, 0)
    with socket.create_connection(("127.0.0.1", urlsplit(server.url).port)) as reader:
        reader.sendall(
            f"GET /recordings/{folder.name}.zip HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
        )
        assert reader.recv(12).endswith(b"200")
        server.close()
        wait_until(lambda: set(threading.enumerate()) <= threads)


def test_a_report_is_made_and_shown_in_a_sandbox(daemon, client):
    name = record(daemon, client, 1).name
    assert send(client, "report", name=name).json == {"making": name}
    wait_until(lambda: not listed(client)[0]["making_report"], 300)
    assert listed(client)[0]["report_failure"] == ""
    reply = client.get(f"/recordings/{name}/report.html")
    assert "Made by pupilbox" in reply.text
    assert reply.headers["Content-Security-Policy"].startswith("sandbox;")


def test_reports_run_one_at_a_time_at_low_priority_and_end_with_the_page(
    daemon, app, client, monkeypatch
):
    name = record(daemon, client).name
    script = (
        "import os, sys, time; os.symlink(str(os.getpid()), sys.argv[1] + '/pid'); time.sleep(99)"
    )
    monkeypatch.setattr(reports, "_COMMAND", (sys.executable, "-c", script))
    with served(app):
        send(client, "report", name=name)
        assert "is being made" in send(client, "report", name=name).json["error"]
        link = daemon.rig.storage.folder / name / "pid"
        wait_until(link.is_symlink)
        pid = int(link.readlink().name)
        assert os.getpriority(os.PRIO_PROCESS, pid) == 19
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_a_report_is_ended_when_the_box_runs_short_of_memory(daemon, client, monkeypatch, tmp_path):
    (meminfo := tmp_path / "meminfo").write_text("MemAvailable:  900000 kB\n")
    script = (
        f"import time; open({str(meminfo)!r}, 'w').write('MemAvailable: 50000 kB'); time.sleep(99)"
    )
    monkeypatch.setattr(reports, "_MEMINFO", meminfo)
    monkeypatch.setattr(reports, "_COMMAND", (sys.executable, "-c", script))
    send(client, "report", name=record(daemon, client).name)
    assert "too much time or memory" in wait_until(lambda: listed(client)[0]["report_failure"])
    assert "50000" in meminfo.read_text()  # it ran until then


def test_a_failed_report_says_why(daemon, client, monkeypatch):
    monkeypatch.setattr(reports, "_COMMAND", (sys.executable, "-c", "exit('Install pandas.')"))
    send(client, "report", name=record(daemon, client).name)
    assert wait_until(lambda: listed(client)[0]["report_failure"]) == "Install pandas."
