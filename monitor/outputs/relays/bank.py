"""All the relays of a daemon. A pin stays open through a reload, so its relay does not drop."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

from monitor.config.site import Config
from monitor.outputs.relays.pins import Coil, open_pin
from monitor.outputs.relays.workers import AlarmRelay, PulseRelay
from monitor.outputs.worker import FromMemory


class _Pin(NamedTuple):
    active_low: bool
    coil: Coil
    opened: ExitStack


class Relays:
    def __init__(self, is_recording: Callable[[], bool], from_memory: FromMemory = lambda *_: None) -> None:
        self._is_recording = is_recording
        self._from_memory = from_memory
        self._pins: dict[int, _Pin] = {}
        self._workers: dict[int, AlarmRelay | PulseRelay] = {}

    def start(self, config: Config) -> None:
        """Go over to a configuration. No relay of it starts unless every pin opens."""
        before, self._workers = self._workers, {}
        for worker in before.values():
            worker.close()
        for name, relay in config.relays.items():
            if relay.pin in self._pins and self._pins[relay.pin].active_low != relay.active_low:
                self._pins.pop(relay.pin).opened.close()
            if relay.pin not in self._pins:
                opened = ExitStack()
                self._pins[relay.pin] = _Pin(relay.active_low, opened.enter_context(open_pin(name, relay)), opened)
        for number in self._pins.keys() - {relay.pin for relay in config.relays.values()}:
            self._pins.pop(number).opened.close()
        for name, relay in config.relays.items():
            coil = self._pins[relay.pin].coil
            earlier = before.get(relay.pin)
            if relay.alarm:
                self._workers[relay.pin] = AlarmRelay(name, config, coil, self._is_recording, self._from_memory)
            else:
                earlier = earlier if isinstance(earlier, PulseRelay) else None
                self._workers[relay.pin] = PulseRelay(name, config, coil, earlier)
            self._workers[relay.pin].start()

    def close(self) -> None:
        while self._workers:
            self._workers.popitem()[1].close()
        while self._pins:
            self._pins.popitem()[1].opened.close()
