"""The daemon's running sources. A reload leaves alone each one whose settings are unchanged, so it misses nothing."""

import ssl

from monitor.adapters.inbox import Arrival, Inbox
from monitor.adapters.registry import SourceKey, group_by_source
from monitor.adapters.source import Source, SourceContext, Stations, poll_sources
from monitor.clock.timekeeper import Timekeeper
from monitor.config.site import Config
from monitor.daemon.storage import Storage
from monitor.model.broker import BrokerHealth


class _SourceSet:
    """The sources that have a session, or else those that have none."""

    def __init__(self, has_session: bool) -> None:
        self._has_session = has_session
        self.running: dict[SourceKey, Source] = {}
        self._settings: dict[SourceKey, object] = {}

    def start(self, context: SourceContext) -> None:
        """Start the sources that the configuration needs, and update those of them that already run."""
        for key, stations in self._wanted(context).items():
            if key in self.running:
                self.running[key].update(stations, context)
            else:
                adapter, _ = key
                self._settings[key] = adapter.settings(stations, context)
                self.running[key] = adapter.create(stations, context)
                self.running[key].start()

    def stop(self, keep: SourceContext | None = None) -> None:
        """Stop the sources, except those that the configuration in `keep` needs as they are."""
        wanted = self._wanted(keep) if keep else {}
        stopping = []
        for key, source in list(self.running.items()):
            if not (keep and key in wanted and source.settings(wanted[key], keep) == self._settings[key]):
                del self.running[key], self._settings[key]
                source.stop()
                stopping.append(source)
        for source in stopping:
            source.join()

    def _wanted(self, context: SourceContext) -> dict[SourceKey, Stations]:
        return {
            (adapter, endpoint): stations
            for (adapter, endpoint), stations in group_by_source(context.config.stations).items()
            if adapter.has_session == self._has_session
        }


class Sources:
    """Ports are read from the start. Sessions are open only while the daemon owns their stations; see `Source`."""

    def __init__(self, inbox: Inbox, timekeeper: Timekeeper, storage: Storage | None = None) -> None:
        self._latest_readings = storage.latest_readings if storage else None
        self._inbox = inbox
        self._timekeeper = timekeeper
        self._ports = _SourceSet(has_session=False)
        self._sessions = _SourceSet(has_session=True)

    def open_ports(self, config: Config) -> None:
        self._ports.start(SourceContext(config, self._inbox, self._timekeeper))

    def close_ports(self, keep: Config | None = None) -> None:
        """When this returns, what the ports had read is in the inbox."""
        self._ports.stop(SourceContext(keep, self._inbox, self._timekeeper) if keep else None)

    def open_sessions(self, config: Config, client_id: str, tls: ssl.SSLContext | None) -> None:
        context = SourceContext(config, self._inbox, self._timekeeper, client_id, tls, self._latest_readings)
        self._sessions.stop(keep=context)
        self._sessions.start(context)

    def close_sessions(self) -> None:
        """The sender keeps what was not acknowledged."""
        self._sessions.stop()

    def wait(self, timeout_s: float) -> None:
        """Wait until something arrives, and read it."""
        poll_sources(self._sessions.running.values(), self._inbox, timeout_s)

    @property
    def await_acknowledgement(self) -> bool:
        return any(source.held_messages for source in self._sessions.running.values())

    def broker_connections(self) -> list[BrokerHealth]:
        return [source.health for source in self._sessions.running.values() if source.health]

    def held(self) -> list[Arrival]:
        return [arrival for source in self._sessions.running.values() for arrival in source.held]

    def acknowledge(self) -> None:
        for source in self._sessions.running.values():
            source.acknowledge()
