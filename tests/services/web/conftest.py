import contextlib

import pytest

from appliance.services.web.server import PageServer
from tests.services.web.boxes import box
from tests.services.web.browser import Link, Tab, start_chromium


@pytest.fixture
def running_box(clock, tmp_path):
    with box(clock, tmp_path) as both:
        yield both


@pytest.fixture
def daemon(running_box):
    return running_box[0]


@pytest.fixture
def app(running_box):
    return running_box[1]


@pytest.fixture
def client(app):
    return app.test_client()


@pytest.fixture(scope="package")
def chromium():
    with start_chromium() as driver:
        yield driver


@pytest.fixture
def visit(chromium):
    """Serves an application and opens it. No script may fail, and nothing may be blocked."""
    tab = Tab(chromium)
    with contextlib.ExitStack() as servers:

        def serve(app, port=0):
            tab.link = app.wsgi_app = Link(app.wsgi_app)
            tab.server = PageServer(app, port)
            servers.callback(tab.server.close)
            servers.callback(tab.link.flowing.set)

        def visit(app, size=(1100, 800)):
            serve(app)
            tab.serve = serve
            tab.size(*size)
            tab.scheme("light")
            chromium.get(tab.server.url)
            return tab

        yield visit
        errors = tab.errors()
        chromium.execute_script("sessionStorage.clear(); localStorage.clear()")
        chromium.get("about:blank")
        chromium.execute_cdp_cmd("Network.clearBrowserCookies", {})
    assert errors == []
