import pytest

from appliance.config.page import PageSettings
from appliance.config.profile import load_profile
from appliance.config.rig import load_rig
from appliance.core.errors import InputError
from appliance.services.web import limits
from appliance.services.web.app import create_app
from tests.services.web.boxes import TOKEN, box, opened_page, record, send, served

JSON = {"Content_Type": "application/json"}
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture
def opened(clock, tmp_path):
    with box(clock, tmp_path, page=opened_page(tmp_path)) as both:
        yield both


def signed_in(app):
    client = app.test_client()
    assert client.post("/login", json={"token": TOKEN}).status_code == 204
    return client


def test_without_the_token_nothing_is_seen_or_changed(opened):
    daemon, app = opened
    name = record(daemon, signed_in(app)).name
    requests = [("GET", "/static/page.js"), ("GET", "/static/page.css/../index.html")]
    for rule in app.url_map.iter_rules():
        if rule.rule != "/login":
            path = rule.rule.replace("commands/<name>", "commands/arm").replace("<name>", name)
            requests += [
                (way, path.replace("<path:filename>", "index.html")) for way in rule.methods
            ]
    cookie = signed_in(app).post("/login", json={"token": TOKEN}).headers["Set-Cookie"]
    guesses = [
        {},
        {"Host": "localhost", "X_Forwarded_For": "127.0.0.1"},
        {"Authorization": "Bearer "},
        {"Authorization": f"Bearer {TOKEN[:-1]}\xe9"},
        {"Cookie": f"{cookie.partition('=')[0]}=0"},
    ]
    with served(app) as ask:
        for headers in guesses:
            for method, path in requests:
                reply = ask(method, f"{path}?token={TOKEN}", **JSON, **headers)
                body = reply.read()
                reply.hang_up()
                assert reply.status == 401, (method, path)
                assert method == "HEAD" or b"token" in body
        assert not daemon.loop.armed
        for path in ("/", "/api/frame.jpg", "/healthz", "/metrics", f"/recordings/{name}.zip"):
            assert ask("GET", path, **BEARER).status == 200
        assert ask("POST", "/api/commands/arm", **JSON, **BEARER).status == 200
    assert daemon.loop.armed


def test_a_browser_signs_in_until_the_token_changes(opened, tmp_path):
    daemon, app = opened
    client = app.test_client()
    for wrong in ({}, {"token": TOKEN.upper()}, {"token": None}, {"token": "\ud800"}):
        assert client.post("/login", json=wrong).status_code == 401
    assert client.get("/api/status").status_code == 401
    cookie = client.post("/login", json={"token": f" {TOKEN}\n"}).headers["Set-Cookie"]
    assert "HttpOnly" in cookie
    assert TOKEN not in cookie

    def after_a_restart():
        client = create_app(daemon).test_client(use_cookies=False)
        return client.get("/api/status", headers={"Cookie": cookie.partition(";")[0]}).status_code

    assert after_a_restart() == 200
    (tmp_path / "token").write_text(TOKEN[::-1])
    assert after_a_restart() == 401


def test_the_token_is_in_no_recording_reply_or_log(opened, caplog):
    caplog.set_level(0)
    daemon, app = opened
    client = signed_in(app)
    texts = [path.read_text() for path in record(daemon, client).iterdir()]
    texts += [client.get(path).text for path in ("/api/status", "/metrics", "/api/recordings")]
    assert "token_file" in "".join(texts)
    assert TOKEN not in "".join(texts) + caplog.text


@pytest.mark.parametrize("text", [None, "", "hunter2", "two words that are long enough"])
def test_an_opened_page_does_not_start_without_a_good_token(clock, tmp_path, text):
    page = opened_page(tmp_path)
    page["token_file"].unlink() if text is None else page["token_file"].write_text(text)
    with pytest.raises(InputError, match="openssl rand") as error, box(clock, tmp_path, page=page):
        pass
    assert not text or text not in str(error.value)


@pytest.mark.parametrize(("host", "words"), [("0.0.0.0", "token_file"), ("all", "IP address")])
def test_a_rig_file_cannot_open_the_page_by_halves(tmp_path, host, words):
    path = tmp_path / "rig.yaml"
    path.write_text(f"board: {{driver: virtual}}\noutputs: {{}}\npage:\n  host: {host}\n")
    with pytest.raises(InputError, match=f"line 4: page.host: .*{words}"):
        load_rig(path, load_profile("human"))


def test_a_token_file_alone_leaves_the_page_on_loopback(clock, tmp_path):
    assert not PageSettings(host="LocalHost").opened
    with box(clock, tmp_path, page={"token_file": tmp_path / "absent"}) as (_, app):
        assert app.config["HOST"] == "127.0.0.1"
        assert app.test_client().get("/api/status").status_code == 200


@pytest.mark.parametrize(
    "host", ["rebound.example", "localhost.example:80", "a@localhost", "[", ""]
)
def test_another_sites_name_for_this_machine_gets_nothing(daemon, client, host):
    assert client.get("/api/frame.jpg", headers={"Host": host}).status_code in (400, 403)
    client.post("/api/commands/arm", json={}, headers={"Host": host, "Origin": f"http://{host}"})
    assert not daemon.loop.armed


@pytest.mark.parametrize("host", ["localhost:9000", "127.0.0.1", "[::1]:8750"])
def test_a_tunnel_may_use_any_port(client, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert client.post("/api/commands/arm", json={}, headers=headers).json == {"armed": True}


def test_another_site_changes_nothing_even_in_a_signed_in_browser(opened):
    daemon, app = opened
    client, path = signed_in(app), "/api/commands/arm"
    for origin in ("http://other.example", "http://localhost:8888", "null"):
        assert client.post(path, json={}, headers={"Origin": origin}).status_code == 403
    for kind in ("text/plain", "application/x-www-form-urlencoded", None):
        assert client.post(path, data="{}", content_type=kind).status_code == 415
    assert client.get(path).status_code == 405
    assert not daemon.loop.armed
    linked = {"Sec-Fetch-Site": "cross-site"}
    assert client.get("/api/frame.jpg", headers=linked).status_code == 403
    with client.get("/", headers=linked) as page:
        assert page.status_code == 200
        assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert send(client, "arm").json == {"armed": True}


def test_a_large_request_is_refused_before_it_is_read(app):
    with served(app) as ask:
        size = str(limits.REQUEST_BYTES + 1)
        assert ask("POST", "/api/commands/mark", Content_Length=size, **JSON).status == 413
