"""The page's routes. `docs/guides/page.md` lists them."""

from __future__ import annotations

import contextlib
import json
import math

from flask import Flask, Response, abort, current_app, jsonify, request
from werkzeug.exceptions import HTTPException

from appliance.core.errors import InputError, RunError
from appliance.core.events import KINDS
from appliance.daemon.commands import Command, Commands
from appliance.daemon.daemon import Daemon
from appliance.services.web import health, limits, live
from appliance.services.web.access import Access, arguments
from appliance.services.web.adjusting import Adjuster
from appliance.services.web.downloads import Downloads
from appliance.services.web.freshness import Freshness

# These never wait for a disk or a device, and are never turned away because the box is busy.
_PROMPT = ("disarm", "light_abort", "mark")
_SLOW = ("arm", "record_start", "record_stop", "fire", "light_protocols", "light_start")


def create_app(daemon: Daemon) -> Flask:
    """Return the web application of one daemon. Raises InputError if its token is unusable."""
    app = Flask(__name__)
    app.config.update(HOST=daemon.rig.page.host, MAX_CONTENT_LENGTH=limits.REQUEST_BYTES)
    Access(app, daemon.rig.page)
    app.before_request(_refuse_while_starting)
    for kind in (HTTPException, InputError, RunError, OSError):
        app.register_error_handler(kind, _refusal)
    adjuster = Adjuster(daemon)
    _add_views(app, daemon, adjuster)
    _add_commands(app, daemon, adjuster)
    return app


def _refuse_while_starting() -> None:
    if current_app.config.get("STARTING") and request.method == "POST":
        abort(503, "The box is still starting. Try again in a moment.")


def _refusal(error: Exception) -> tuple[Response, int]:
    if isinstance(error, HTTPException):
        return jsonify(error=error.description), error.code or 500
    if isinstance(error, OSError):
        return jsonify(error=f"The box could not do that ({error}). Check its disk."), 500
    return jsonify(error=str(error)), 400 if isinstance(error, InputError) else 500


def _add_views(app: Flask, daemon: Daemon, adjuster: Adjuster) -> None:
    picture, viewers = live.SharedPicture(daemon), limits.Viewers(daemon.clock)

    def admit() -> None:
        viewers.admit(f"{request.remote_addr} {request.args.get('viewer', '')[:20]}")

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/static/kinds.js")
    def kinds() -> Response:
        listed = json.dumps({kind.name: kind._asdict() for kind in KINDS})
        return Response(f"export const TRIGGERS = {listed};", mimetype="text/javascript")

    @app.get("/api/status")
    def status() -> Response:
        return jsonify(daemon.status() | {"faults": health.faults(daemon)})

    @app.get("/api/trace")
    def trace() -> Response:
        admit()
        after_s, recorder = request.args.get("after_s", -math.inf, float), daemon.recorder
        return jsonify(
            **live.trace(daemon, after_s, request.args.get("after_event", "")),
            recorded_s=recorder and round(daemon.clock.now_s() - recorder.origin_s, 1),
            run=f"{daemon.origin_s:.3f}",
            revision=adjuster.revision,
        )

    @app.get("/api/frame.jpg")
    def frame() -> Response:
        admit()
        if (made := picture.get()) is None:
            return Response(status=204)
        return Response(made.jpeg, mimetype="image/jpeg", headers={"Pupilbox-Frame": made.facts})

    @app.get("/api/adjustments")
    def adjustments() -> Response:
        return jsonify(adjuster.state())

    @app.get("/healthz")
    def healthz() -> tuple[Response, int]:
        faults = health.faults(daemon)
        return jsonify(healthy=not faults, faults=faults), 503 if faults else 200

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(health.metrics(daemon), mimetype="text/plain; version=0.0.4")


def _add_commands(app: Flask, daemon: Daemon, adjuster: Adjuster) -> None:
    slow = limits.Slots(
        limits.SLOW_REQUESTS, "The box is still busy with earlier requests. Check its disk."
    )
    own: dict[str, Command] = {
        "adjust": adjuster.adjust,
        "save_adjustments": adjuster.save,
        "report": Downloads(app, daemon, slow).report,
    }
    commands, freshness = Commands(), Freshness(app, daemon.clock)
    for name, command in own.items():
        commands.add(name, command)

    @app.post("/api/commands/<name>")
    def call(name: str) -> Response:
        if name not in (offered := (*_PROMPT, *_SLOW, *own)):
            abort(404, f"The page has no command {name[:40]!r}. It has: {', '.join(offered)}.")
        table, given = commands if name in own else daemon.commands, arguments()
        with contextlib.nullcontext() if name in _PROMPT else slow.taken(), freshness.checked(name):
            return jsonify(dict(table.call(name, given)))
