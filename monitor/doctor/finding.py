"""The result of one check."""

import os
import pwd
from enum import StrEnum
from typing import NamedTuple


class Verdict(StrEnum):
    OK = "ok"
    WARNING = "warning"  # It records, but something is at risk.
    FAULT = "fault"  # Readings or notices are not getting through.


class Finding(NamedTuple):
    check: str
    verdict: Verdict
    detail: str
    remedy: str | None = None


def ok(check: str, detail: str) -> Finding:
    return Finding(check, Verdict.OK, detail)


def warning(check: str, detail: str, remedy: str) -> Finding:
    return Finding(check, Verdict.WARNING, detail, remedy)


def fault(check: str, detail: str, remedy: str) -> Finding:
    return Finding(check, Verdict.FAULT, detail, remedy)


def user_name() -> str:
    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return str(os.geteuid())
