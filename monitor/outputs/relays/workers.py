"""The two kinds of relay: one follows an alarm, and one paces a sampler."""

import logging
import time
from collections.abc import Callable

from monitor.clock.times import now_us
from monitor.config.site import Config
from monitor.outputs.relays.pacing import Pacer
from monitor.outputs.relays.pins import Coil
from monitor.outputs.worker import POLL_S, Worker
from monitor.queries.reader import SiteReader

log = logging.getLogger(__name__)

BLIND_S = 30.0  # A store that is locked for a moment should not sound a siren.


class _Relay(Worker):
    def __init__(self, name: str, config: Config, coil: Coil) -> None:
        super().__init__(f"relay {name}", config)
        self._relay = config.relays[name]
        self._coil = coil


class AlarmRelay(_Relay):
    def __init__(self, name: str, config: Config, coil: Coil, is_recording: Callable[[], bool]) -> None:
        super().__init__(name, config, coil)
        self._is_recording = is_recording
        self._known_s = time.monotonic()

    def work(self, reader: SiteReader) -> None:
        while not self._stopping.is_set():
            if self._is_recording():
                status = reader.status(only=self._relay.station)[self._relay.station]
                active = self._relay.alarm in status.alarms
                self._known_s = time.monotonic()
                self._switch(active != self._relay.fail_safe, f"{self._relay.alarm} is {'on' if active else 'off'}")
            else:
                self.on_failure()
            self._stopping.wait(POLL_S)

    def on_failure(self) -> None:
        if self._relay.fail_safe and time.monotonic() - self._known_s > BLIND_S:
            self._switch(False, "the alarm's state is unknown")

    def _switch(self, energised: bool, why: str) -> None:
        if self._coil.value != energised:
            self._coil.value = energised
            log.info("%s: %s, as %s", self.name, "energised" if energised else "released", why)


class PulseRelay(_Relay):
    def __init__(self, name: str, config: Config, coil: Coil) -> None:
        super().__init__(name, config, coil)
        assert self._relay.every_m3
        max_gap_us = config.station(self._relay.station).setup.max_gap_us
        self._pacer = Pacer(self._relay.every_m3, max_gap_us, now_us())
        self._next_pulse_s = 0.0

    def work(self, reader: SiteReader) -> None:
        while not self._stopping.wait(POLL_S):
            time_us = now_us()
            for reading, _ in reader.readings(self._relay.station, self._pacer.wanted_from_us(time_us), time_us):
                self._pacer.add(reading)
            due = self._pacer.take() if time.monotonic() >= self._next_pulse_s else 0
            if due:
                self._pulse()
                if due > 1 and self._throttle.allows("dropped"):
                    log.warning("%s: dropped %d pulse(s) that were due at once; raise `every`", self.name, due - 1)

    def _pulse(self) -> None:
        self._coil.value = True
        self._next_pulse_s = time.monotonic() + self._relay.min_interval_s
        self._stopping.wait(self._relay.pulse_s)
        self._coil.value = False
        log.info("%s: pulsed", self.name)
