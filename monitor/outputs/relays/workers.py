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
        self._relay, self._coil = config.relays[name], coil
        self._station = config.stations[self._relay.station]
        # It asks twice a second, so only about its own station.
        super().__init__(f"relay {name}", config.model_copy(update={"stations": {self._relay.station: self._station}}))


class AlarmRelay(_Relay):
    def __init__(self, name: str, config: Config, coil: Coil, is_recording: Callable[[], bool]) -> None:
        super().__init__(name, config, coil)
        self._is_recording = is_recording
        self._known_s = time.monotonic()

    def work(self, reader: SiteReader) -> None:
        while not self._stopping.is_set():
            if self._is_recording():
                active = self._relay.alarm in reader.status()[self._relay.station].alarms
                self._known_s = time.monotonic()
                self._switch(active != self._relay.fail_safe, f"{self._relay.alarm} is {'on' if active else 'off'}")
            else:
                self.failed()
            self._stopping.wait(POLL_S)

    def failed(self) -> None:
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
        self._pacer = Pacer(self._relay.every_m3, self._station.setup.max_gap_us, now_us())
        self._allowed_s = 0.0

    def work(self, reader: SiteReader) -> None:
        while not self._stopping.wait(POLL_S):
            time_us = now_us()
            for reading, _ in reader.readings(self._relay.station, self._pacer.wanted_from_us(time_us), time_us):
                self._pacer.add(reading)
            if time.monotonic() >= self._allowed_s and (due := self._pacer.take()):
                self._pulse()
                if due > 1 and self._throttle.allows("dropped"):
                    log.warning("%s: dropped %d pulse(s) that were due at once; raise `every`", self.name, due - 1)

    def _pulse(self) -> None:
        self._coil.value = True
        self._allowed_s = time.monotonic() + self._relay.min_interval_s
        self._stopping.wait(self._relay.pulse_s)
        self._coil.value = False
        log.info("%s: pulsed", self.name)
