"""The routes that list recordings, hand them out and have their reports made."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from flask import Flask, Response, abort, jsonify

from appliance.core.errors import InputError
from appliance.daemon.daemon import Daemon
from appliance.services.web import library, limits
from appliance.services.web.reports import Reports

_BUSY_BYTES_S = 10e6
# A report is a file from the disk. It may show itself, but not act as the page.
_REPORT_POLICY = (
    "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
)


class Downloads:
    """Serves the recordings and their reports."""

    def __init__(self, app: Flask, daemon: Daemon, slow: limits.Slots) -> None:
        self._daemon, self._slow = daemon, slow
        self._library = library.Library(daemon.rig.storage.folder)
        self._reports = app.extensions["reports"] = Reports()
        daemon.status_parts["making_report"] = lambda: self._reports.making
        self._slots = limits.Slots(
            limits.DOWNLOADS, f"{limits.DOWNLOADS} downloads are under way. Wait for one to end."
        )
        app.get("/api/recordings")(self._list)
        app.get("/recordings/<name>.zip")(self._zip)
        app.get("/recordings/<name>/report.html")(self._report)

    def report(self, name: str) -> dict[str, Any]:
        """Start making a recording's report."""
        self._reports.start(self._finished(name))
        return {"making": name}

    def _under_way(self, folder: Path) -> bool:
        recorder = self._daemon.recorder
        if recorder is None or recorder.failure:
            return False
        return recorder.writer.folder.resolve() == folder.resolve()

    def _finished(self, name: str) -> Path:
        if self._under_way(folder := self._library.find(name)):
            raise InputError(f"{name} is still being recorded. Stop the recording first.")
        return folder

    def _list(self) -> Response:
        making = self._reports.making  # first, so that a report which ends now is never missed
        with self._slow.taken():
            recordings, count = self._library.newest()
            for one in recordings:
                one["under_way"] = self._under_way(self._library.root / one["name"])
                one["making_report"] = one["name"] == making
                one["report_failure"] = self._reports.failures.get(one["name"], "")
        return jsonify(folder=str(self._library.root), recordings=recordings, count=count)

    def _zip(self, name: str) -> Response:
        with self._slow.taken():
            reply = self._stream(library.zipped(self._finished(name)), "application/zip")
        file_name = quote(f"{name}.zip", safe="")
        reply.headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{file_name}"
        return reply

    def _report(self, name: str) -> Response:
        with self._slow.taken():
            if not library.has_report(folder := self._library.find(name)):
                abort(404, f"{name} has no report yet. Make one on the page.")
            reply = self._stream(library.pieces(folder / library.REPORT), "text/html")
        reply.headers["Content-Security-Policy"] = _REPORT_POLICY
        return reply

    def _stream(self, pieces: Iterator[bytes], mimetype: str) -> Response:
        held = contextlib.ExitStack()
        held.enter_context(self._slots.taken())
        reply = Response(self._paced(pieces), mimetype=mimetype)
        reply.call_on_close(held.close)
        return reply

    def _paced(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        for piece in pieces:
            yield piece
            if self._daemon.state.in_use:  # the experiment comes first
                time.sleep(len(piece) / _BUSY_BYTES_S)
