"""A virtual Light Hub: a real HTTP server on loopback, with the hub's delays and failures."""

from __future__ import annotations

import contextlib
import json
import random
import re
import secrets
import threading
from collections import deque
from email.parser import BytesParser
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Literal

from hw.clock import Clock
from hw.errors import SetupError
from hw.light.dsf import DARK, Video, as_settings, format_dsf, parse_dsf
from hw.light.stlab import BROADCAST, LARGEST_VIDEO_BYTES
from hw.sim.luminaire import Luminaire, Playback

Mishap = Literal["stall", "error 200", "error 400", "html", "no data", "hang up"]
STALL_S = 5.0
_PARSE_S_PER_BYTE = 1.5 / LARGEST_VIDEO_BYTES
_COMMAND = re.compile(r"/api/luminaire/(\d+)/command/(\w+)")


class VirtualHub:
    """Carries out one request at a time, each after a delay on `clock`.

    `mishaps` holds what goes wrong at the next requests whose path ends in a given word. Two
    things that a real hub may do can be turned on: it `fades` between a video's rows, and it puts
    a `spectrum_prefix` before the settings that it reads back.
    """

    def __init__(
        self,
        clock: Clock,
        password: str = "",
        delay_s: float = 0.2,
        luminaires: int = 1,
    ) -> None:
        self.delay_s = delay_s
        self.luminaires = {address: Luminaire() for address in range(1, luminaires + 1)}
        self.mishaps: dict[str, list[Mishap]] = {}
        self.video_names = ["./data/video1.json", "video1.json"]
        self.fades = False
        self.spectrum_prefix: list[int] = []
        self.cookies: set[str] = set()
        self.heard: deque[str] = deque(maxlen=1000)
        self.players: dict[int, Playback] = {}
        self.cached: Video | None = None
        self._stored: Video | None = None
        self._clock, self._password, self._random = clock, password, random.Random(0)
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
        word, cookie = request.path.rpartition("/")[2], ""
        with self._queue:
            self.heard.append(word)
            mishap = self.mishaps[word].pop(0) if self.mishaps.get(word) else None
            # A real hub's round trips have a floor near 180 ms, and a tail to twice that.
            usual_s = self.delay_s * (0.9 + self._random.expovariate(1 / 0.13))
            # Never no time at all: the order of two commands is told by their times.
            self._clock.sleep(STALL_S if mishap == "stall" else max(usual_s, 1e-4))
            status, reply = 200, dict[str, Any]()
            try:
                if mishap in ("error 200", "error 400"):
                    status, reply = int(str(mishap)[-3:]), {"error": "Luminaire not responding"}
                elif mishap in (None, "stall"):
                    status, reply, cookie = self._route(request, body)
            except (SetupError, ValueError, LookupError, TypeError) as error:
                reply = {"error": str(error)}
        if mishap == "hang up":
            return
        data = b"<h1>Bad Gateway</h1>" if mishap == "html" else json.dumps(reply).encode()
        request.send_response(502 if mishap == "html" else status)
        request.send_header("Content-Length", str(len(data)))
        if cookie:
            request.send_header("Set-Cookie", f"{cookie}; Path=/; HttpOnly")
        request.end_headers()
        request.wfile.write(data)

    def _route(
        self, request: BaseHTTPRequestHandler, body: bytes
    ) -> tuple[int, dict[str, Any], str]:
        asked, cookie = (request.command, request.path), request.headers.get("Cookie", "")
        if asked == ("POST", "/api/login"):
            if json.loads(body) != {"username": "admin", "password": self._password}:
                return 401, {"error": "Wrong user or password"}, ""
            self.cookies.add(
                cookie := f"lighthub=s%3A{secrets.token_hex(8)}.{secrets.token_hex(8)}"
            )
            return 200, {"data": "ok"}, cookie
        if cookie not in self.cookies:
            return 401, {"error": "Not logged in"}, ""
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
                return 404, {"error": f"Cannot {request.command} {name}"}, ""
            data = self._query(address, name) if query else self._command(address, name, body)
        else:
            return 404, {"error": "Not found"}, ""
        return 200, {"data": data}, ""

    def _members(self, address: int) -> list[int]:
        return [
            own
            for own, luminaire in self.luminaires.items()
            if address in (own, BROADCAST, *luminaire.groups)
        ]

    def _listing(self) -> list[dict[str, Any]]:
        groups = {g for one in self.luminaires.values() for g in one.groups}
        single = {"channel_count": 10, "sensor": 1, "group": False}
        return [{"address": address, **single} for address in self.luminaires] + [
            {"address": group, "group": True, "devices": self._members(group)} for group in groups
        ]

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
                self.players[address] = Playback(video, self._clock.now_s(), self.fades)
                for target in targets:
                    target.playbacks.append(self.players[address])
        else:
            for target in targets:
                self._set(target, name, argument)
        return "ok"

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
            "GET_SPECTRUM_A": [*self.spectrum_prefix, *target.settings_at(self._clock.now_s())],
            "GET_PCB_TEMPERATURE": target.temperatures_c,
        }[name]
