"""The interface that every transport's adapter implements."""

import selectors
import ssl
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

from monitor.adapters.inbox import Arrival, Inbox
from monitor.clock.timekeeper import Timekeeper
from monitor.config.site import Config
from monitor.config.station import StationSection
from monitor.model.broker import BrokerHealth

Stations = Mapping[str, StationSection]
# The times and raw values of a station's last stored readings in a period.
LatestReadings = Callable[[str, int, int], Iterable[tuple[int, float]]]


class SourceContext(NamedTuple):
    """What a source is given besides its stations. The last three are for a source with a session."""

    config: Config
    inbox: Inbox
    timekeeper: Timekeeper | None = None
    client_id: str = ""
    tls: ssl.SSLContext | None = None
    latest_readings: LatestReadings | None = None


class Source(ABC):
    """One port or connection, and the stations that are read through it. A source works in one of two ways.

    A sensor on a port does not wait, so its source reads in a thread and puts samples in the inbox. That source runs
    even while the store cannot be opened.

    A broker keeps each message until it is acknowledged, so its source `has_session`. That source runs only while the
    daemon owns its stations. It has no thread: the daemon's loop calls `poll`, commits `held`, and calls `acknowledge`.
    """

    has_session: ClassVar[bool] = False
    held: Sequence[Arrival] = ()
    held_messages = 0  # Including those that made no sample.
    health: BrokerHealth | None = None

    @staticmethod
    def endpoint(sensor: Any) -> str:
        """Stations of one transport share a source if their sensors have the same endpoint."""
        return ""

    @staticmethod
    @abstractmethod
    def settings(stations: Stations, context: SourceContext) -> object:
        """Everything that `update` cannot change. A reload replaces the source if this differs."""

    @classmethod
    @abstractmethod
    def create(cls, stations: Stations, context: SourceContext) -> Self: ...

    @abstractmethod
    def start(self) -> None:
        """Begin to connect and read, without waiting. The source retries its own failures."""

    @abstractmethod
    def stop(self) -> None:
        """Begin to stop, without waiting."""

    def join(self) -> None:  # noqa: B027
        """After `stop`, wait briefly until all that was read is in the inbox."""

    def update(self, stations: Stations, context: SourceContext) -> None:  # noqa: B027
        """Take over a reloaded configuration that has the same `settings`."""

    def poll(self) -> None:  # noqa: B027
        """Add what has arrived to `held`, without waiting."""

    def acknowledge(self) -> None:  # noqa: B027
        """Tell the sender that everything in `held` is committed, and empty it."""

    @property
    def descriptor(self) -> int | None:
        """A file descriptor that becomes readable when `poll` has work."""
        return None

    @property
    def poll_within_s(self) -> float:
        """How soon `poll` must be called if the descriptor stays quiet."""
        return float("inf")


def poll_sources(sources: Collection[Source], inbox: Inbox, timeout_s: float) -> None:
    """Wait until something arrives or the time is up, then poll each source."""
    with selectors.PollSelector() as selector:
        selector.register(inbox, selectors.EVENT_READ)
        for source in sources:
            timeout_s = min(timeout_s, source.poll_within_s)
            if source.descriptor is not None:
                selector.register(source.descriptor, selectors.EVENT_READ)
        ready = selector.select(max(timeout_s, 0.0))
    if any(key.fileobj is inbox for key, _ in ready):
        inbox.clear_wakeups()
    for source in sources:
        source.poll()
