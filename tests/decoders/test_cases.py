"""Runs each file in `cases/` through the configuration, the decoders and the recorder. See docs/development.md."""

import math
import time
import tomllib
from collections import Counter, defaultdict
from datetime import UTC, datetime
from pathlib import Path

import pytest

from monitor.adapters.mqtt.routes import Routes
from monitor.adapters.source import SourceContext
from monitor.adapters.wired.serial_port import SerialSource
from monitor.base.errors import InputError
from monitor.base.quality import flag_names
from monitor.clock.times import SECOND_US, ArrivalClock, to_datetime, to_us
from monitor.config.load import load
from tests.support.harness import station

CASES = sorted((Path(__file__).parent / "cases").glob("*.toml"))
CASE_KEYS = {"situation", "source", "zone", "sensor", "config", "messages", "readings", "problems", "alarms", "refused"}
MESSAGE_KEYS = {"at", "topic", "text", "hex", "retained", "queued", "restart"}
FIRST_ARRIVAL = datetime(2025, 6, 16, 12, tzinfo=UTC)


class Run:
    """A daemon without its sockets, on the case's clock. It is its own inbox."""

    def __init__(self, bench, monkeypatch):
        self.now_us = to_us(FIRST_ARRIVAL)
        self.reasons = defaultdict(list)  # By station and kind.
        self._bench = bench
        self._stamps = Counter()
        monkeypatch.setattr(time, "time_ns", lambda: self.now_us * 1000)
        monkeypatch.setattr(ArrivalClock, "stamp", lambda _: self._stamp())

    def _stamp(self):
        self._stamps[self.now_us] += 1
        return self.now_us + self._stamps[self.now_us]

    def note(self, name, kind, reason):
        self.reasons[name, kind].append(reason)

    def put(self, name, samples):
        self._bench.feed(*samples, name=name)

    def start(self):
        self._bench.open()
        self.config = config = load(self._bench.config).config
        sensors = {name: each.sensor for name, each in config.stations.items()}
        by_mqtt = {name: sensor for name, sensor in sensors.items() if sensor.source == "mqtt"}
        self._routes = Routes(by_mqtt, config.zone, self, config.publish, None, self._stored)
        self._serial = None
        if "s" in sensors and sensors["s"].source == "serial":
            self._serial = SerialSource.create({"s": config.stations["s"]}, SourceContext(config, self))
            self._stream = sensors["s"].decoder()

    def _stored(self, name, from_us, to_us):
        readings = (each for each, _ in self._bench.reader.readings(name) if from_us <= each.time_us < to_us)
        return [(each.time_us, math.nan if each.raw is None else each.raw) for each in readings]

    def receive(self, message):
        data = bytes.fromhex(message["hex"]) if "hex" in message else message["text"].encode()
        if self._serial:
            self._serial._take_frames(self._stream.feed(data), self.now_us / 1e6)
            return
        topic = message.get("topic") or self._routes.topics[0]
        arrivals = self._routes.decode(topic, data, message.get("retained", False), message.get("queued", False))
        self._bench.recorder.commit(arrivals, {})

    def stop(self):
        if self._serial:
            self._serial._flush()


def check_reading(reading, expected):
    found = reading._asdict() | {"flags": sorted(flag_names(reading.flags))}
    found["time"] = to_datetime(round(reading.time_us, -3), UTC)  # Arrivals are a microsecond apart.
    expected = {**expected, "flags": sorted(expected.get("flags", []))}
    expected.pop("station", None)
    assert {"time", "raw"} <= expected.keys()
    for key, value in expected.items():
        if isinstance(value, float):
            expected[key] = None if math.isnan(value) else pytest.approx(value, rel=1e-6, abs=1e-9)
    assert {key: found[key] for key in expected} == expected


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_case(path, bench, monkeypatch):
    case = tomllib.loads(path.read_text(encoding="utf-8"))
    assert {"situation", "source"} <= case.keys() <= CASE_KEYS
    own = station(case["sensor"], 'type = "none"') if "sensor" in case else ""
    bench.configure(own + case.get("config", ""), case.get("zone", "UTC"))
    if "refused" in case:
        with pytest.raises(InputError) as refusal:
            load(bench.config)
        assert case["refused"] in str(refusal.value)
        return

    run = Run(bench, monkeypatch)
    for index, message in enumerate(case["messages"]):
        assert message.keys() <= MESSAGE_KEYS
        if "at" in message:
            run.now_us = to_us(message["at"])
        elif index:
            run.now_us += 60 * SECOND_US
        if not index or message.get("restart"):
            run.start()
        run.receive(message)
    run.stop()

    problems = {(each.get("station", "s"), each["kind"]): each for each in case.get("problems", [])}
    assert run.reasons.keys() == problems.keys(), dict(run.reasons)
    for key, reasons in run.reasons.items():
        assert len(reasons) == problems[key].get("count", 1), reasons
        assert problems[key]["reason"] in reasons[-1]
    assert {each.get("station", "s") for each in case["readings"]} <= run.config.stations.keys()
    for name in run.config.stations:
        stored = [reading for reading, _ in bench.reader.readings(name)]
        expected = [each for each in case["readings"] if each.get("station", "s") == name]
        assert len(stored) == len(expected), [(to_datetime(each.time_us, UTC), each.raw) for each in stored]
        for reading, own in zip(stored, expected, strict=True):
            check_reading(reading, own)
    if "alarms" in case:
        assert sorted(alarm.name for alarm in bench.reader.alarms()) == sorted(case["alarms"])
