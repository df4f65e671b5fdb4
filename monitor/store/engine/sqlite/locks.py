"""Locks on a SQLite store: locks on a file, which the system frees however a process ends."""

import errno
import fcntl
import hashlib
import os
import struct
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from monitor.base.errors import WeirmonError
from monitor.store.engine.errors import DiskError
from monitor.store.engine.locks import Locks

_MAX_WAIT_S = 0.5
_FLOCK = struct.Struct("hhqqi0q")  # Linux's: type, whence, start, length, pid.


def _offset(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=7).digest())


class FileLocks(Locks):
    """Each name is one locked byte of a file beside the store, so thousands need a single descriptor."""

    def __init__(self, store_path: Path) -> None:
        self._held: set[str] = set()
        path = Path(f"{store_path.resolve()}.lock")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO):
                raise DiskError(f"cannot write {path} ({error.strerror}); see to its disk") from None
            raise WeirmonError(
                f"cannot write {path} ({error.strerror}); point [store] url at a folder that this user may write to"
            ) from None

    def acquire_all(self, names: Iterable[str]) -> list[str]:
        # The kernel walks its sorted list of locks for each new one, which is quickest from the far end.
        descending = sorted(names, key=_offset, reverse=True)
        return sorted(name for name in descending if not self._take(name))

    def _take(self, name: str) -> bool:
        try:
            fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, _offset(name))
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                return False
            raise WeirmonError(f"cannot lock the store ({error.strerror}); keep it on a local disk") from None
        self._held.add(name)
        return True

    def release(self, name: str) -> None:
        self._held.discard(name)
        fcntl.lockf(self._descriptor, fcntl.LOCK_UN, 1, _offset(name))

    def held(self, names: Iterable[str]) -> set[str]:
        return {name for name in names if name in self._held or self._another_has(name)}

    def _another_has(self, name: str) -> bool:
        question = _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, _offset(name), 1, 0)
        lock_type, *_ = _FLOCK.unpack(fcntl.fcntl(self._descriptor, fcntl.F_GETLK, question))
        return bool(lock_type != fcntl.F_UNLCK)

    @property
    def saved_store_id(self) -> str:
        # Through this descriptor, as closing any other to the same file would free the locks.
        return os.pread(self._descriptor, 64, 0).decode(errors="ignore").strip("\0 ")

    def save_store_id(self, text: str) -> None:
        with suppress(OSError):
            os.pwrite(self._descriptor, text.encode().ljust(64), 0)

    @contextmanager
    def write_priority(self) -> Iterator[None]:
        with suppress(OSError):
            fcntl.flock(self._descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        try:
            yield
        finally:
            fcntl.flock(self._descriptor, fcntl.LOCK_UN)

    def wait_for_priority_writers(self) -> None:
        # SQLite keeps no queue of writers, so without this a busy one could starve the daemon.
        deadline_s = time.monotonic() + _MAX_WAIT_S
        while time.monotonic() < deadline_s:
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                time.sleep(0.001)
            else:
                fcntl.flock(self._descriptor, fcntl.LOCK_UN)
                return

    def close(self) -> None:
        os.close(self._descriptor)
