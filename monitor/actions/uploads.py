"""Files that operators have sent, held in a private folder beside the store until an action uses them.

The server writes them and the worker reads them, so all that is known of one is on the disk.
"""

import json
import logging
import os
import re
import secrets
import shutil
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from monitor.base.errors import InputError, WeirmonError
from monitor.config.site import Config
from monitor.store.engine.address import folder_of

log = logging.getLogger(__name__)

FOLDER_NAME = ".weirmon-uploads"
MAX_PIECE_BYTES = 2**18  # Under nginx's usual limit, and under what waitress would put in /tmp.
MAX_FILE_BYTES = 100_000_000
MAX_HELD_BYTES = 300_000_000
MAX_HELD_FILES = 20
SPARE_BYTES = 200_000_000  # Of the disk, left for the record.
ROOM_PER_BYTE = 10  # A file's rows take more room in the store, and in a trial's copy of it, than in the file.
KEPT_S = 3600
_SWEEP_S = 60
_NOT_HELD = (
    "that file is no longer held, as happens once it is imported, after an hour, and at a restart; "
    "see the station's history, or send it again"
)


class NotHeld(InputError):
    """No such upload is this user's."""


class NoRoom(WeirmonError):
    """A limit on all that is held, or on the disk, is reached."""


class Upload(NamedTuple):
    path: Path
    name: str  # As the sender calls it. It is only ever shown.
    size: int  # In bytes, once it is whole.
    owner: str

    @property
    def id(self) -> str:
        return self.path.name

    @property
    def received(self) -> int:
        try:
            return self.path.stat().st_size
        except FileNotFoundError:
            raise NotHeld(_NOT_HELD) from None

    def remove(self) -> None:
        _remove(self.path)


def _remove(path: Path) -> None:
    path.unlink(missing_ok=True)
    path.with_suffix(".json").unlink(missing_ok=True)


def _private(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_NOFOLLOW, 0o600)


def _megabytes(size: int) -> str:
    return f"{-(-size // 10**6):,} MB"


def folder_for(config: Config) -> Path:
    return folder_of(config.store.url).absolute() / FOLDER_NAME


def _described(folder: Path, upload_id: str) -> Upload | None:
    if re.fullmatch("[0-9a-f]{32}", upload_id):
        with suppress(OSError, ValueError):
            return Upload(folder / upload_id, *json.loads((folder / f"{upload_id}.json").read_bytes()))
    return None


def find(folder: Path, upload_id: str, owner: str) -> Upload:
    """An upload of this user's. Its hour begins anew."""
    upload = _described(folder, upload_id)
    if upload and upload.owner == owner:
        with suppress(OSError):
            os.utime(upload.path)
            return upload
    raise NotHeld(_NOT_HELD)


class Receiver:
    """The server's side: it takes files in within the limits, and removes those that are left."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock = threading.Lock()
        self._timer: threading.Timer | None = None
        self._begun: set[str] = set()
        shutil.rmtree(folder, ignore_errors=True)

    def expects(self, upload_id: str) -> bool:
        """Whether an operator was given this id. It touches no disk, so the thread of the sockets may ask."""
        return upload_id in self._begun

    def begin(self, name: str, size: int, owner: str) -> Upload:
        if size > MAX_FILE_BYTES:
            limit = f"the limit for an upload is {_megabytes(MAX_FILE_BYTES)}"
            raise InputError(f"the file is {_megabytes(size)}, and {limit}; zip it, or export it in parts")
        upload = Upload(self.folder / secrets.token_hex(16), name, size, owner)
        with self._lock:
            held = self._held()
            if len(held) >= MAX_HELD_FILES or sum(each.size for each in held) + size > MAX_HELD_BYTES:
                limit = f"{MAX_HELD_FILES} files or {_megabytes(MAX_HELD_BYTES)}"
                raise NoRoom(f"other uploads wait, and the limit is {limit}; import or discard them, or wait an hour")
            try:
                self.folder.mkdir(0o700, parents=True, exist_ok=True)
                self._require_free(ROOM_PER_BYTE * size + sum(each.size for each in held))
                upload.path.touch(0o600, exist_ok=False)
                with open(upload.path.with_suffix(".json"), "x", opener=_private) as file:
                    json.dump(upload[1:], file)
            except OSError as error:
                with suppress(OSError):
                    upload.remove()
                raise self._unwritable(error) from None
            self._begun.add(upload.id)
            self._sweep_later()
        return upload

    def add(self, upload: Upload, offset: int | None, piece: bytes) -> None:
        """Write a piece at an offset, or else at the end. One that is sent twice with its offset does no harm."""
        with self._lock:
            received = upload.received
            offset = received if offset is None else offset
            if offset > received:
                raise InputError(f"only {received} bytes have come, so go on from there, and not from {offset}")
            if offset + len(piece) > upload.size:
                raise InputError(f"that is more than the {upload.size} bytes that were announced; begin again")
            try:
                self._require_free(len(piece))
                with upload.path.open("r+b") as file:
                    file.seek(offset)
                    known = file.read(len(piece))
                    if not piece.startswith(known):  # What was tried out must be what is imported.
                        raise InputError(f"other bytes have already come for offset {offset}; begin again")
                    file.write(piece[len(known) :])
            except OSError as error:
                raise self._unwritable(error) from None

    def sweep(self) -> None:
        """Remove what has not been used for an hour."""
        with self._lock:
            for upload_id in list(self._begun):
                path = self.folder / upload_id
                with suppress(OSError):
                    if not path.exists() or time.time() - path.stat().st_mtime > KEPT_S:
                        _remove(path)
                        self._begun.remove(upload_id)
            self._timer = None
            self._sweep_later()

    def _sweep_later(self) -> None:
        if self._begun and not self._timer:
            self._timer = threading.Timer(_SWEEP_S, self.sweep)
            self._timer.daemon = True
            self._timer.start()

    def _held(self) -> list[Upload]:
        return [upload for upload_id in self._begun if (upload := _described(self.folder, upload_id))]

    def _require_free(self, size: int) -> None:
        free = shutil.disk_usage(self.folder).free
        if free < size + SPARE_BYTES:
            needed = f"this needs {_megabytes(size + SPARE_BYTES)}, so that the record can go on"
            raise NoRoom(f"weirmon's disk has {_megabytes(free)} free, and {needed}; have some room made on it")

    def _unwritable(self, error: OSError) -> NoRoom:
        log.error("an upload cannot be written in %s: %s", self.folder, error.strerror)
        return NoRoom(f"weirmon cannot keep the file ({error.strerror}); its log says where it tried")


@cache
def receiver_for(folder: Path) -> Receiver:
    """One for the life of the process, so that a start empties the folder and a reload does not."""
    return Receiver(folder)
