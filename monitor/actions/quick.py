"""The store for a change that is made in the server's own process."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager

from sqlalchemy import Connection

from monitor.base.errors import InputError
from monitor.config.site import Config
from monitor.store.database import Store, exists

_LOCK_WAIT_S = 3.0


def require_store_for_shelving(config: Config) -> None:
    if not exists(config.store.url):
        raise InputError("nothing has been recorded yet, so there is no alarm to shelve")


@contextmanager
def transaction(config: Config, dry_run: bool = False) -> Iterator[Connection]:
    """It opens no Job: closing a Job's lock file would give up the daemon's own locks."""
    with closing(Store(config.store.url, lock_wait_s=_LOCK_WAIT_S)) as store:
        opened: AbstractContextManager[Connection] = store.reading() if dry_run else store.writing()
        with opened as connection:
            yield connection
