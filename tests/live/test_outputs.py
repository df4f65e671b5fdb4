"""The MQTT output against mosquitto, and relays on gpiozero's mock pins."""

import json
import re
import socket
import sys
import time
from contextlib import closing
from datetime import UTC, datetime

import pytest
from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from monitor.adapters.inbox import Inbox
from monitor.adapters.mqtt import connect
from monitor.base.errors import InputError
from monitor.base.quality import Flag
from monitor.clock.timekeeper import Timekeeper
from monitor.config.load import load
from monitor.daemon.sources import Sources
from monitor.model.batch import new_batch, rows_of
from monitor.outputs.publish.discovery import announcements
from monitor.outputs.publish.publisher import Publisher
from monitor.outputs.relays import workers
from monitor.outputs.relays.bank import Relays
from monitor.outputs.relays.pacing import Pacer
from monitor.outputs.relays.pins import require_gpiozero
from tests.forward.test_hub import batch
from tests.support.bench import T0
from tests.support.forwarding import Hub, forwarded
from tests.support.harness import LINEAR, TIMED_MQTT, Site, alarm, kill, station, wait_for

STATION = station(TIMED_MQTT, LINEAR, alarm("high", when="flow > 150 L/s"), 'max_gap = "10 min"')


def relay(name="r", pin=17, station="s", **keys):
    table = {"pin": pin, "station": station, **keys}
    return f"[relays.{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())


def head(millimetres, time_s):
    return {"head": millimetres, "ts": datetime.fromtimestamp(time_s, UTC).isoformat()}


def watch(site, broker):
    """The last payload on each topic."""
    seen = {}

    def prepare(client):
        client.on_connect = lambda *_: client.subscribe("#")
        client.on_message = lambda _, __, message: seen.update({message.topic: message.payload.decode()})

    site.enter_context(broker.publisher(prepare))
    return seen


def publishing(config):
    publisher = Publisher(config, config.publish, "id", "here")
    publisher.start()
    return closing(publisher)


def state(seen, leaf):
    return json.loads(seen.get(f"weirmon/stations/s/{leaf}", "{}"))


@pytest.fixture
def pins(monkeypatch):
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "mock")
    monkeypatch.setattr(Device, "pin_factory", MockFactory())
    monkeypatch.setattr(workers, "POLL_S", 0.05)
    return Device.pin_factory


def test_states_are_published_resent_and_never_read_back(site):
    broker = site.broker()
    # This station would take the published head_m for a reading of its own.
    greedy = station('source = "mqtt"\ntopic = "#"\nmeasures = "head"\nunit = "m"\nvalue = "head_m"', name='"Süd 1"')
    site.configure(f'[publish]\ninterval = "1 s"\nhome_assistant = true\n{STATION}{greedy}')
    seen = watch(site, broker)
    daemon = site.start("subscribed", "publishing")
    wait_for(lambda: seen.get("weirmon/status") == "online")
    assert state(seen, "reading")["flow_m3s"] is None
    assert state(seen, "totals")["all"]["volume_m3"] is None

    now_s = int(time.time())
    broker.publish([head(100, now_s - 30), head(120, now_s - 20)])
    wait_for(lambda: state(seen, "totals")["all"]["volume_m3"] == pytest.approx(1.1))  # 110 L/s for 10 s.
    reading = state(seen, "reading")
    assert (reading["flow_m3s"], reading["stale"]) == (pytest.approx(0.12), False)
    assert reading["flow_uncertainty_m3s"] > 0
    today = state(seen, "totals")["today"]
    midnight_s = datetime.fromisoformat(today["start"]).timestamp()
    assert midnight_s % 86400 == 0
    assert today["volume_m3"] == pytest.approx(1.1) or midnight_s > now_s - 30

    broker.publish([head("nan", now_s - 10)])
    wait_for(lambda: "sensor-fault" in state(seen, "reading")["flags"])
    assert state(seen, "reading")["flow_m3s"] is None

    # For each station, five sensors and three alarms: `silent`, `check-sensor`, and `high` or `surcharge`.
    discovered = {topic for topic in seen if topic.startswith("homeassistant/")}
    assert len(discovered) == 16
    assert {json.loads(seen[topic])["state_topic"] for topic in discovered} <= set(seen)
    broker.stop()
    broker.start()
    seen = watch(site, broker)
    wait_for(lambda: seen.get("weirmon/status") == "online" and discovered <= set(seen))
    assert site.count() == 3
    kill(daemon)
    wait_for(lambda: seen["weirmon/status"] == "offline")


