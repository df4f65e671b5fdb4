"""Which time of day to give a reading, on a computer whose clock may be wrong and may be set at any moment.

The time between two readings of one boot is always known. So a reading's time is its uptime plus one offset, and
while that offset may yet prove wrong, the readings that used it are provisional, and are all moved together.
"""

import logging
from typing import NamedTuple

from monitor.base.units import format_duration
from monitor.clock import system
from monitor.clock.times import MINUTE_US, SECOND_US, STEADY_OFFSET_US, keep_time_by

log = logging.getLogger(__name__)

# How long a clock must be believed before its stamps are final. A modem's or a router's first answer may be wrong too.
SETTLES_AFTER_US = 10 * MINUTE_US
# The least that a power cut is taken to last. It is over the default `max_gap` of a wired sensor, so it shows.
LEAST_OUTAGE_US = 90 * SECOND_US
_STEP_US = SECOND_US
_MAX_DRIFT = 200e-6  # A crystal's, in a cabinet that freezes and bakes.


class ClockState(NamedTuple):
    """What a Timekeeper keeps across restarts. It is stored as a JSON list, in this order."""

    boot_id: str
    began_us: int  # The uptime from which this offset has held.
    offset_us: int  # Added to an uptime, it gives a reading's time.
    system_offset_us: int  # The same by the system's clock.
    is_open: bool  # The readings since then may yet be moved.
    in_doubt: bool  # The clock is not known to be right.


class Timekeeper:
    """The daemon's clock, which follows the system's when that can be believed. `trust` is the key `site.clock`."""

    def __init__(self, trust: str) -> None:
        self._trusted = trust == "trusted"
        self._believes_without_ntp = self._trusted or (trust == "auto" and system.keeps_time_unpowered())
        self._boot_id = system.boot_id()
        self._began_us = system.uptime_us()
        self._is_open = True
        self._offset_us = STEADY_OFFSET_US
        self._system_offset_us = STEADY_OFFSET_US
        self._believed_since_us: int | None = None
        self._ignores_step_until_us: int | None = None
        self._synchronised_us = 0
        self._resumed = False

    @property
    def state(self) -> ClockState:
        return ClockState(
            self._boot_id, self._began_us, self._offset_us, self._system_offset_us, self._is_open, self.in_doubt
        )

    @property
    def in_doubt(self) -> bool:
        return self._believed_since_us is None

    @property
    def lead_us(self) -> int:
        """What to add to the stamp of an ArrivalClock."""
        return self._offset_us - STEADY_OFFSET_US

    def now_us(self) -> int:
        return self._offset_us + system.uptime_us()

    def stand_by(self) -> None:
        """Start afresh while a standby waits, so that other daemons' readings are no sign of a slow clock."""
        if not self._resumed:
            self._began_us = system.uptime_us()

    def resume(self, stored: ClockState | None, last_arrival_us: int | None) -> None:
        """Go on from what the store knows. Only the first call counts."""
        if self._resumed:
            return
        self._resumed = True
        start_us = self._offset_us + self._began_us
        if stored and stored.boot_id == self._boot_id and stored.in_doubt:
            self._began_us = stored.began_us
            self._offset_us = stored.offset_us
            self._system_offset_us = stored.system_offset_us
            if self._trusted:  # The last run was ignoring a step, and no network will ever settle that.
                self._ignores_step_until_us = self._began_us + SETTLES_AFTER_US
        elif last_arrival_us is not None and last_arrival_us > start_us + _STEP_US and not self._trusted:
            # Time does not run backwards, so the clock is behind. A Pi starts from the last time that it saved.
            self._offset_us += last_arrival_us + LEAST_OUTAGE_US - start_us
        self.follow()
        if self.in_doubt:
            log.warning(
                "the clock is not known to be right, so readings are flagged time-uncertain, and are moved once it is "
                'set. If it is right and there is no network, put clock = "trusted" in [site]'
            )

    def follow(self) -> int:
        """Look at the system's clock, and return by how much that has moved this one."""
        before_us = self._offset_us
        uptime_us = system.uptime_us()
        step_us = system.boot_time_us() - self._system_offset_us
        if abs(step_us) >= _STEP_US:
            self._handle_step(step_us, uptime_us)
        synchronised = system.is_synchronised()
        if synchronised:
            self._synchronised_us = uptime_us
        if self._ignores_step_until_us is not None and (synchronised or uptime_us >= self._ignores_step_until_us):
            self._ignores_step_until_us = None
            self._adopt_system_time()
        agrees = abs(self._system_offset_us - self._offset_us) < _STEP_US
        if self._believed_since_us is None and (synchronised or (self._believes_without_ntp and agrees)):
            self._believed_since_us = uptime_us
            self._ignores_step_until_us = None
            self._adopt_system_time()
        if self._believed_since_us is not None and uptime_us - self._believed_since_us >= SETTLES_AFTER_US:
            self._is_open = False
        keep_time_by(self._offset_us, self._system_offset_us)
        return self._offset_us - before_us

    def _handle_step(self, step_us: int, uptime_us: int) -> None:
        self._system_offset_us += step_us
        log.warning("the clock was set %s by %s", "on" if step_us > 0 else "back", format_duration(abs(step_us) / 1e6))
        possible_drift_us = 2 * _STEP_US + _MAX_DRIFT * (uptime_us - self._synchronised_us)
        if not self._is_open and abs(step_us) <= possible_drift_us:
            self._offset_us += step_us  # That much built up slowly, so the readings before it are nearly right.
            return
        self._believed_since_us = None
        if not self._is_open:  # A clock that was right is more likely to have been set wrong.
            self._began_us = uptime_us
            self._is_open = True
            self._ignores_step_until_us = uptime_us + SETTLES_AFTER_US
        elif self._ignores_step_until_us is None:
            self._adopt_system_time()

    def _adopt_system_time(self) -> None:
        if abs(self._system_offset_us - self._offset_us) >= _STEP_US:
            self._offset_us = self._system_offset_us


def trusted_lead_us(timekeeper: Timekeeper | None) -> int | None:
    """How far the time of day is ahead of an ArrivalClock, or None while it is in doubt."""
    if timekeeper is None:
        return 0
    return None if timekeeper.in_doubt else timekeeper.lead_us
