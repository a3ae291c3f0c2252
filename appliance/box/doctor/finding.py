"""The outcome of one check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Verdict = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Finding:
    """The verdict of one check, and its fix.

    What could not be checked is a warning, never a pass.
    """

    check: str
    verdict: Verdict
    text: str
    fix: str = ""


def graded(check: str, text: str, fix: str, *, warn: bool, fail: bool = False) -> Finding:
    """Return a finding that carries its fix only if it needs one."""
    verdict: Verdict = "fail" if fail else "warn" if warn else "pass"
    return Finding(check, verdict, text, fix if fail or warn else "")
