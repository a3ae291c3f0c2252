"""A served box whose clock moves only when a test moves it."""

import contextlib
import importlib
import threading
from urllib.parse import urlsplit

import pytest

from appliance.services.control import ControlServer
from appliance.services.web.app import create_app
from appliance.services.web.server import PageServer
from tests.daemon.rigs import Wave, wave_daemon
from tests.services.web.boxes import advance, opened_page
from tests.support import ROOT, profile_with


@pytest.fixture
def served(clock, tmp_path):
    """A warmed-up daemon that takes requests. `address` is its page's, which needs the token."""
    profile = profile_with(gate={"on_request": True, "interval_s": 0.5})
    sections = {"storage": {"folder": tmp_path / "data"}, "page": opened_page(tmp_path)}
    daemon = wave_daemon(clock, Wave(clock, 25), profile=profile, **sections)
    with (
        contextlib.closing(PageServer(create_app(daemon), 0)) as page,
        contextlib.closing(ControlServer(daemon.commands.call)) as control,
        contextlib.closing(daemon),
    ):
        daemon.address, daemon.socket = urlsplit(page.url).netloc, control.path
        daemon.open()
        advance(daemon, 10)
        yield daemon


@contextlib.contextmanager
def answering(daemon):
    """Let time pass whenever a request waits."""
    done = threading.Event()

    def turn():
        while not done.wait(0.002):
            while daemon.loop.decider.requests.waiting:
                daemon.loop.turn()

    thread = threading.Thread(target=turn)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.fixture
def client(monkeypatch):
    """The module examples/pupilbox_client.py."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("pupilbox_client")
