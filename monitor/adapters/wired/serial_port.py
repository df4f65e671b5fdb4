"""Reads one streaming or triggered serial sensor, through unplugging and silence."""

import logging
import math
import time

import serial

from monitor.adapters.inbox import Inbox
from monitor.adapters.wired.ports import FIRST_RETRY_S, POLL_S, PortThread, Stations, console_advice, open_port
from monitor.clock.times import ArrivalClock
from monitor.config.wired_sensors import SerialSensorSection
from monitor.decoders.median import IntervalMedian
from monitor.decoders.streams import Noise
from monitor.model.sample import DecodeError, Payload
from monitor.model.setup import Setup

DEVICE_SILENCE_S, LONGEST_SILENCE_S = 5.0, 60.0
# Bytes that come this soon after the port opens may be the end of a line that began before.
MIDWAY_S = 0.2
PAUSE_S = 1.0


class SerialAdapter(PortThread):
    def __init__(self, station: str, section: SerialSensorSection, setup: Setup, inbox: Inbox) -> None:
        super().__init__(station, section.port, inbox)
        self._station, self._section = station, section
        self._median = IntervalMedian(section.interval_s, setup.sensor.limits)
        self._clock = ArrivalClock()
        # Opening a port restarts an Arduino, so one that prints seldom is given longer.
        self._usual_silence_s = DEVICE_SILENCE_S if section.device else max(setup.max_gap_s, DEVICE_SILENCE_S)
        self._silence_s = self._usual_silence_s

    def adopt(self, stations: Stations) -> None:
        self._median.limits = stations[self._station].setup.sensor.limits

    def _between_sessions(self) -> None:
        self._inbox.put(self._station, self._median.flush())

    def _session(self) -> None:
        with open_port(self._port, self._section.baud) as port:
            self._report(logging.INFO, "open", "is open")
            self._listen(port)

    def _listen(self, port: serial.Serial) -> None:
        """Read until told to stop, or until the port has been silent for too long."""
        decoder, trigger = self._section.decoder(), self._section.trigger_byte
        opened_s = read_s = heard_s = triggered_s = time.monotonic()
        while True:
            stopping = self._stopping.is_set()
            data = b"" if stopping else port.read(1)
            data += port.read(port.in_waiting)
            now_s = time.monotonic()
            if data and read_s == opened_s and now_s - opened_s < MIDWAY_S:
                decoder.joined_midway()
            if data:
                read_s = now_s
            elif now_s - read_s > PAUSE_S:
                decoder.paused()
            samples = self._median.due(now_s)
            for result in decoder.feed(data):
                if isinstance(result, DecodeError):
                    self._inbox.note(self._station, "rejected", str(result))
                    # Some noise passes an 8-bit sum, so the rest counts against its interval.
                    if isinstance(result, Noise) and self._section.interval_s:
                        samples += self._median.add(Payload(math.nan), self._clock.stamp(), now_s)
                else:
                    samples += self._median.add(result, self._clock.stamp(), now_s)
                    heard_s, self._silence_s, self._retry_s = now_s, self._usual_silence_s, FIRST_RETRY_S
            self._inbox.put(self._station, samples)
            if stopping:
                return
            if now_s - heard_s > self._silence_s:
                advice = console_advice(self._port) or "check the sensor's power, its wiring and `baud`"
                self._report(
                    logging.WARNING, "silent", f"gave no reading for {self._silence_s:g} s, and is reopened; {advice}"
                )
                self._silence_s = max(self._silence_s, min(2 * self._silence_s, LONGEST_SILENCE_S))
                return
            # A board that streams is never quiet this long, so one setting serves both of its modes.
            if trigger and now_s - max(heard_s, triggered_s) >= POLL_S:
                port.write(trigger)
                triggered_s = now_s
