"""The rig file's `page` section."""

from __future__ import annotations

import ipaddress

from pydantic import Field, field_validator, model_validator

from appliance.config.section import FilePath, Section, problem

DEFAULT_PORT = 8750
OWN_NAMES = ("localhost", "127.0.0.1", "::1")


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
