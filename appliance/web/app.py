"""The page's routes."""

from __future__ import annotations

import math
from urllib.parse import urlsplit

import cv2
from flask import Flask, Response, abort, jsonify, request

from appliance.daemon.daemon import Daemon
from appliance.vision.overlay import draw

_LOOPBACK = {"localhost", "127.0.0.1", "::1"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def create_app(daemon: Daemon) -> Flask:
    """Return the web application of one daemon."""
    app = Flask(__name__)

    @app.before_request
    def only_loopback_names() -> None:
        # Otherwise any site could point its own name at this machine and watch the eye.
        if urlsplit(f"//{request.host}").hostname not in _LOOPBACK:
            abort(403, "Open this page as http://localhost, through an SSH tunnel if need be.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/api/status")
    def status() -> Response:
        return jsonify(daemon.status())

    @app.get("/api/trace")
    def trace() -> Response:
        origin_s, monitor = daemon.origin_s, daemon.monitor
        after_s = origin_s + request.args.get("after_s", -math.inf, float)
        points = [
            (round(point.time_s - origin_s, 4), point.pupil, point.blink_prob)
            for point in monitor.points_after(after_s)
        ]
        events = [
            {
                "time_s": round(event.time_s - origin_s, 4),
                "kind": event.kind,
                "accepted": event.accepted,
                "reason": event.reason,
                "delay_ms": event.delay_ms,
                "detail": event.detail,
            }
            for event in monitor.events_after(-math.inf)[-60:]
        ]
        return jsonify(points=points, events=events)

    @app.get("/api/frame.jpg")
    def frame() -> Response:
        latest = daemon.monitor.latest
        if latest is None or latest.image is None or latest.measurement is None:
            return Response(status=204)
        picture = draw(
            latest.image, latest.measurement, daemon.meter.region if daemon.meter else None
        )
        data = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 80])[1]
        return Response(data.tobytes(), mimetype="image/jpeg")

    return app
