"""The Modbus server as the daemon sees it. It lasts through a reload, and so do its clients' connections."""

import threading
import time
from collections.abc import Callable
from functools import partial

from monitor.clock.times import now_us
from monitor.config.site import Config
from monitor.outputs.modbus import protocol
from monitor.outputs.modbus.listener import Listener
from monitor.outputs.modbus.poller import Poller, Snapshot
from monitor.outputs.modbus.registers import Status, encode
from monitor.outputs.modbus.totals import Totals
from monitor.outputs.modbus.values import values_of
from monitor.outputs.worker import FromMemory


class ModbusServer:
    def __init__(self, is_recording: Callable[[], bool], from_memory: FromMemory) -> None:
        self._is_recording = is_recording
        self._from_memory = from_memory
        self._totals = Totals()
        self._poller: Poller | None = None
        self._listener: Listener | None = None
        self._snapshot: Snapshot | None = None
        self._has_read = threading.Event()
        self._heartbeat = 0

    def start(self, config: Config) -> None:
        """Serve this configuration. The one before it is served until the store has been read again."""
        section = config.modbus_server
        if section is None:
            self.close()
            return
        if self._poller:
            self._poller.close()
        if self._listener and self._listener.section.listen != section.listen:
            self._listener.close()
            self._listener = None
        self._poller = Poller(config, section, self._totals, self.show)
        if not self._listener:
            self._snapshot = self._poller.unread
            self._has_read.clear()
            self._listener = Listener(section, partial(protocol.reply_to, read_blocks=self.read_blocks), self._has_read)
            self._listener.start()
        self._listener.section = section
        self._poller.start()

    @property
    def fault(self) -> str | None:
        """Why its port stays shut; "" if nothing is wrong, and None until that is known."""
        return self._listener.fault if self._listener else ""

    def show(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        if not self._trouble(snapshot):
            self._heartbeat += 1
        self._has_read.set()

    def read_blocks(self, unit: int, blocks: range) -> list[list[int]]:
        """It is judged now and not when the store was read, so that nothing stays good because a thread has stopped."""
        snapshot = self._snapshot
        if snapshot is None or unit not in snapshot.units:
            raise protocol.UnknownUnit
        states = snapshot.units[unit]
        if not all(block in states for block in blocks):
            raise protocol.UnknownBlock
        trouble = self._trouble(snapshot)
        time_us = now_us()
        found = [
            values_of(states[each], trouble, snapshot.has_site_alarm, self._from_memory, time_us) for each in blocks
        ]
        return [encode({**values, "heartbeat": self._heartbeat}, snapshot.section.word_order) for values in found]

    def _trouble(self, snapshot: Snapshot) -> Status:
        trouble = Status(0) if self._is_recording() else Status.NOT_RECORDING
        return trouble | Status.STORE_UNREADABLE if time.monotonic() >= snapshot.expires_s else trouble

    def close(self) -> None:
        if self._listener:
            self._listener.close()
        if self._poller:
            self._poller.close()
        self._listener = None
        self._poller = None
