"""Plays the simulated sensors, in real time, into pseudo-terminals and a broker."""

import contextlib
import math
import os
import pty
import threading
import time
import tty
from typing import Self

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from monitor.simulator.broker import running_broker
from monitor.simulator.fleet import EXTRAS
from monitor.simulator.sensors import Sensors
from monitor.simulator.storm import Storm

TOPIC = "demo/outfall"
_FRAME_S = 0.05
_FRAMES_PER_MESSAGE = 8
_FRAMES_PER_EXTRA = 10


class Rig(contextlib.ExitStack):
    """The simulated sensors and their transports. The weather is dry until `begin_storm`."""

    def __init__(self, storm: Storm, with_mqtt: bool) -> None:
        super().__init__()
        self._sensors = Sensors(storm)
        self._with_mqtt = with_mqtt
        self._began_s = math.inf
        self._stopping = threading.Event()
        self._publisher: Client | None = None
        self._lines: dict[str, int] = {}
        self.serial_ports: dict[str, str] = {}  # By station.
        self.broker_port: int | None = None

    def __enter__(self) -> Self:
        for name in ("separator", *(extra.name for extra in EXTRAS)):
            line, port = pty.openpty()
            self.callback(os.close, line)
            self.callback(os.close, port)
            tty.setraw(port)
            os.set_blocking(line, False)
            self._lines[name] = line
            self.serial_ports[name] = os.ttyname(port)
        if self._with_mqtt:
            self.broker_port = self.enter_context(running_broker())
            self._publisher = Client(CallbackAPIVersion.VERSION2, "simulator")
            self._publisher.connect("127.0.0.1", self.broker_port)
            self._publisher.loop_start()
            self.callback(self._publisher.loop_stop)
            self.callback(self._publisher.disconnect)
        player = threading.Thread(target=self._play, name="simulator", daemon=True)
        player.start()
        self.callback(player.join)
        self.callback(self._stopping.set)
        return self

    def begin_storm(self) -> None:
        """Play the storm from its start, even if one is under way."""
        self._began_s = time.monotonic()

    def _write(self, station: str, frame: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # Like a real sensor, it does not wait for a listener.
            os.write(self._lines[station], frame)

    def _play(self) -> None:
        frames = 0
        while not self._stopping.wait(_FRAME_S):
            elapsed_s = max(time.monotonic() - self._began_s, 0.0)
            self._write("separator", self._sensors.ultrasonic(elapsed_s))
            for extra in EXTRAS if frames % _FRAMES_PER_EXTRA == 0 else ():
                self._write(extra.name, self._sensors.of_extra(extra))
            frames += 1
            if self._publisher and frames % _FRAMES_PER_MESSAGE == 0:
                self._publisher.publish(TOPIC, self._sensors.outfall(elapsed_s, time.time()), qos=1)
