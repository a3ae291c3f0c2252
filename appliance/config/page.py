"""The rig file's `page` section."""

from __future__ import annotations

import ipaddress
import re

from pydantic import Field, field_validator, model_validator

from appliance.config.section import FilePath, Section, problem
from appliance.core.errors import InputError
from appliance.core.textfile import read_text

DEFAULT_PORT = 8750
OWN_NAMES = ("localhost", "127.0.0.1", "::1")
_MAKE_ONE = "Make one with `openssl rand -hex 16 > FILE`, or check page.token_file."


class PageSettings(Section):
    """The status page."""

    host: str = "127.0.0.1"
    """The address to listen on. `0.0.0.0` opens the page to the network, behind the token."""
    port: int | None = Field(None, ge=0, le=65535)
    """Unset, 8750, or any free port if that is taken; 0 is any free port."""
    token_file: FilePath | None = None
    """The file with the token that an opened page asks for. The installer makes it."""

    @property
    def opened(self) -> bool:
        """Whether others may reach the page. Another loopback address counts: it is for a proxy."""
        return self.host not in OWN_NAMES

    def read_token(self) -> bytes | None:
        """Return the token, or None if the page asks for none."""
        if not (self.opened and (path := self.token_file)):
            return None
        try:
            token = read_text(path, 0.01).strip()
        except InputError as error:  # its message could quote the file
            raise InputError(f"The page's token cannot be read from {path}. {_MAKE_ONE}") from error
        if not re.fullmatch(r"[!-~]{16,256}", token):
            raise InputError(
                f"{path} should hold only the page's token: 16 to 256 letters, digits or signs, "
                f"with no spaces. {_MAKE_ONE}"
            )
        return token.encode()

    @field_validator("host")
    @classmethod
    def _an_address(cls, host: str) -> str:
        try:
            return "127.0.0.1" if host.lower() == "localhost" else str(ipaddress.ip_address(host))
        except ValueError:
            raise problem(
                "should be 127.0.0.1 (this machine only), 0.0.0.0 (every network) or one of this "
                f"machine's IP addresses, got {host[:60]!r}."
            ) from None

    @model_validator(mode="after")
    def _guarded(self) -> PageSettings:
        if self.opened and self.token_file is None:
            raise problem("this opens the page to the network, so set token_file too.", "host")
        return self
