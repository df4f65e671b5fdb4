"""The site's own alarms: a disk that is nearly full, and a store that cannot be written."""

import shutil
import time
from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy import Connection

from monitor.alerting.rules import Change, Policy, Rule
from monitor.store import alarms, driver
from monitor.store.address import Address, Server
from monitor.times import now_us

DISK, STORE = "disk", "store"
SITE_RULES = {DISK: Rule(DISK), STORE: Rule(STORE, policy=Policy("critical"))}
STORE_PATIENCE_S = 15.0
_DISK_EVERY_S = 60.0
_DISK_CLEARS_AT = 1.2


class Health:
    def __init__(self, address: Address, min_free_mb: int) -> None:
        self._address, self._min_free_mb = address, min_free_mb
        self._disk_due_s = 0.0
        self._failing_since_s: float | None = None
        self._outage: tuple[int, str] | None = None

    def is_due(self) -> bool:
        return self._outage is not None or time.monotonic() >= self._disk_due_s

    def store_failed(self, detail: str) -> bool:
        """True once in an outage, when it has lasted long enough to be an alarm."""
        self._failing_since_s = self._failing_since_s or time.monotonic()
        if self._outage or time.monotonic() - self._failing_since_s <= STORE_PATIENCE_S:
            return False
        self._outage = now_us(), detail
        return True

    def store_worked(self, followed_clock: bool) -> None:
        self._failing_since_s = None
        if followed_clock:
            self._outage = None

    def follow_clock(self, connection: Connection) -> Iterator[Change]:
        time_us = now_us()
        # It could not be recorded while it lasted. A commit that seemed to fail may have recorded it since.
        if self._outage and not alarms.was_raised(connection, None, STORE, self._outage[0]):
            raised_us, detail = self._outage
            times = {
                "raised_us": raised_us,
                "told_us": raised_us,
                "recorded_us": time_us,
                "cleared_us": max(time_us, raised_us),
            }
            alarm_id = alarms.add(connection, None, STORE, severity="critical", detail=detail, **times)
            yield Change(alarm_id, STORE, False, time_us, "the store is working again")
        if time.monotonic() >= self._disk_due_s:
            self._disk_due_s = time.monotonic() + _DISK_EVERY_S
            if isinstance(self._address, Server):
                yield from self._leave_disk(connection, time_us)
                return
            with suppress(OSError):
                yield from self._judge_disk(connection, shutil.disk_usage(self._address.parent).free / 1e6, time_us)

    def _leave_disk(self, connection: Connection, time_us: int) -> Iterator[Change]:
        """A server's disk cannot be seen from here, but a store that was copied to it may bring its alarm along."""
        if DISK in alarms.active(connection, None):
            driver.lock(connection, "site alarms")
            if active := alarms.active(connection, None).get(DISK):
                alarms.change(connection, active[0], cleared_us=max(time_us, active[1]))
                yield Change(active[0], DISK, False, time_us, "the store has moved to a server")

    def _judge_disk(self, connection: Connection, free_mb: float, time_us: int) -> Iterator[Change]:
        active, detail = alarms.active(connection, None).get(DISK), f"the store's disk has {free_mb:.0f} MB free"
        if not active and free_mb < self._min_free_mb:
            detail += f", which is below {self._min_free_mb} MB"
            times = {"raised_us": time_us, "recorded_us": time_us}
            yield Change(
                alarms.add(connection, None, DISK, severity="warning", detail=detail, **times),
                DISK,
                True,
                time_us,
                detail,
            )
        elif active and free_mb >= self._min_free_mb * _DISK_CLEARS_AT:
            alarms.change(connection, active[0], cleared_us=max(time_us, active[1]))
            yield Change(active[0], DISK, False, time_us, detail)
