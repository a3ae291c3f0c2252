"""A virtual Light Hub: a real HTTP server on loopback, with the hub's delays."""

from __future__ import annotations

import contextlib
import json
import random
import re
import secrets
import threading
from email.parser import BytesParser
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple

from hw.clock import Clock
from hw.errors import SetupError
from hw.light.dsf import DARK, Video, as_settings, format_dsf, parse_dsf
from hw.light.stlab import BROADCAST, LARGEST_VIDEO_BYTES
from hw.sim.luminaire import Luminaire, Playback

_PARSE_S_PER_BYTE = 1.5 / LARGEST_VIDEO_BYTES
_COMMAND = re.compile(r"/api/luminaire/(\d+)/command/(\w+)")


class Reply(NamedTuple):
    """An HTTP reply."""

    status: int
    body: bytes
    cookie: str = ""


def json_reply(status: int, **content: Any) -> Reply:
    return Reply(status, json.dumps(content).encode())


class VirtualHub:
    """Has one luminaire. It carries out one request at a time, each after a delay on `clock`."""

    password = ""
    video_names = ("./data/video1.json", "video1.json")

    def __init__(self, clock: Clock, delay_s: float = 0.2) -> None:
        self.luminaires = {1: Luminaire()}
        self.cookies: set[str] = set()
        self.players: dict[int, Playback] = {}
        self.cached: Video | None = None
        self._stored: Video | None = None
        self._clock, self._delay_s, self._random = clock, delay_s, random.Random(0)
        self._queue = threading.Lock()
        hub = self

        class Exchange(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                with contextlib.suppress(OSError):  # the client gave up, or was killed
                    hub._serve(self)

            do_GET = do_POST  # noqa: N815

            def log_message(self, format: str, *args: Any) -> None:
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Exchange)
        self.host, self.port = "127.0.0.1", self._server.server_port
        threading.Thread(
            target=self._server.serve_forever, args=(0.05,), name="virtual hub", daemon=True
        ).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _serve(self, request: BaseHTTPRequestHandler) -> None:
        body = request.rfile.read(int(request.headers.get("Content-Length", 0)))
        with self._queue:
            reply = self._answer(request, body)
        request.send_response(reply.status)
        request.send_header("Content-Length", str(len(reply.body)))
        if reply.cookie:
            request.send_header("Set-Cookie", f"{reply.cookie}; Path=/; HttpOnly")
        request.end_headers()
        request.wfile.write(reply.body)

    def _answer(self, request: BaseHTTPRequestHandler, body: bytes) -> Reply:
        self._clock.sleep(self._round_trip_s())
        return self._carry_out(request, body)

    def _round_trip_s(self) -> float:
        # A real hub's round trips have a floor near 180 ms, and a tail to twice that.
        usual_s = self._delay_s * (0.9 + self._random.expovariate(1 / 0.13))
        return max(usual_s, 1e-4)  # never 0: the order of two commands is told by their times

    def _carry_out(self, request: BaseHTTPRequestHandler, body: bytes) -> Reply:
        try:
            return self._route(request, body)
        except (SetupError, ValueError, LookupError, TypeError) as error:
            return json_reply(200, error=str(error))

    def _route(self, request: BaseHTTPRequestHandler, body: bytes) -> Reply:
        asked, cookie = (request.command, request.path), request.headers.get("Cookie", "")
        if asked == ("POST", "/api/login"):
            if json.loads(body) != {"username": "admin", "password": self.password}:
                return json_reply(401, error="Wrong user or password")
            self.cookies.add(
                cookie := f"lighthub=s%3A{secrets.token_hex(8)}.{secrets.token_hex(8)}"
            )
            return json_reply(200, data="ok")._replace(cookie=cookie)
        if cookie not in self.cookies:
            return json_reply(401, error="Not logged in")
        data: Any = "ok"
        if asked == ("POST", "/api/logout"):
            self.cookies.discard(cookie)
        elif asked == ("GET", "/api/gateway/luminaires"):
            data = self._listing()
        elif asked == ("POST", "/api/gateway/video"):
            self._upload(request.headers["Content-Type"], body)
        elif found := _COMMAND.fullmatch(request.path):
            address, name = int(found[1]), found[2]
            query = name.startswith("GET_") and name != "GET_VIDEO_FILE_METADATA"
            if query != (request.command == "GET"):
                return json_reply(404, error=f"Cannot {request.command} {name}")
            data = self._query(address, name) if query else self._command(address, name, body)
        else:
            return json_reply(404, error="Not found")
        return json_reply(200, data=data)

    def _members(self, address: int) -> list[int]:
        return [own for own in self.luminaires if address in (own, BROADCAST)]

    def _listing(self) -> list[dict[str, Any]]:
        single = {"channel_count": 10, "sensor": 1, "group": False}
        return [{"address": address, **single} for address in self.luminaires]

    def _upload(self, content_type: str, body: bytes) -> None:
        form = BytesParser().parsebytes(f"Content-Type: {content_type}\r\n\r\n".encode() + body)
        parts = {part.get_param("name", header="content-disposition"): part for part in form.walk()}
        text = str(parts["file"].get_payload())
        if len(text) >= LARGEST_VIDEO_BYTES or parts["file"].get_content_subtype() != "json":
            raise ValueError("The file must be JSON, under 2 MB")
        self._stored = parse_dsf(text)

    def _video(self, name: str) -> Video:
        if self._stored is None or name not in self.video_names:
            raise LookupError("No such video file")
        if self.cached is None:
            self._clock.sleep(len(format_dsf(self._stored)) * _PARSE_S_PER_BYTE)
            self.cached = self._stored
        return self.cached

    def _command(self, address: int, name: str, body: bytes) -> Any:
        argument = json.loads(body or "{}").get("arg")
        targets = [self.luminaires[own] for own in self._members(address)]
        if not targets:
            raise LookupError("No such luminaire")
        if name == "GET_VIDEO_FILE_METADATA":
            return dict(self._video(argument).metadata)
        if name == "CLEAR_VIDEO_CACHE":
            self.cached = None
        elif name == "PLAY_VIDEO_FILE":
            video = None if argument is None else self._video(argument)
            if before := self.players.pop(address, None):
                before.stop_s = self._clock.now_s()
            if video:
                self.players[address] = self._play(video)
                for target in targets:
                    target.playbacks.append(self.players[address])
        else:
            for target in targets:
                self._set(target, name, argument)
        return "ok"

    def _play(self, video: Video) -> Playback:
        return Playback(video, self._clock.now_s())

    def _set(self, target: Luminaire, name: str, argument: Any) -> None:
        if name.removeprefix("SET_") in target.options:
            target.options[name.removeprefix("SET_")] = argument
        elif name in ("TURN_OFF", "SET_SPECTRUM_A"):
            target.write(self._clock.now_s(), DARK if name == "TURN_OFF" else as_settings(argument))
        else:
            raise LookupError(f"Unknown command {name}")

    def _query(self, address: int, name: str) -> Any:
        target = self.luminaires[self._members(address)[0]]
        return {
            "GET_SPECTRUM_A": target.settings_at(self._clock.now_s()),
            "GET_PCB_TEMPERATURE": target.temperatures_c,
        }[name]
