"""The page's routes. `docs/guides/page.md` lists them."""

from __future__ import annotations

import contextlib
import json
import math

from flask import Flask, Response, abort, g, jsonify, render_template, request
from werkzeug.exceptions import HTTPException

from appliance.core.errors import InputError, RunError
from appliance.core.events import KINDS
from appliance.daemon.commands import StaleError
from appliance.daemon.daemon import Daemon
from appliance.daemon.state import StartingError
from appliance.services.web import health, limits, live
from appliance.services.web.access import Access, arguments, notice, wants_page
from appliance.services.web.adjuster import Adjuster
from appliance.services.web.downloads import Downloads
from hw.clock import Clock

# Each reply carries the box's time, and the page sends back the last one that it saw.
_TIME_HEADER = "Pupilbox-Time"


def create_app(daemon: Daemon) -> Flask:
    """Return the web application of one daemon. Raises InputError if its token is unusable."""
    app = Flask(__name__)
    app.config.update(HOST=daemon.rig.page.host, MAX_CONTENT_LENGTH=limits.REQUEST_BYTES)
    access = Access(app, daemon.rig.page)
    _stamp_replies(app, daemon.clock)
    for kind in (HTTPException, InputError, RunError, OSError):
        app.register_error_handler(kind, _refusal)
    adjuster = Adjuster(daemon)
    _add_views(app, daemon, adjuster, access)
    _add_commands(app, daemon, adjuster)
    return app


def _stamp_replies(app: Flask, clock: Clock) -> None:
    @app.before_request
    def note_time() -> None:
        g.asked_s = clock.now_s()

    @app.after_request
    def stamp(response: Response) -> Response:
        # A view shows the box as it was when asked; a command's reply, as the command left it.
        now_s = clock.now_s()
        seen_s = now_s if request.method == "POST" else g.get("asked_s", now_s)
        response.headers[_TIME_HEADER] = repr(float(seen_s))
        return response


def _refusal(error: Exception) -> tuple[Response, int]:
    if isinstance(error, HTTPException):
        message, code = str(error.description), error.code or 500
    elif isinstance(error, OSError):
        message, code = f"The box could not do that ({error}). Check its disk.", 500
    else:
        codes = {StartingError: 503, StaleError: 409, InputError: 400, RunError: 500}
        message, code = str(error), next(codes[kind] for kind in codes if isinstance(error, kind))
    return notice(message) if wants_page() else jsonify(error=message), code


def _add_views(app: Flask, daemon: Daemon, adjuster: Adjuster, access: Access) -> None:
    picture, watchers = live.SharedPicture(daemon), limits.Viewers(daemon.clock)
    viewers = app.extensions["viewers"] = limits.Viewers(daemon.clock)

    def viewer() -> str:
        return f"{request.remote_addr} {request.args.get('viewer', '')[:20]}"

    def admit() -> None:
        if not watchers.admit(viewer(), limits.VIEWERS):
            abort(429, f"{limits.VIEWERS} pages already show the eye and the trace. Close one.")

    @app.get("/")
    def page() -> str:
        return render_template("index.html", root="")

    @app.get("/static/facts.js")
    def facts() -> Response:
        listed = json.dumps({kind.name: kind._asdict() for kind in KINDS})
        script = f"export const TRIGGERS = {listed}, HAS_TOKEN = {json.dumps(access.has_token)};"
        return Response(script, mimetype="text/javascript")

    @app.get("/api/status")
    def status() -> Response:
        state = daemon.status() | {"faults": health.faults(daemon)}
        reply = jsonify(state)
        if "viewer" in request.args:
            viewers.admit(who := viewer(), limits.CONNECTIONS)
            if state["ended"]:  # the box need wait for this page no longer
                reply.call_on_close(lambda: viewers.forget(who))
        return reply

    @app.get("/api/trace")
    def trace() -> Response:
        admit()
        after_s = request.args.get("after_s", -math.inf, float)
        return jsonify(
            **live.trace(daemon, after_s, request.args.get("after_event", 0, int)),
            run=daemon.origin_s,
            revision=adjuster.revision,
        )

    @app.get("/api/frame.jpg")
    def frame() -> Response:
        admit()
        if (made := picture.get(with_mask="mask" in request.args)) is None:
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
    commands = daemon.commands
    commands.add("adjust", adjuster.adjust)
    commands.add("save_adjustments", adjuster.save)
    commands.add("report", Downloads(app, daemon, slow).report)

    @app.post("/api/commands/<name>")
    def call(name: str) -> Response:
        offered = {key: command for key, command in commands.table.items() if command.page}
        if name.startswith("light_") and not daemon.rig.light:
            abort(400, f"This box has no command {name[:40]!r}, since its rig has no light.")
        if name not in offered:
            abort(404, f"The page has no command {name[:40]!r}. It has: {', '.join(offered)}.")
        given, seen_s = arguments(), request.headers.get(_TIME_HEADER, None, float)
        with contextlib.nullcontext() if offered[name].quick else slow.taken():
            gone = request.environ.get("waitress.client_disconnected")
            return jsonify(dict(commands.call(name, given, seen_s=seen_s, gone=gone)))
