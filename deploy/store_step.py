"""What install.sh does to the store, run by the new version's Python as the service's user.

due | back-up STAMP | migrate | restore BACKUP STAMP
"""

import os
import sys
from contextlib import closing
from pathlib import Path

from monitor.base.errors import WeirmonError
from monitor.config.load import load
from monitor.history.backup import back_up
from monitor.store import schema
from monitor.store.database import Store
from monitor.store.engine.address import Address


def revision(address: Address) -> str | None:
    with closing(Store(address)) as store:
        return store.revision()


def restore(path: Path, backup: Path, stamp: str) -> None:
    """The migrated store is kept, as the new version may have written to it before it failed."""
    if revision(path) == revision(backup):
        return
    aside = f"{path}.failed-upgrade-{stamp}"
    os.link(path, aside)  # So that at no moment is there no store.
    for ending in ("-wal", "-shm"):
        if (part := Path(f"{path}{ending}")).exists():
            part.rename(aside + ending)
    backup.replace(path)
    os.sync()
    print(f"The backup is the store again. The migrated one is kept as {aside}.")


def main(step: str, *arguments: str) -> None:
    address = load(None).config.store.url
    if step == "due":
        print("no" if revision(address) in (None, schema.REVISION) else "yes")
    elif step == "migrate":
        with closing(Store(address)) as store:
            store.migrate()
    elif not isinstance(address, Path):
        raise WeirmonError(f"{address} needs a migration; back it up with pg_dump first")
    elif step == "back-up":
        back_up(address, backup := address.resolve().with_name(f"{address.stem}-before-upgrade-{arguments[0]}.db"))
        print(backup)
    else:
        restore(address.resolve(), Path(arguments[0]), arguments[1])


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except (WeirmonError, OSError) as error:
        sys.exit(f"weirmon: {error}")
