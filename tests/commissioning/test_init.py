"""`weirmon init`, in this process: from a script, and with a person's answers."""

import itertools
import os
import time
import tomllib
from pathlib import Path

import pytest

from monitor.base.errors import InputError, WeirmonError
from monitor.commissioning import probe, review, service
from monitor.commissioning.starter import broker, interview, models, structure
from monitor.commissioning.starter import site as site_questions
from monitor.commissioning.starter.answers import Answers
from monitor.config import edit, network, secrets
from monitor.config.load import load
from monitor.config.web import Address
from tests.support.devices import modbus_server, repeating, scripted, streaming, waiting_bytes
from tests.support.harness import BARE_MQTT, frame, free_port, station
from tests.support.recipients import mail_server, webhook

SITE = {"site": "Depot", "timezone": "UTC", "length_unit": "mm", "flow_unit": "L/s"}
WEIR = {"kind": "outfall", "station": "s", "title": "S", "structure": "pipe-weir", "intermittent": "no"}
SIZES = {"diameter": "300 mm", "crest_height": "100 mm"}
SONAR = {"sensor": "a01nyub", "port": "/absent", "listen": "no", "height": "1 m", "level": "later"}
NOBODY = {"notify": "none", "dashboard": "none"}


def interviewed(site, options, script=(), adds=True):
    """Each (text, answer) must meet a prompt with that text in it or above it. Returns all that was shown."""
    shown = []
    remaining = list(script)
    seen = 0

    def read(prompt, is_secret):
        nonlocal seen
        shown.append(prompt)
        assert remaining and remaining[0][0] in "\n".join(shown[seen:]), "\n".join(shown)
        seen = len(shown)
        answer = remaining.pop(0)[1]
        return str(answer() if callable(answer) else answer)

    answers = Answers(options, read, shown.append)
    progress = interview.Progress(interview.start(answers, site.config, adds and site.config.exists()))
    interview.run(answers, progress, seconds=0.3)
    assert not remaining
    return "\n".join([*shown, *interview.next_steps(progress, False)])


def written(site):
    return tomllib.loads(site.config.read_text())


@pytest.mark.parametrize(("sensor", "shape"), list(zip(models.SENSORS, itertools.cycle(structure.STRUCTURES))))
def test_every_sensor_and_structure_gives_a_valid_file(bench, sensor, shape):
    bench.command("init", "--yes", "--sensor", sensor, "--structure", shape, "--station", "Zulauf Süd")
    config = load(bench.config).config
    named = "kernel" if sensor == "adc" else sensor
    assert config.stations["Zulauf Süd"].structure.type == shape and f'"{named}"' in bench.config.read_text()
    assert not any("blind" in text for text in review.station_warnings(config, "Zulauf Süd"))


def test_a_script_gets_a_station_and_nothing_more(bench):
    sensor = bench.terminal()
    shown = bench.command("init", "--port", sensor.link, "--nominal-flow", "3 L/s")
    expected = {
        "sensor": {"source": "serial", "port": str(sensor.link), "protocol": "a02yyuw", "height": "400 mm"},
        "structure": {"type": "pipe-weir", "diameter": "153.4 mm", "crest_height": "63.4 mm"},
        "separator": {"nominal_flow": "3 L/s", "weir": "inflow"},
    }
    assert written(bench) == {"site": {"name": "My site"}, "stations": {"separator": expected}}
    assert "--diameter '153.4 mm'" in shown and "dashboard" not in shown
    assert set(bench.folder.iterdir()) == {sensor.link, bench.config} and not waiting_bytes(sensor)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--diameter", "50 mm"], "less than the diameter"),
        (["--angle", "90 deg"], "--angle does not apply"),
        (["--kind", "outfall", "--nominal-flow", "NS 3"], "--nominal-flow does not apply"),
        (["--kind", "separator"], "--nominal-flow is needed"),
        (["--diameter", "DN/OD 315"], "--bore is needed"),
        (["--diameter", "DN 300", "--bore", "28 mm"], "far from DN 300"),
        (["--sensor", "qdy30a", "--connection", "mqtt"], "--sensor: 'qdy30a' is not known"),
        (["--ntfy", "http://127.0.0.1:1/t", "--user", "me", "--password", "short"], "--password: must have from 8"),
        (["--notify-url", "${ABSENT}"], "ABSENT is not set"),
        (["--level", "5"], "--level: '5' has no unit"),
        (["--start", "yes"], "--start does not apply"),
        (["--add"], "there is no"),
    ],
)
def test_a_script_that_cannot_work_writes_nothing(bench, options, cause):
    with pytest.raises(InputError, match=cause):
        bench.command("init", *options)
    assert not any(bench.folder.iterdir())


