"""The two kinds of relay: one follows an alarm, and one paces a sampler."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial

from monitor.clock.times import now_us
from monitor.config.site import Config
from monitor.outputs.relays.pacing import Pacer
from monitor.outputs.relays.pins import Coil
from monitor.outputs.worker import POLL_S, FromMemory, Worker
from monitor.queries.reader import SiteReader

log = logging.getLogger(__name__)

BLIND_S = 30.0  # A store that is locked for a moment should not sound a siren.


class _Relay(Worker):
    def __init__(self, name: str, config: Config, coil: Coil) -> None:
        super().__init__(f"relay {name}", config)
        self._relay = config.relays[name]
        self._coil = coil


class AlarmRelay(_Relay):
    def __init__(
        self, name: str, config: Config, coil: Coil, is_recording: Callable[[], bool], from_memory: FromMemory
    ) -> None:
        super().__init__(name, config, coil)
        self._is_recording = is_recording
        self._from_memory = partial(from_memory, self._relay.station, str(self._relay.alarm))
        self._recorded_s = time.monotonic() if coil.value else -math.inf

    def run(self) -> None:
        # Opening a store that has failed may take long, or fail.
        while not self._is_recording() and not self._stopping.is_set():
            self.on_failure()
            self._stopping.wait(POLL_S)
        super().run()

    def work(self, reader: SiteReader) -> None:
        while not self._stopping.is_set():
            if self._is_recording():
                judged = self._from_memory()
                status = reader.status(only=self._relay.station)[self._relay.station]
                self._recorded_s = time.monotonic()
                self._follow(self._relay.alarm in status.alarms if judged is None else judged)
            else:
                self.on_failure()
            self._stopping.wait(POLL_S)

    def on_failure(self) -> None:
        if self._relay.fail_safe and time.monotonic() - self._recorded_s > BLIND_S:
            self._switch(False, "nothing is being recorded")
        elif (judged := self._from_memory()) is not None:
            self._follow(judged)

    def _follow(self, active: bool) -> None:
        self._switch(active != self._relay.fail_safe, f"{self._relay.alarm} is {'on' if active else 'off'}")

    def _switch(self, energised: bool, why: str) -> None:
        if self._coil.value != energised:
            self._coil.value = energised
            log.info("%s: %s, as %s", self.name, "energised" if energised else "released", why)


class PulseRelay(_Relay):
    def __init__(self, name: str, config: Config, coil: Coil, earlier: "PulseRelay | None" = None) -> None:
        """It goes on with the count of the `earlier` one on its pin, if that counted the same water."""
        super().__init__(name, config, coil)
        coil.value = False
        assert self._relay.every_m3
        setup = config.station(self._relay.station).setup
        self._counts: object = self._relay.station, self._relay.every_m3, setup.max_gap_us, setup.sensor.holds
        self._pacer: Pacer = Pacer(self._relay.every_m3, setup.max_gap_us, now_us(), setup.sensor.holds)
        self._next_pulse_s: float = earlier._next_pulse_s if earlier else 0.0
        if earlier and earlier._counts == self._counts:
            self._pacer = earlier._pacer

    def work(self, reader: SiteReader) -> None:
        while not self._stopping.wait(POLL_S):
            time_us = now_us()
            for reading, _ in reader.readings(self._relay.station, self._pacer.wanted_from_us(time_us), time_us):
                self._pacer.add(reading)
            self._pacer.hold_until(time_us)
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
