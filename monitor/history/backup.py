"""A consistent copy of a store that may be in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from monitor.base.errors import InputError, WeirmonError
from monitor.history.copy import copy_store
from monitor.store.engine.address import Address, Server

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
            with closing(sqlite3.connect(draft)) as copy:
                if isinstance(source, Path):
                    with closing(sqlite3.connect(source, timeout=30)) as store:
                        # In one step, so from one snapshot. In WAL mode that holds up no writer.
                        store.backup(copy)
                copy.execute("PRAGMA journal_mode=DELETE")
                if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                    raise WeirmonError(
                        f"the store is damaged ({verdict}), so no backup was made; keep the earlier ones"
                    )
                count = int(copy.execute("SELECT total(reading_count) FROM stations").fetchone()[0])
            draft.rename(target)
        descriptor = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise WeirmonError(f"{target} cannot be written ({cause}); check its folder and the free space") from None
    return count