def test_a_dn_without_its_bore_is_recorded_as_an_assumption(bench):
    assert "taken as the bore" in bench.command("init", "--diameter", "dn300")
    assert "bore is assumed to be 300.0 mm" in bench.command("check")


def test_a_second_station_keeps_the_file_and_may_not_read_the_firsts_sensor(bench):
    first = 'source = "modbus"\nport = "/absent"\nmodel = "qdy30a"  # the inlet'
    before = f"# Depot\n{station(first)}".replace("stations.", "Stations.").replace("\n", "\r\n").rstrip().encode()
    bench.config.write_bytes(before)
    second = ["init", "--add", "--kind", "overflow", "--structure", "none", "--sensor", "qdy30a", "--port", "/absent"]
    for more, cause in (
        ([], "the very sensor of 's'"),
        (["--address", "2", "--station", "s"], "there is a station 's' already"),
        (["--address", "2", "--site", "Other"], "--site does not apply"),
    ):
        with pytest.raises(InputError, match=cause):
            bench.command(*second, *more)
    assert bench.config.read_bytes() == before
    bench.command(*second, "--address", "2")
    after = bench.config.read_bytes()
    assert after.startswith(before) and after.count(b"\n") == after.count(b"\r\n")
    added = load(bench.config).config.stations["overflow"]
    assert (added.sensor.address, added.setup.thresholds.keys()) == (2, {"spill"})


def test_a_script_can_go_all_the_way(bench, monkeypatch):
    sensor = bench.terminal()
    port = free_port()
    monkeypatch.setenv("HOOK", f"json://127.0.0.1:{port}/it's")
    options = ["--port", sensor.link, "--listen", "yes", "--level", "crest", "--seconds", "0.3", "--test-notice", "yes"]
    options += ["--ntfy", f"http://127.0.0.1:{port}/depot", "--notify-url", "${HOOK}"]
    with streaming(sensor, b"R1234\r"):
        with pytest.raises(WeirmonError, match="could not be reached; nothing was written"):
            bench.command("init", *options)
        with webhook(port) as posts:
            assert "The zero is checked" in bench.command("init", *options)
    assert [post.get("topic") for post in posts] == ["depot", None] and "127.0.0.1" not in bench.config.read_text()
    config = load(bench.config).config
    found = config.stations["separator"].sensor
    assert (found.protocol, found.height_m) == ("maxbotix", 1.2974)
    assert config.recipient_urls["url"].get_secret_value() == os.environ["HOOK"]


def test_a_failed_write_takes_the_secrets_back(bench, monkeypatch):
    def full(*_):
        raise InputError("no space")

    (stored := bench.folder / "weirmon.secrets").write_text("NOTIFY_NTFY=mine")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="no space"):
        patch.setattr(edit, "write", full)
        bench.command("init", "--ntfy", "http://127.0.0.1:1/t")
    assert stored.read_text() == "NOTIFY_NTFY=mine"
    bench.command("init", "--ntfy", "http://127.0.0.1:1/t")
    assert stored.read_text() == "NOTIFY_NTFY=mine\nNOTIFY_NTFY_2='ntfy://127.0.0.1:1/t?mode=private'\n"


def test_a_person_must_type_each_size_and_is_asked_again_only_for_those_that_clash(site):
    script = [("diameter", ""), ("needs an answer", "3\x1b[D0 mm"), ("control", '"30 mm"'), ("crest", "12 cm")]
    script += [("must be less than the diameter", "DN 300"), ("[12 cm]", "")]
    script.insert(-1, ("plastic pipes", ""))
    shown = interviewed(site, SITE | WEIR | SONAR | NOBODY | {"angle": "90 deg"}, script)
    assert written(site)["stations"]["s"]["structure"] == {
        "type": "pipe-weir",
        "diameter": "DN 300",
        "crest_height": "12 cm",
    }
    assert "--angle does not apply" in shown and "bore is assumed" in shown and "weirmon zero s" in shown


