"""The site's own alarms: about its store, that store's disk, its broker, its Modbus port, and vacant shares."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.alerting import broker_alarm
from monitor.alerting.broker_alarm import BrokerAlarm, Evaluators
from monitor.clock.times import now_us
from monitor.model.rules import BROKER, MODBUS, AlarmChange, Policy, Rule
from monitor.store import alarms, damage
from monitor.store.engine import driver
from monitor.store.engine.address import Address

DISK = "disk"
STORE = "store"
DAMAGE = "store-damaged"
READER = "store-reader"
SHARE = "share-vacant"
_SEVERITIES = {DISK: "warning", STORE: "critical", DAMAGE: "critical", READER: "warning", SHARE: "critical"}
_SEVERITIES[BROKER] = broker_alarm.SEVERITY
_SEVERITIES[MODBUS] = "warning"
SITE_RULES = {name: Rule(name, policy=Policy(severity)) for name, severity in _SEVERITIES.items()}

STORE_TIMEOUT_S = 15.0
LONGEST_LOG_MB = 100
_LOOK_EVERY_S = 60.0
_DISK_CLEARS_AT = 1.2


class _Finding(NamedTuple):
    holds: bool
    detail: str


class _Outage(NamedTuple):
    raised_us: int
    detail: str


class SiteAlarms:
    def __init__(self, address: Address, min_free_mb: int, vacant_shares: Callable[[], list[int]] = list) -> None:
        self.broker = BrokerAlarm()
        self.modbus_fault: Callable[[], str | None] = lambda: None  # "" is no fault, and None is not yet known.
        self._stored_modbus_fault: str | None = None  # The last with which the store was seen to agree.
        self._address = address
        self.min_free_mb = min_free_mb
        self._vacant_shares = vacant_shares
        self._vacant_before: list[int] = []
        self._look_at_s = 0.0
        self._failing_since_s: float | None = None
        self._outage: _Outage | None = None

    def is_due(self) -> bool:
        if self.modbus_fault() not in (None, self._stored_modbus_fault):
            return True
        return self._outage is not None or time.monotonic() >= self._look_at_s or self.broker.is_due()

    def look_again(self) -> None:
        self._look_at_s = 0.0

    def store_failed(self, detail: str) -> bool:
        """True once in an outage, when it has lasted long enough to be an alarm."""
        self._failing_since_s = self._failing_since_s or time.monotonic()
        if self._outage or time.monotonic() - self._failing_since_s <= STORE_TIMEOUT_S:
            return False
        self._outage = _Outage(now_us(), detail)
        return True

    def store_worked(self, ticked: bool) -> None:
        self._failing_since_s = None
        if ticked:
            self._outage = None

    def tick(self, connection: Connection, evaluators: Evaluators | None = None) -> Iterator[AlarmChange]:
        time_us = now_us()
        # An outage could not be recorded while it lasted. A commit that seemed to fail may have recorded it since.
        if self._outage and not alarms.was_raised(connection, None, STORE, self._outage.raised_us):
            raised_us, detail = self._outage
            times = {"raised_us": raised_us, "told_us": raised_us, "recorded_us": time_us}
            alarms.add(connection, None, STORE, severity=_SEVERITIES[STORE], detail=detail, **times)
            yield _change(STORE, False, max(time_us, raised_us), "the store is working again")
        look = time.monotonic() >= self._look_at_s
        yield from self.broker.tick(connection, evaluators, look)
        yield from self._follow_modbus(connection, time_us, look)
        if look:
            self._look_at_s = time.monotonic() + _LOOK_EVERY_S
            with suppress(OSError):
                yield from self._look(connection, time_us)

    def _follow_modbus(self, connection: Connection, time_us: int, look: bool) -> Iterator[AlarmChange]:
        """A daemon with no fault clears the alarm only once, as it may be that of another daemon of the store."""
        fault = self.modbus_fault()
        if fault is None or (fault == self._stored_modbus_fault and not (fault and look)):
            return
        driver.lock(connection, "site alarms")
        active = alarms.active(connection, None)
        if bool(fault) == (MODBUS in active):
            self._stored_modbus_fault = fault
        else:
            detail = fault or "the Modbus server's port is open, or is no longer watched"
            yield _change(MODBUS, bool(fault), max(time_us, active.get(MODBUS, time_us)), detail)

    def _look(self, connection: Connection, time_us: int) -> Iterator[AlarmChange]:
        driver.lock(connection, "site alarms")
        active = alarms.active(connection, None)
        if isinstance(self._address, Path):
            findings = {
                DISK: self._disk(self._address, DISK in active),
                DAMAGE: _damage(connection, self._address),
                READER: _reader(self._address),
            }
        else:  # A store that was copied to a server may bring these alarms along.
            findings = dict.fromkeys((DISK, DAMAGE, READER), _Finding(False, "the store has moved to a server"))
        findings[SHARE] = self._vacancy(SHARE in active)
        for name, (holds, detail) in findings.items():
            if holds != (name in active):
                yield _change(name, holds, max(time_us, active.get(name, time_us)), detail)

    def _vacancy(self, is_active: bool) -> _Finding:
        """It takes two looks, so that a restart or a takeover is no alarm."""
        before = self._vacant_before
        self._vacant_before = self._vacant_shares()
        if vacant := [str(share) for share in self._vacant_before if is_active or share in before]:
            return _Finding(True, f"no daemon records share {', '.join(vacant)} of the stations; start another")
        return _Finding(False, "every share has its daemon")

    def _disk(self, path: Path, is_active: bool) -> _Finding:
        free_mb = shutil.disk_usage(path.parent).free / 1e6
        detail = f"the store's disk has {free_mb:.0f} MB free"
        if free_mb < self.min_free_mb * (_DISK_CLEARS_AT if is_active else 1):
            return _Finding(True, f"{detail}, which is below {self.min_free_mb} MB")
        return _Finding(False, detail)


def _damage(connection: Connection, path: Path) -> _Finding:
    if damage.unsalvaged(connection, path):
        detail = "the store was damaged and set aside, so its history is missing until you run `weirmon salvage`"
        return _Finding(True, detail)
    return _Finding(False, "no damaged store is left to salvage")


def _reader(path: Path) -> _Finding:
    log_mb = damage.log_bytes(path) / 1e6
    detail = f"the store's write-ahead log holds {log_mb:.0f} MB"
    if log_mb > LONGEST_LOG_MB:
        return _Finding(True, f"{detail}; another program has been reading the store for a long time, so close it")
    return _Finding(False, detail)


def _change(name: str, raised: bool, time_us: int, detail: str) -> AlarmChange:
    return AlarmChange(None, None, name, raised, time_us, detail, _SEVERITIES[name])
