"""Reads one streaming or triggered serial sensor, through unplugging and silence."""

import logging
import math
import time
from collections.abc import Iterable
from datetime import UTC
from typing import Self

import serial

from monitor.adapters.inbox import Inbox
from monitor.adapters.source import SourceContext, Stations
from monitor.adapters.wired.ports import POLL_S, PortSource, open_port, port_advice
from monitor.base.retry import Backoff
from monitor.clock.timekeeper import Timekeeper, trusted_lead_us
from monitor.clock.times import ArrivalClock
from monitor.config.wired_sensors import SerialSensorSection
from monitor.decoders.median import IntervalMedian
from monitor.decoders.stamps import Delivery
from monitor.decoders.streams import Frame, Message, Noise
from monitor.model.sample import DecodeError, Payload, Sample

DEVICE_SILENCE_S = 5.0
LONGEST_SILENCE_S = 60.0
# Bytes that come this soon after the port opens may be the end of a line that began before.
MIDWAY_S = 0.2
PAUSE_S = 1.0


class SerialSource(PortSource):
    def __init__(self, stations: Stations, port: str, inbox: Inbox) -> None:
        super().__init__(stations, port, inbox)
        (self._station,) = stations
        station = stations[self._station]
        assert isinstance(station.sensor, SerialSensorSection)
        self._section = station.sensor
        self._median = IntervalMedian(self._section.interval_s, station.setup.sensor.limits)
        self._clock = ArrivalClock()
        self._stamper = self._section.stamper(UTC)
        self._timekeeper: Timekeeper | None = None
        # A silent port is reopened. That restarts an Arduino, so one that prints seldom is given longer.
        silence_s = DEVICE_SILENCE_S if self._section.device else max(station.setup.max_gap_s, DEVICE_SILENCE_S)
        self._silence = Backoff(silence_s, max(silence_s, LONGEST_SILENCE_S))

    @classmethod
    def create(cls, stations: Stations, context: SourceContext) -> Self:
        source = super().create(stations, context)
        source.update(stations, context)
        return source

    def update(self, stations: Stations, context: SourceContext) -> None:
        self._median.limits = stations[self._station].setup.sensor.limits
        self._stamper = self._section.stamper(context.config.zone)
        self._timekeeper = context.timekeeper

    def _flush(self) -> None:
        self._inbox.put(self._station, self._median.flush())

    def _open_and_read(self) -> None:
        with open_port(self._port, self._section.baud) as port:
            self._report(logging.INFO, "open", "is open")
            self._read(port)

    def _read(self, port: serial.Serial) -> None:
        """Read until told to stop, or until the port has been silent for too long."""
        decoder = self._section.decoder()
        trigger = self._section.trigger_byte
        opened_s = time.monotonic()
        last_byte_s = opened_s
        last_frame_s = opened_s
        triggered_s = opened_s
        while True:
            stopping = self._stopping.is_set()
            data = b"" if stopping else port.read(1)
            data += port.read(port.in_waiting)
            now_s = time.monotonic()
            if data:
                if last_byte_s == opened_s and now_s - opened_s < MIDWAY_S:
                    decoder.joined_midway()
                last_byte_s = now_s
            elif now_s - last_byte_s > PAUSE_S:
                decoder.paused()
            if self._take_frames(decoder.feed(data), now_s):
                last_frame_s = now_s
                self._silence.reset()
                self._backoff.reset()
            if stopping:
                return
            if now_s - last_frame_s > self._silence.wait_s:
                advice = port_advice(self._port) or "check the sensor's power, its wiring and `baud`"
                message = f"gave no reading for {self._silence.next_s():g} s, and is reopened; {advice}"
                self._report(logging.WARNING, "silent", message)
                return
            # A board that streams is never quiet this long, so one setting serves both of its modes.
            if trigger and now_s - max(last_frame_s, triggered_s) >= POLL_S:
                port.write(trigger)
                triggered_s = now_s

    def _take_frames(self, frames: Iterable[Frame], now_s: float) -> bool:
        """Pass frames through the median to the inbox. Returns whether any was good."""
        any_good = False
        samples = self._median.due(now_s)
        for frame in frames:
            if isinstance(frame, DecodeError):
                self._inbox.note(self._station, frame.kind, str(frame))
                # Some noise passes an 8-bit sum, so the rest counts against its interval.
                if isinstance(frame, Noise) and self._section.interval_s:
                    samples += self._median.add(Payload(math.nan), self._clock.stamp(), now_s)
            elif isinstance(frame, Message):
                dated = self._dated(frame)
                samples += dated
                any_good |= bool(dated)
            else:
                samples += self._median.add(frame, self._clock.stamp(), now_s)
                any_good = True
        self._inbox.put(self._station, samples)
        return any_good

    def _dated(self, message: Message) -> list[Sample]:
        samples = []
        delivery = Delivery(self._clock.stamp(), trusted_lead_us(self._timekeeper))
        for result in self._stamper.stamp(message.decoded, delivery):
            if isinstance(result, DecodeError):
                self._inbox.note(self._station, result.kind, str(result))
            else:
                samples.append(result)
        return samples