def test_an_alarm_does_not_wait_for_the_interval_and_a_stop_says_offline(site):
    broker = site.broker()
    site.configure(f'[publish]\ninterval = "1 h"\n{STATION}')
    seen = watch(site, broker)
    daemon = site.start("subscribed", "publishing")
    wait_for(lambda: state(seen, "alarms") == {"silent": False, "check-sensor": False, "high": False})
    broker.publish([head(200, time.time())])
    wait_for(lambda: state(seen, "alarms")["high"] and state(seen, "reading")["flow_m3s"] == pytest.approx(0.2))
    site.stop(daemon)
    wait_for(lambda: seen["weirmon/status"] == "offline")
    assert not any(topic.startswith("homeassistant") for topic in seen)


def test_an_idle_subscriber_and_publisher_get_their_ping_replies_and_stay_online(bench, monkeypatch):
    monkeypatch.setattr(connect, "KEEPALIVE_S", 2)
    with Site(bench.folder) as site:
        broker = site.broker()
        seen = watch(site, broker)
        bench.open(f'[mqtt]\nurl = "mqtt://127.0.0.1:{broker.port}"\nclient_id = "idle"\n[publish]\n{STATION}')
        config = load(bench.config).config
        sources = Sources(site.enter_context(closing(Inbox())), Timekeeper("trusted"))
        sources.open_sessions(config, "idle", None)
        site.callback(sources.close_sessions)
        site.enter_context(publishing(config))

        def have_pinged_twice():
            """paho sends a second ping only after the reply to the first. Without one, it hangs up."""
            sources.wait(0.05)
            return all(broker.log().count(f"Received PINGREQ from {name}\n") >= 2 for name in ("idle", "idle-out"))

        wait_for(have_pinged_twice)
        connected = re.findall(r"New client connected .* as (idle\S*)", broker.log())
        assert sorted(connected) == ["idle", "idle-out", "idle-tidy"]
        assert seen["weirmon/status"] == "online"


def test_a_forwarded_station_is_announced_once_its_unit_has_said_what_it_is(site):
    seen = watch(site, broker := site.broker())
    with Hub(site.folder) as hub:
        hub.open(f'{forwarded()}[mqtt]\nurl = "mqtt://127.0.0.1:{broker.port}"\n[publish]\nhome_assistant = true\n')
        with publishing(load(hub.config).config):
            wait_for(lambda: state(seen, "alarms"))
            assert not any(topic.startswith("homeassistant/") for topic in list(seen))
            hub.take(batch())
            wait_for(lambda: any(topic.endswith("/flow/config") for topic in list(seen)))


def test_a_mute_broker_does_not_stop_the_record(site):
    terminal = site.terminal()
    mute = site.enter_context(socket.create_server(("127.0.0.1", 0)))
    url = f"mqtt://user:hunter2@127.0.0.1:{mute.getsockname()[1]}"
    site.configure(f'[mqtt]\nurl = "{url}"\n[publish]\n{station(terminal.sensor())}')
    daemon = site.start("recording")
    wait_for(lambda: terminal.write(bytes([0xFF, 1, 100, 100])) or site.count())
    mute.close()
    wait_for(lambda: "cannot publish" in site.log())
    site.stop(daemon)
    assert "hunter2" not in site.log()


def test_discovery_is_legal_and_names_stay_distinct(site):
    names = ["a b", "a.b", "a_b", "A_b", "ä_b", "堰", "池"]
    site.configure("[publish]\n" + "".join(station(TIMED_MQTT, LINEAR, name=f'"{name}"') for name in names))
    config = load(site.config).config
    found = [each for name in names for each in announcements("weirmon", config.station(name))]
    assert len({topic for topic, _ in found}) == len({each["unique_id"] for _, each in found}) == 7 * len(names)
    assert len({each["state_topic"] for _, each in found}) == 3 * len(names)
    # From DEVICE_CLASS_UNITS and DEVICE_CLASS_STATE_CLASSES in Home Assistant's sensor component.
    legal = {("distance", "measurement", "mm"), ("volume_flow_rate", "measurement", "m³/h"), ("water", "total", "m³")}
    for topic, each in found:
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert re.fullmatch(r"[\w/-]+", each["state_topic"], re.ASCII)
        assert config.publish.owns(topic) and config.publish.owns(each["state_topic"])
        if "/sensor/" in topic:
            assert (each["device_class"], each["state_class"], each["unit_of_measurement"]) in legal
    assert not config.publish.owns("weirmon/level")


