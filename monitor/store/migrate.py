"""Migrate the store whose address is on stdin. The daemon runs this as a child, so as not to load Alembic itself."""

import pickle
import sys

from monitor.base.errors import WeirmonError
from monitor.store.database import Store

if __name__ == "__main__":
    try:
        Store(pickle.load(sys.stdin.buffer)).migrate()
    except WeirmonError:
        sys.exit(1)  # The daemon then tries for itself, and reports the cause.
