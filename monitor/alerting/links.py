"""What stations are read through, and whether that explains their silence."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from monitor.clock.times import now_us
from monitor.model.broker import BrokerHealth
from monitor.model.station import Station
from monitor.store.alarms import Alarm

_BROKER_TABLES = {"mqtt": "mqtt", "forwarded": "hub"}  # By the station's source.


class Links(NamedTuple):
    describe: Callable[[str], str | None] = lambda station: None
    brokers: Callable[[], Sequence[BrokerHealth]] = tuple

    def is_cut_off(self, station: Station, broker_alarm: Alarm) -> bool:
        """Whether the alarm names the station's broker, and no message at all has come from that since."""
        raised_s = time.monotonic() - (now_us() - broker_alarm.raised_us) / 1e6
        return any(
            health.table == _BROKER_TABLES.get(station.source)
            and f" {health.broker} " in broker_alarm.detail
            and health.delivered_s <= raised_s
            for health in self.brokers()
        )