def test_relays_follow_the_store(site, pins, monkeypatch):
    broker = site.broker()
    site.configure(
        STATION
        + relay("safe", 17, alarm="high")
        + relay("plain", 18, alarm="high", fail_safe=False, active_low=True)
        + relay("sampler", 27, every="10 L", pulse="0.05 s", min_interval="1 h")
    )
    daemon = site.start("subscribed", "relay safe: energised")
    safe, plain, sampler = map(pins.pin, (17, 18, 27))
    recording = [True]
    # The daemon's mock pins cannot be seen from here, so a second set follows the same store.
    with closing(Relays(lambda: recording[0])) as relays:
        relays.start(load(site.config).config)
        start_s = time.time()
        wait_for(lambda: safe.state)
        assert plain.state

        monkeypatch.setattr(workers, "BLIND_S", 0.1)
        recording[0] = False
        wait_for(lambda: not safe.state)
        recording[0] = True
        wait_for(lambda: safe.state)

        # 200 L/s for half a second is ten volumes, of which the limit lets one through.
        broker.publish([head(200, start_s + 0.1 * step) for step in range(1, 7)])
        wait_for(lambda: not safe.state and not plain.state)
        wait_for(lambda: time.time() > start_s + 1 and len(sampler.states) >= 3)
        assert [change.state for change in sampler.states] == [False, True, False]
        assert sampler.states[2].timestamp >= 0.05
    assert plain.states[-1].state
    assert (safe.function, plain.function) == ("input", "input")
    site.stop(daemon)


def test_a_reload_moves_no_relay_and_keeps_the_samplers_count(bench, pins):
    sampler = relay("sampler", 27, every="15 L", pulse="0.05 s")
    bench.open(STATION + relay("safe", 17, alarm="high") + relay("gone", 18, alarm="high") + sampler)
    with closing(Relays(lambda: True)) as relays:
        relays.start(load(bench.config).config)
        start_s = time.time() - T0
        bench.feed((start_s, 100), (start_s + 0.1, 100))  # 10 L.
        wait_for(lambda: pins.pin(17).state and pins.pin(18).state and time.time() - T0 > start_s + 0.4)
        bench.configure(STATION + relay("safe", 17, alarm="high") + sampler)
        relays.start(load(bench.config).config)
        bench.feed((start_s + 0.2, 100))
        wait_for(lambda: len(pins.pin(27).states) == 3)
        assert [change.state for change in pins.pin(17).states] == [False, True] and not pins.pin(18).state


def test_the_pacer_counts_live_water_once():
    pacer = Pacer(every_m3=10, max_gap_us=100 * 10**6, start_us=0)

    def due(time_s, flow_m3s, flags=0):
        pacer.add(*rows_of(new_batch(1, time_us=time_s * 10**6, flow_m3s=flow_m3s, flags=flags)))
        return pacer.take()

    assert pacer.wanted_from_us(10**6) == 0  # Nothing from before the start.
    assert [due(0, 0.1), due(60, 0.1), due(120, 0.1)] == [0, 0, 1]  # 12 m³, so 2 are left.
    assert [due(150, 50, int(Flag.SPIKE)), due(180, 0.2)] == [0, 1]  # 2 + 9.
    assert [due(400, 1), due(408, 1), due(410, 1)] == [0, 0, 1]  # A gap, then 1 + 8 + 2.
    assert pacer.wanted_from_us(420 * 10**6) == 410 * 10**6 + 1
    assert pacer.wanted_from_us(5000 * 10**6) == 4100 * 10**6  # Of a backlog, the last 15 minutes.
    assert pacer.wanted_from_us(100 * 10**6) == 100 * 10**6  # The clock was set back.


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (relay(station="x", alarm="high"), "relays.r.station"),
        (relay(alarm="hihg"), "relays.r.alarm"),
        (relay(), "relays.r.alarm"),
        (relay(alarm="high") + relay("q", every="1 m3"), "relays.q.pin"),
        (relay(pin=40, alarm="high"), "relays.r.pin"),
        (relay(alarm="high", pulse="1 s"), "relays.r.pulse"),
        (relay(every="0 m3"), "relays.r.every"),
        (relay(every="1 m3", pulse="40 s"), "relays.r.min_interval"),
        (relay(station="f", every="1 m3") + station(name="f"), "relays.r.station"),
        ('[publish]\nprefix = "a/#"', "publish.prefix"),
        ("[publish]\n" + station(TIMED_MQTT.replace('"t"', '"weirmon/status"'), name="e"), "stations.e.sensor.topic"),
    ],
)
def test_a_mistake_names_its_key(site, text, key):
    site.configure(STATION + text)
    with pytest.raises(InputError, match=re.escape(f"{key}: ")):
        load(site.config)


def test_a_missing_gpiozero_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpiozero", None)
    with pytest.raises(InputError, match=r"\[gpio\]"):
        require_gpiozero()