def test_a_port_is_offered_by_its_lasting_name_and_asked_only_with_leave(site, monkeypatch):
    board = site.terminal()
    listed = [
        probe.Port("/absent", "/absent", "", "the system's console"),
        probe.Port(str(board.link), "x", "CH340", ""),
    ]
    monkeypatch.setattr(probe, "ports", lambda: listed)
    options = SITE | WEIR | SIZES | NOBODY | {"connection": "serial", "height": "1 m", "corrects_temperature": "yes"}
    script = [("CH340", ""), ("Listen", "n"), ("The sensor", "1"), ("The depth", "")]
    interviewed(site, options, script)
    assert not waiting_bytes(board)

    site.config.unlink()
    script = [("CH340", ""), ("Listen", ""), ("fits: jsn-sr04t", ""), ("needs an answer", "a02yyuw")]
    script += [("a level of 100.0 mm", ""), ("The depth", "5 m"), ("above the top", ""), ("not done", "110 mm")]
    with scripted(board, lambda request: frame(900) * (b"\x55" in request)):
        interviewed(site, options, script)
    sensor = load(site.config).config.stations["s"].sensor
    assert (sensor.port, sensor.protocol, sensor.trigger_byte) == (str(board.link), "a02yyuw", b"\x55")
    assert sensor.height_m == 1.01


def test_a_modbus_probe_is_found_at_its_second_address(site):
    port = free_port()
    options = SITE | WEIR | SIZES | NOBODY | SONAR | {"sensor": "qdy30a", "port": f"tcp://127.0.0.1:{port}"}
    options |= {"listen": "yes", "height": "10 mm"}
    script = [("address", ""), ("no reading came", "change")]
    script += [("connected", ""), ("port", ""), ("The sensor", ""), ("address", "7"), ("height", ""), ("Take a", "")]
    with modbus_server({7: (2, [2, 0, 150])}, tcp_port=port):
        interviewed(site, options, [*script, ("reads 150 mm, which gives a level of 160.0 mm", "")])
    assert written(site)["stations"]["s"]["sensor"]["address"] == 7


def test_a_zero_that_does_not_hold_is_not_called_checked(site):
    sensor = site.terminal()
    options = SITE | WEIR | SIZES | NOBODY | SONAR | {"port": str(sensor.link), "level": "90 mm"}

    def send():  # The water rises by 20 mm once the height is written.
        has_zero = site.config.exists() and "990.0 mm" in site.config.read_text()
        sensor.write(frame(880 if has_zero else 900))
        time.sleep(0.02)

    with repeating(send):
        shown = interviewed(site, options, [("the level now reads 110.0 mm, and the rule 90.0 mm", "later")])
    assert "is checked" not in shown and "weirmon zero s" in shown


def test_a_broker_shows_its_topics_and_its_password_stays_out_of_the_file(site):
    server = site.broker()
    options = SITE | WEIR | SIZES | NOBODY | {"connection": "mqtt", "height": "0 mm", "level": "later"}
    script = [("broker", f"mqtt://pi:s3cret@127.0.0.1:{server.port}"), ("Listen", ""), ("\\x1b[2J", "2")]
    script += [
        ("fits: mqtt", ""),
        ("cm     12.5", "2"),
        ("time", ""),
        ("reports", "hold"),
        ("measures", "level"),
        ("unit", "cm"),
        ("repeats", ""),
        ("needs an answer", "1 h"),
    ]
    server.publish([b"\x1b[2J"], "a", retain=True)
    with server.publisher() as client:

        def send():
            client.publish("yard/level", f'{{"volts": 3.6, "cm": 12.5, "ts": {time.time()}}}')
            time.sleep(0.05)

        with repeating(send):
            interviewed(site, options, [*script, ("a level of 125.0 mm", "")])
    config = load(site.config).config
    sensor = config.stations["s"].sensor
    assert (sensor.topic, sensor.value, sensor.time, sensor.between) == ("yard/level", "cm", "ts", "hold")
    assert config.stations["s"].setup.max_gap_s == 70 * 60
    assert config.mqtt.broker.password.get_secret_value() == "s3cret" and "s3cret" not in site.config.read_text()


def test_a_list_of_readings_is_read_whole(site):
    logger = site.terminal()
    options = SITE | WEIR | SIZES | NOBODY | {"connection": "serial", "port": str(logger.link), "listen": "yes"}
    options |= {"measures": "head", "unit": "mm"}
    script = [("fits: line", ""), ("list of readings", ""), ("value's field", ""), ("time", ""), ("140.0 mm", "")]
    now = int(time.time())
    with streaming(logger, b'{"log": [{"t": %d, "mm": 30}, {"t": %d, "mm": 40}]}\n' % (now - 10, now)):
        interviewed(site, options, script)
    sensor = load(site.config).config.stations["s"].sensor
    assert (sensor.each, sensor.value, sensor.time) == ("log", "mm", "t")


