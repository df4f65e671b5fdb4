"""The values of ${NAME}: the environment, and a file of secrets that goes with the configuration.

The file has the format of systemd's EnvironmentFile. deploy/weirmon.sh reads it too, and must agree with `parse`.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from monitor.base.errors import InputError

SERVICE_PATH = Path("/etc/weirmon/weirmon.toml")
MAX_BYTES = 2**20


def file_for(config: Path) -> Path:
    if config.absolute() == SERVICE_PATH:
        return SERVICE_PATH.with_name("environment")
    return config.parent / f"{config.name.removesuffix('.toml')}.secrets"


class Variables:
    """The environment goes before the file. `drafts` are secrets that are yet to be written."""

    def __init__(self, config: Path, drafts: Mapping[str, str] | None = None) -> None:
        self._file = file_for(config)
        self._stored = {**parse(_text_of(self._file)), **(drafts or {})}

    def get(self, name: str) -> str | None:
        return os.environ.get(name, self._stored.get(name))

    def require(self, name: str) -> str:
        value = self.get(name)
        if value is not None:
            return value
        remedy = f"set it, or put it in {self._file}"
        if os.path.lexists(self._file) and not os.access(self._file, os.R_OK):
            remedy = f"set it, or use sudo, as this user may not read {self._file}"
        raise InputError(f"the environment variable {name} is not set; {remedy}")


def _text_of(path: Path) -> str:
    """Empty if it cannot be read. The service may not read its own file, and gets the values from systemd."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError:
        return ""
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MiB; is it the right file?")
    return data.decode(errors="replace")


def parse(text: str) -> dict[str, str]:
    values = {}
    for each in text.split("\n"):
        name, equals, value = (part.strip(" \t\r") for part in each.partition("="))
        if equals and re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            values[name] = _unquoted(value)
    return values


def _unquoted(value: str) -> str:
    if re.fullmatch(r"'.*'", value):
        return value[1:-1]
    if re.fullmatch(r'".*"', value):
        return re.sub(r'\\(["\\`$])', r"\1", value[1:-1])
    return re.sub(r"\\(.)", r"\1", value)


def line(name: str, value: str) -> str:
    """The line that gives back this very value."""
    if not value.isprintable():
        raise InputError("holds a control character or a line end, which cannot be stored")
    if "'" not in value:
        return f"{name}='{value}'\n"
    escaped = re.sub(r'["\\`$]', r"\\\g<0>", value)
    return f'{name}="{escaped}"\n'
