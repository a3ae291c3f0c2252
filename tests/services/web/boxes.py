"""A real daemon on the virtual rig, with its page."""

import contextlib
import http.client
from urllib.parse import urlsplit

from appliance.config.profile import load_profile
from appliance.services.web.app import create_app
from appliance.services.web.server import PageServer
from tests.daemon.rigs import rig_with
from tests.support import virtual_daemon

TOKEN = "correct-horse-battery-staple"


def opened_page(tmp_path):
    """Settings that ask for the token, and yet bind a loopback address."""
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    return {"host": "127.0.0.2", "token_file": tmp_path / "token"}


@contextlib.contextmanager
def box(clock, tmp_path, profile=None, camera=None, **sections):
    """Yield a daemon that has seen a few frames, and its application."""
    profile = profile or load_profile("human")
    storage = {"folder": tmp_path / "data", "warn_free_mb": 0}
    rig = rig_with(profile, storage=storage, **sections)
    daemon = virtual_daemon(clock, profile, camera, rig=rig)
    app = create_app(daemon)
    with contextlib.closing(daemon), contextlib.closing(app.extensions["reports"]):
        daemon.open()
        advance(daemon, 0.2)
        yield daemon, app


def advance(daemon, seconds):
    daemon.run(daemon.clock.now_s() - daemon.origin_s + seconds)


def send(client, command, /, **arguments):
    return client.post(f"/api/commands/{command}", json=arguments)


def record(daemon, client, seconds=0.2, name="take"):
    """Make a recording, and return its folder."""
    send(client, "record_start", name=name)
    folder = daemon.recorder.writer.folder
    advance(daemon, seconds)
    send(client, "record_stop")
    return folder


@contextlib.contextmanager
def served(app):
    """Serve for real. Yield a function that sends a request and returns the unread reply."""
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(contextlib.closing(PageServer(app, 0)))

        def ask(method, path, body=None, **headers):
            link = http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=60)
            stack.callback(link.close)
            link.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
            reply = stack.enter_context(link.getresponse())
            reply.hang_up = lambda: (reply.close(), link.close())
            return reply

        yield ask
