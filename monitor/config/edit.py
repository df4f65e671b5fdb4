"""Write configuration files: never half way, and never one that does not load."""

import contextlib
import os
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import tomlkit

from monitor.base.errors import InputError
from monitor.base.text import read_text
from monitor.config.document import with_plain_spaces
from monitor.config.includes import MAX_FILE_BYTES
from monitor.config.load import Loaded, load


def set_sensor_key(loaded: Loaded, station: str, key: str, value: str) -> None:
    """Change one value in the station's own file, never in a template. Keep every comment and the kind of line end."""
    path = loaded.station_files[station]
    before = with_plain_spaces(read_text(path, MAX_FILE_BYTES).content)

    def spelt_in(table: Any, name: str) -> str | None:
        return next((str(own) for own in table if own.lower() == name), None)

    def change(document: Any) -> Any:
        table = document[spelt_in(document, "stations")][station]
        if sensor := spelt_in(table, "sensor"):
            table[sensor][spelt_in(table[sensor], key) or key] = value
        elif isinstance(document, tomlkit.TOMLDocument):
            table["sensor"] = tomlkit.inline_table().add(key, value)
        else:
            table["sensor"] = {key: value}
        return document

    # Among dotted keys and split tables, tomlkit can put a key under the wrong heading.
    try:
        after = tomlkit.dumps(change(tomlkit.parse(before)))
        is_right = tomllib.loads(after) == change(tomllib.loads(before))
    except (ValueError, KeyError):
        is_right = False
    if not is_right:
        raise InputError(
            f'{path} could not be edited safely; set {key} = "{value}" for the sensor of {station} by hand'
        )
    write(path, after, "\r\n" if b"\r" in path.read_bytes() else "\n", main=loaded.path)


def write(path: Path, text: str, newline: str = "\n", main: Path | None = None) -> None:
    """Replace a file in one step, if the result loads. `main` is the file that includes this one, if any does."""
    load(main or path, connects=False, drafts={path: text})
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".weirmon-") as folder:
            draft = Path(folder) / path.name
            with draft.open("w", encoding="utf-8", newline=newline) as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if path.exists():
                # The file may hold a password, and be readable only by the daemon's user.
                status = path.stat()
                draft.chmod(status.st_mode)
                with contextlib.suppress(PermissionError):
                    os.chown(draft, status.st_uid, status.st_gid)
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}); use sudo, or name another file with -c"
        ) from None
