"""The ways in which a store can fail."""

from collections.abc import Callable

from monitor.base.errors import WeirmonError


class StoreError(WeirmonError):
    """The store cannot be used just now. The transaction may be tried again."""

    def on_rollback(self, action: Callable[[], object]) -> None:
        """Call `action` once the transaction is known to have been rolled back: for what must not be written twice."""
        action()


class StoreLocked(StoreError):
    """Another program is writing, or two writers waited for each other."""


class DiskError(StoreError):
    """The store's disk is full, read-only or failing."""


class StoreCorrupt(StoreError):
    """The file is damaged."""


class StoreUnreachable(StoreError):
    """The server is down, starting or silent."""


class CommitInDoubt(StoreUnreachable):
    """The connection died during COMMIT. The store's next write first finds out whether it was committed."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.rollback_actions: list[Callable[[], object]] = []

    def on_rollback(self, action: Callable[[], object]) -> None:
        self.rollback_actions.append(action)


class LocksLost(StoreError):
    """The locks were lost with their connection, so another process may have held them, or may hold them still."""


class CorruptText(ValueError):
    """A stored JSON document, or the schema's text, is damaged. SQLite keeps no checksums, so it misses that."""
