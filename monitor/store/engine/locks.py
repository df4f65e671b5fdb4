"""Keeps two daemons off the same stations, and long work out of their way."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext


class Locks(ABC):
    """Names that one process holds at a time. They are freed however it ends. Threads may share one.

    On a server, any method but `close` may raise a StoreError.
    """

    def acquire(self, name: str) -> bool:
        """Take a name, unless another process has it."""
        return not self.acquire_all([name])

    def try_lead(self, name: str) -> bool:
        """Claim a duty that any process can do. Ask each time, since after a lapse another may keep it."""
        return self.acquire(name)

    @abstractmethod
    def acquire_all(self, names: Iterable[str]) -> list[str]:
        """Take those that are free, and return those that another process has."""

    @abstractmethod
    def release(self, name: str) -> None: ...

    @abstractmethod
    def held(self, names: Iterable[str]) -> set[str]:
        """Which of these any process holds, this one included."""

    @abstractmethod
    def close(self) -> None: ...

    def check_held(self) -> None:  # noqa: B027
        """Raise LocksLost if the locks are gone, and once after any lapse even if they are back."""

    def reacquire(self) -> None:  # noqa: B027
        """After a lapse, take again all that was held, or raise LocksLost. Release a name to do without it."""

    @property
    def saved_store_id(self) -> str:
        """A short text that was kept outside the store, where a file has such a place."""
        return ""

    def save_store_id(self, text: str) -> None:  # noqa: B027
        pass

    def write_priority(self) -> AbstractContextManager[None]:
        """While this is held, long work in other processes starts no new transaction. A server queues its writers."""
        return nullcontext()

    def wait_for_priority_writers(self) -> None:  # noqa: B027
        """Wait for whoever has right of way."""