@pytest.mark.filterwarnings("ignore:Requiring AUTH")
def test_a_wrong_mail_password_is_put_right_before_anything_is_written(site):
    port = free_port()
    options = SITE | WEIR | SIZES | SONAR | {"dashboard": "local", "dashboard_port": str(free_port()), "user": "me"}
    script = [("Who is told", "1"), ("address", "a@example.org; b"), ("'b' is not", "a@example.org, b+1@example.org")]
    script += [("server", f"127.0.0.1:{port}"), ("encryption", "none"), ("user", "pi"), ("password", "mistyped")]
    script += [("sender", ""), ("test notice", ""), ("refused the credentials", "")]
    script += [(text, "") for text in ("Who is told", "address", "server", "encryption", "[pi]")]
    script += [("[as before]", " 5%41 +"), ("sender", ""), ("arrive", ""), ("arrive", ""), ("Who else", "")]
    script += [("password", "long enough"), ("again", "another"), ("differ", "long enough"), ("again", "long enough")]
    with mail_server(port, ("pi", " 5%41 +")) as mails:
        shown = interviewed(site, options, script)
    assert [mail["To"] for mail in mails] == ["a@example.org", "b+1@example.org"]
    assert list(written(site)["notify"]) == ["email", "email-2"] and "mistyped" not in shown


@pytest.fixture
def installed(bench, monkeypatch):
    """The site's folder in place of /etc/weirmon, after `install.sh --mosquitto`, with a systemctl that takes notes."""
    monkeypatch.setattr(secrets, "SERVICE_PATH", bench.config)
    (bench.folder / "environment").write_text("MQTT_PASSWORD=made\n")
    (bench.folder / "sensor-password").write_text("for-sensors\n")
    notes = bench.folder / "systemctl.log"
    program = bench.folder / "systemctl"
    state = f"[ -e {notes} ] && echo ActiveState=active; echo LoadState=loaded"
    program.write_text(f'#!/bin/sh\nif [ "$1" = show ]; then {state}; else echo "$1" >>{notes}; fi\n')
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{bench.folder}:{os.environ['PATH']}")
    monkeypatch.setattr(service, "is_recording", lambda store, names: notes.exists())
    return notes


def test_the_service_gets_its_folder_its_login_and_its_secrets_and_is_started_or_reloaded(bench, installed):
    options = ["--sensor", "mqtt", "--ntfy", "http://127.0.0.1:1/t", "--start", "yes"]
    assert "for-sensors" not in bench.command("init", *options)
    config = load(bench.config).config
    assert config.store.url == Path(site_questions.SERVICE_STORE.removeprefix("sqlite:///"))
    assert (config.mqtt.broker.username, config.mqtt.broker.password.get_secret_value()) == ("weirmon", "made")
    assert "NOTIFY_NTFY=" in (bench.folder / "environment").read_text()

    options = (
        WEIR | SIZES | SONAR | {"sensor": "tasmota", "topic": "t", "between": "linear", "corrects_temperature": "yes"}
    )
    assert "password for-sensors" in interviewed(bench, options, [("take up this station now (yes, no) [no]", "y")])
    assert installed.read_text().split() == ["start", "reload"]


@pytest.mark.parametrize(
    ("text", "is_due"),
    [
        (station(BARE_MQTT), True),
        ('[MQTT]\nurl = "mqtt://127.0.0.1"  # ours\n' + station(), True),
        ('[mqtt]\nurl = "mqtt://example.org"\n' + station(BARE_MQTT), False),
        (station(), False),
    ],
)
def test_a_broker_that_is_installed_later_puts_its_login_into_the_file(bench, installed, text, is_due):
    bench.config.write_text(text)
    assert broker.add_installers_login(bench.config) is is_due
    assert load(bench.config).config.mqtt.username == ("weirmon" if is_due else None)
    assert set(text.splitlines()) <= set(bench.config.read_text().splitlines())


def test_the_address_is_one_that_a_phone_can_reach(monkeypatch):
    assert not any(address.startswith("127.") for address in network.addresses())
    monkeypatch.setattr(network, "addresses", lambda: ["192.168.1.20"])
    assert network.urls(Address("0.0.0.0", 8080))[0] == "http://192.168.1.20:8080/"
    assert network.urls(Address("::1", 81)) == ["http://[::1]:81/"]
