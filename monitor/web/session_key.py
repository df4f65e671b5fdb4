"""The key that signs the sessions' cookies. It is kept in a private file, so that a sign-in outlasts a restart."""

import logging
import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)

FILE_NAME = ".weirmon-session-key"
_KEY_BYTES = 32
# A reload makes a new application, which must go on with a key that could not be saved.
_in_use: dict[Path, bytes] = {}


class SessionKey:
    def __init__(self, folder: Path) -> None:
        self._path = folder.absolute() / FILE_NAME
        stored = None
        with suppress(OSError):
            stored = self._read()
        self.value = _in_use.setdefault(self._path, stored or secrets.token_bytes(_KEY_BYTES))

    def save(self, quietly: bool = False) -> None:
        """Make sure that there is a key on the disk, or else log why not."""
        try:
            self._write_if_missing()
        except OSError as error:
            log.log(
                logging.DEBUG if quietly else logging.WARNING,
                "sign-ins will end at the next restart, as %s cannot be used (%s); "
                "check the disk, and that the file and its folder belong to the user who runs weirmon",
                self._path,
                error.strerror,
            )

    def _read(self) -> bytes | None:
        """None if the file is missing or damaged."""
        try:
            # No link is followed, since root may be running this in a folder of the service's user.
            descriptor = os.open(self._path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        except FileNotFoundError:
            return None
        try:
            key = os.read(descriptor, _KEY_BYTES + 1)
            if len(key) != _KEY_BYTES or not any(key):
                return None
            if os.fstat(descriptor).st_mode & 0o077:
                with suppress(OSError):
                    os.fchmod(descriptor, 0o600)
            return key
        finally:
            os.close(descriptor)

    def _write_if_missing(self) -> None:
        if self._read():
            return
        descriptor, draft = tempfile.mkstemp(dir=self._path.parent, prefix=FILE_NAME)
        try:
            with os.fdopen(descriptor, "wb") as file:
                if os.geteuid() == 0:  # Under sudo. The service's user must be able to read it.
                    folder = self._path.parent.stat()
                    with suppress(PermissionError):
                        os.fchown(descriptor, folder.st_uid, folder.st_gid)
                file.write(self.value)
                file.flush()
                os.fsync(descriptor)
            Path(draft).replace(self._path)
        finally:
            Path(draft).unlink(missing_ok=True)
