"""Who may see and change what. Every request passes `Access.check` first."""

from __future__ import annotations

import hmac
import re

from flask import Flask, Response, abort, make_response, render_template, request

from appliance.config.page import OWN_NAMES, PageSettings

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_SIGN_IN_PATHS = ("/login", "/static/page.css", "/static/login.js", "/static/theme.js")
_SIGNED_IN_S = 30 * 24 * 3600


def _same(given: object, secret: bytes) -> bool:
    return hmac.compare_digest(str(given).strip().encode(errors="replace"), secret)


class Access:
    """Decides whether a request may use the page.

    On loopback, this machine's own names may enter. On an opened page, only the token may.
    """

    def __init__(self, app: Flask, settings: PageSettings) -> None:
        self._token = settings.read_token()
        if self._token:
            # The browser keeps a proof, not the token. Cookies ignore ports, so boxes that share
            # a proxy's name need a cookie name each.
            self._proof = hmac.new(self._token, b"proof", "sha256").hexdigest()
            self._cookie = f"pupilbox-{hmac.new(self._token, b'name', 'sha256').hexdigest()[:6]}"
            app.post("/login")(self._sign_in)
            app.post("/logout")(self._sign_out)
        self.has_token = bool(self._token)
        app.before_request(self.check)
        app.after_request(_add_headers)

    def check(self) -> Response | None:
        _refuse_other_sites()
        if self._token is None:
            # Otherwise any site could point its own name at this machine and watch the eye.
            if re.sub(r":\d+$", "", request.host.lower()).strip("[]") not in OWN_NAMES:
                abort(403, "Open this page as http://localhost, through an SSH tunnel if need be.")
        elif request.path not in _SIGN_IN_PATHS and not self._is_signed_in(self._token):
            if request.path != "/" and not wants_page():
                abort(401, "This needs the box's token. Send 'Authorization: Bearer TOKEN'.")
            form = notice(None)
            form.status_code = 401
            return form
        return None

    def _is_signed_in(self, token: bytes) -> bool:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and _same(given, token):
            return True
        return _same(request.cookies.get(self._cookie, ""), self._proof.encode())

    def _sign_in(self) -> Response:
        if not (self._token and _same(arguments().get("token", ""), self._token)):
            abort(401, "That is not this box's token.")
        reply = Response(status=204)
        reply.set_cookie(self._cookie, self._proof, _SIGNED_IN_S, httponly=True, samesite="Lax")
        return reply

    def _sign_out(self) -> Response:
        reply = Response(status=204)
        reply.delete_cookie(self._cookie, httponly=True, samesite="Lax")
        return reply


def wants_page() -> bool:
    """Say whether a person has followed a link to the page or to a recording."""
    linked = request.path == "/" or request.path.startswith("/recordings/")
    return linked and request.headers.get("Accept", "").startswith("text/html")


def notice(message: str | None) -> Response:
    """Return a page with a message, or with the sign-in form if there is none."""
    root = "../" * (request.path.count("/") - 1) or "./"  # relative, as a proxy may add a prefix
    return make_response(render_template("notice.html", message=message, root=root))


def arguments() -> dict[str, object]:
    """Return a POST's JSON object."""
    try:
        given = request.get_json(silent=True) if request.get_data() else {}
    except RecursionError:
        given = None
    if not isinstance(given, dict):
        abort(400, 'The body should be a JSON object, such as {"text": "stimulus on"}.')
    return given


def _refuse_other_sites() -> None:
    headers = request.headers
    origin, site = headers.get("Origin"), headers.get("Sec-Fetch-Site", "none")
    foreign = origin is not None and origin.partition("://")[2] != headers.get("Host")
    link_to_page = request.method == "GET" and request.path == "/"
    if (foreign or site not in ("same-origin", "none")) and not link_to_page:
        abort(403, "Another site may not use this box. Open the box's own page.")
    # No form can send this type, and no other site's script may without asking first.
    if request.method == "POST" and request.mimetype != "application/json":
        abort(415, "Send JSON, with 'Content-Type: application/json'.")


def _add_headers(response: Response) -> Response:
    response.headers["Cache-Control"] = "no-store"
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    if response.status_code == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response
