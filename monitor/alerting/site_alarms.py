"""The site's own alarms: about its store, that store's disk, and stations that have no daemon."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from sqlalchemy import Connection

from monitor.clock.times import now_us
from monitor.model.rules import Change, Policy, Rule
from monitor.store import alarms, damage
from monitor.store.engine import driver
from monitor.store.engine.address import Address, Server

DISK, STORE, DAMAGE, READER, SHARE = "disk", "store", "store-damaged", "store-reader", "share-vacant"
SITE_RULES = {
    name: Rule(name, policy=Policy("warning" if name in (DISK, READER) else "critical"))
    for name in (DISK, STORE, DAMAGE, READER, SHARE)
}
STORE_TIMEOUT_S = 15.0
LONGEST_LOG_MB = 100
_LOOK_EVERY_S = 60.0
_DISK_CLEARS_AT = 1.2


class SiteAlarms:
    def __init__(self, address: Address, min_free_mb: int, vacant_shares: Callable[[], list[int]] = list) -> None:
        self._vacant_shares, self._vacant_before = vacant_shares, list[int]()
        self._address, self.min_free_mb = address, min_free_mb
        self._look_at_s = 0.0
        self._failing_since_s: float | None = None
        self._outage: tuple[int, str] | None = None

    def is_due(self) -> bool:
        return self._outage is not None or time.monotonic() >= self._look_at_s

    def look_again(self) -> None:
        self._look_at_s = 0.0

    def store_failed(self, detail: str) -> bool:
        """True once in an outage, when it has lasted long enough to be an alarm."""
        self._failing_since_s = self._failing_since_s or time.monotonic()
        if self._outage or time.monotonic() - self._failing_since_s <= STORE_TIMEOUT_S:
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
        if time.monotonic() >= self._look_at_s:
            self._look_at_s = time.monotonic() + _LOOK_EVERY_S
            with suppress(OSError):
                yield from self._look(connection, time_us)

    def _look(self, connection: Connection, time_us: int) -> Iterator[Change]:
        driver.lock(connection, "site alarms")
        active = alarms.active(connection, None)
        findings = self._findings(connection, DISK in active) | {SHARE: self._vacancy(SHARE in active)}
        for name, (holds, detail) in findings.items():
            if holds and name not in active:
                values = {"severity": SITE_RULES[name].policy.severity, "raised_us": time_us, "recorded_us": time_us}
                yield Change(alarms.add(connection, None, name, detail=detail, **values), name, True, time_us, detail)
            elif name in active and not holds:
                alarms.change(connection, active[name][0], cleared_us=max(time_us, active[name][1]))
                yield Change(active[name][0], name, False, time_us, detail)

    def _vacancy(self, is_known: bool) -> tuple[bool, str]:
        """It takes two looks, so that a restart or a takeover is no alarm."""
        before, self._vacant_before = self._vacant_before, self._vacant_shares()
        if vacant := [str(share) for share in self._vacant_before if is_known or share in before]:
            return True, f"no daemon records share {', '.join(vacant)} of the stations; start another"
        return False, "every share has its daemon"

    def _findings(self, connection: Connection, disk_was_low: bool) -> dict[str, tuple[bool, str]]:
        if isinstance(path := self._address, Server):  # A store that was copied to it may bring these alarms along.
            return dict.fromkeys((DISK, DAMAGE, READER), (False, "the store has moved to a server"))
        free_mb, log_mb = shutil.disk_usage(path.parent).free / 1e6, damage.log_bytes(path) / 1e6
        low = free_mb < self.min_free_mb * (_DISK_CLEARS_AT if disk_was_low else 1)
        aside, held = damage.unsalvaged(connection, path), log_mb > LONGEST_LOG_MB
        set_aside = "the store was damaged and set aside, so its history is missing until you run `weirmon salvage`"
        blocked = "; another program has been reading the store for a long time, so close it"
        return {
            DISK: (
                low,
                f"the store's disk has {free_mb:.0f} MB free" + f", which is below {self.min_free_mb} MB" * low,
            ),
            DAMAGE: (bool(aside), set_aside if aside else "no damaged store is left to salvage"),
            READER: (held, f"the store's write-ahead log holds {log_mb:.0f} MB" + blocked * held),
        }
