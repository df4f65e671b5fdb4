"""The ways in which a store can fail."""

from collections.abc import Callable

from monitor.base.errors import WeirmonError


class StoreError(WeirmonError):
    """The store cannot be used just now. The transaction may be tried again."""

    def on_rollback(self, action: Callable[[], object]) -> None:
        """Act once it is known that the transaction left no trace: for what must not be written twice."""
        action()


class StoreLocked(StoreError):
    """Another program is writing, or two writers waited for each other."""


class DiskError(StoreError):
    """Its disk is full, read-only or failing."""


class StoreCorrupt(StoreError):
    """The file is damaged."""


class StoreUnreachable(StoreError):
    """The server is down, starting or silent."""


class CommitInDoubt(StoreUnreachable):
    """The connection died during COMMIT. The store's next write first finds out what became of it."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.rollback_actions: list[Callable[[], object]] = []

    def on_rollback(self, action: Callable[[], object]) -> None:
        self.rollback_actions.append(action)


class LocksLost(StoreError):
    """The locks lapsed with their connection, so another process may have had them, or may have them still."""


class CorruptText(ValueError):
    """A document in the store is no longer JSON. SQLite keeps no checksums, so its own checks miss that."""
