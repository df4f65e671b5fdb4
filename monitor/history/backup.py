"""A consistent copy of a store that may be in use."""

import os
import sqlite3
import tempfile
from pathlib import Path

from monitor.base.errors import InputError, WeirmonError
from monitor.history.copy import copy_store
from monitor.store.engine.address import Address, Server
from monitor.store.engine.sqlite import files

DRAFT_PREFIX = ".weirmon-backup-"


def back_up(source: Address, target: Path) -> int:
    """Write one checked, self-contained SQLite file, whole or not at all, and return its count of readings."""
    if os.path.lexists(target):
        raise InputError(f"{target} exists already and was left as it is; name a new file")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=DRAFT_PREFIX) as folder:
            draft = Path(folder) / "draft.db"
            if isinstance(source, Server):
                copy_store(source, draft)
            else:
                files.copy(source, draft)
            files.turn_log_off(draft)
            if fault := files.check(draft):
                raise WeirmonError(f"the store is damaged ({fault}), so no backup was made; keep the earlier ones")
            count = files.count_readings(draft)
            draft.rename(target)
        _sync_folder(target.parent)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise WeirmonError(f"{target} cannot be written ({cause}); check its folder and the free space") from None
    return count


def _sync_folder(folder: Path) -> None:
    """Make a rename in the folder outlast a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
