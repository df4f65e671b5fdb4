"""weirmon probe"""

import contextlib
import json
import math
import os
import re
import statistics
import time
from pathlib import Path
from typing import Annotated

import typer

from monitor.base.errors import InputError, WeirmonError
from monitor.base.quality import flag_names, regime_name
from monitor.cli.options import ConfigFile, blame
from monitor.cli.output import print_table
from monitor.clock.times import local_time

USUAL_BAUDS = (9600, 115200, 19200, 57600, 38400, 4800)
_TRIGGERS = {b"\x55": "jsn-sr04t", b"\x01": "aj-sr04m"}
_MAX_BYTES = 20_000
_STABLE_FOLDERS = ("/dev/serial/by-id", "/dev/serial/by-path")
_WIRING = (
    "check the sensor's power, that its TX goes to the RX here, and that the grounds are joined. "
    "A Modbus or SDI-12 sensor speaks only when asked: configure a station, and probe that"
)


def probe(
    target: Annotated[
        str | None, typer.Argument(metavar="[STATION|PORT]", help="A station to watch, or a serial port to listen to.")
    ] = None,
    topic: Annotated[
        str | None, typer.Option("--topic", metavar="TOPIC", help="Show an MQTT topic's payloads.")
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="For --topic. Default: the configuration's.")
    ] = None,
    baud: Annotated[int | None, typer.Option(min=50, max=4_000_000, help="For a port. Default: try the usual.")] = None,
    seconds: Annotated[
        float | None,
        typer.Option(min=0.1, max=86400, help="How long. Default: 3 at each baud rate; else until Ctrl-C."),
    ] = None,
    config_file: ConfigFile = None,
) -> None:
    """Find ports, recognise a sensor, or watch a station live."""
    if target and topic:
        raise InputError("give a station, a port or --topic, and only one")
    with contextlib.suppress(KeyboardInterrupt):
        if topic:
            _show_topic(topic, broker, seconds or math.inf, config_file)
        elif target is None:
            _list_ports()
        elif "/" in target:
            _listen_to_port(target, (baud,) if baud else USUAL_BAUDS, seconds or 3.0)
        else:
            _watch_station(target, seconds or math.inf, config_file)


def stable_name(device: str, folders: tuple[str, ...] = _STABLE_FOLDERS) -> str:
    """The name that a port keeps when it is plugged in again."""
    links = [link for folder in folders for link in sorted(Path(folder).glob("*"))] + [Path("/dev/serial0")]
    return next((str(link) for link in links if os.path.realpath(link) == os.path.realpath(device)), device)


def _list_ports() -> None:
    from serial.tools.list_ports import comports

    from monitor.adapters.wired.ports import console_advice

    rows = []
    for port in sorted(comports()):
        allowed = os.access(port.device, os.R_OK | os.W_OK)
        note = "the system's console" if console_advice(port.device) else "" if allowed else "needs the group `dialout`"
        rows.append((stable_name(port.device), port.device, port.description.replace("n/a", ""), note))
    if rows:
        print_table(("Port", "Now at", "Adapter", "Note"), rows)
        print("\nListen to one with: weirmon probe PORT")
    else:
        print(
            "No serial port was found. Plug the USB adapter in, or on a Pi turn the serial hardware on in raspi-config."
        )


def _capture(url: str, baud: int, seconds: float) -> tuple[bytes, bytes]:
    """What came, and the trigger that brought it if the sensor was silent without."""
    from monitor.adapters.wired.ports import explain, open_port

    try:
        with open_port(url, baud) as port:
            for trigger, share in ((b"", 1.0), *((each, 0.4) for each in _TRIGGERS)):
                data, deadline_s = b"", time.monotonic() + max(seconds * share, 0.8 * bool(trigger))
                while time.monotonic() < deadline_s and len(data) < _MAX_BYTES:
                    port.write(trigger)
                    data += port.read(4096)
                if data:
                    return data, trigger
    except (OSError, ValueError) as error:
        raise WeirmonError(f"{url} cannot be read: {explain(error)}") from None
    return b"", b""


def _listen_to_port(url: str, bauds: tuple[int, ...], seconds: float) -> None:
    from monitor.adapters.wired.ports import console_advice
    from monitor.commissioning.recognise import protocol_of

    if advice := console_advice(url):
        print(f"Warning: {advice}.")
    heard = b""
    for baud in bauds:
        print(f"Listening at {baud} baud ...", flush=True)
        data, trigger = _capture(url, baud, seconds)
        heard = heard or data
        if guess := protocol_of(data):
            values = [value for value in guess.values if math.isfinite(value)] or [math.nan]
            print(f"\nIt sends {guess.what}{' when triggered' * bool(trigger)}: {len(guess.values)} values, ", end="")
            print(f"from {min(values):g} to {max(values):g}, with a median of {statistics.median(values):g}.")
            if not any(values):
                print("A distance of 0 means no echo: aim it at a flat surface beyond its blind zone.")
            keys = (
                [f'protocol = "{_TRIGGERS[trigger]}"', *guess.keys[1:]]
                if trigger and "frames" in guess.what
                else guess.keys
            )
            lines = [
                'source = "serial"',
                f"port = {json.dumps(stable_name(url))}",
                *[f"baud = {baud}"] * (baud != 9600),
                *keys,
            ]
            print("\nFor the station's sensor table:\n", *lines, sep="\n")
            return
    if lines := re.findall(r"(?<=\n)[ -~]{3,80}(?=\r?\n)", heard.decode() if heard.isascii() else ""):
        raise WeirmonError(
            f"it sends lines such as {lines[0]!r}, in no known protocol; make it print one number or JSON object a line"
        )
    if heard:
        raise WeirmonError(
            f"bytes came ({heard[:16].hex(' ')} ...), but in no known protocol at {', '.join(map(str, bauds))} baud. "
            "The baud rate may be another (--baud), or the signal inverted, as an RS232 MaxBotix's is"
        )
    raise WeirmonError(f"nothing came from {url}; {advice or _WIRING}")


def _show_topic(topic: str, broker: str | None, seconds: float, config_file: Path | None) -> None:
    from monitor.cli.live import show_troubles
    from monitor.commissioning.listen import tap
    from monitor.commissioning.recognise import number_paths, preset_of
    from monitor.config.load import load_mqtt
    from monitor.config.mqtt_sensor import checked_topic

    with blame("--topic"):
        checked_topic(topic)
    section, seen = load_mqtt(config_file, broker), set[str]()

    def show(on_topic: str, payload: bytes, retained: bool) -> None:
        text = repr(payload[:300].decode(errors="replace"))[1:-1] + " ..." * (len(payload) > 300)
        print(f"{repr(on_topic[:200])[1:-1]}{' (retained, so not fresh)' * retained}: {text}")
        if on_topic not in seen and len(seen) < 1000:
            seen.add(on_topic)
            if preset := preset_of(on_topic, payload):
                print(f'  preset = "{preset}"')
            for path, value in number_paths(payload).items():
                is_time = (isinstance(value, str) and "T" in value) or (isinstance(value, int | float) and value > 1e9)
                print(f"  {'time' if is_time else 'value'} = {json.dumps(path)}    # {value}")
        print(end="", flush=True)

    show_troubles()
    print(f"Listening to {topic} at {section.broker}; Ctrl-C stops.", flush=True)
    tap(section, topic, seconds, show)
    if not seen:
        raise WeirmonError("no message came; check the topic (# shows all), and wait as long as the sensor's interval")


def _watch_station(name: str, seconds: float, config_file: Path | None) -> None:
    from monitor.cli import live
    from monitor.config.load import load
    from monitor.config.wired_sensors import SerialSensorSection
    from monitor.model.batch import rows_of

    config = load(config_file).config
    setup, units, shown_s = config.own_section(name).setup, config.station(name).units, -math.inf
    print(f"{'Time':8} {'Raw':>12} {'Level':>11} {'Head':>11} {'Flow (95 %)':>22}  Regime and flags", flush=True)
    for batch in live.readings(config, name, setup, seconds):
        if len(batch) and time.monotonic() - shown_s >= 0.5:
            (reading,), shown_s = rows_of(batch[-1:]), time.monotonic()
            raw = "-" if reading.raw is None else f"{reading.raw:g} {reading.unit}"
            flow = units.flow(reading.flow_m3s, reading.flow_uncertainty_m3s)
            state = ", ".join(filter(None, (regime_name(reading.regime), *flag_names(reading.flags))))
            heights = f"{units.length(reading.level_m):>11} {units.length(reading.head_m):>11}"
            print(
                f"{local_time(reading.time_us, config.zone)[11:]} {raw:>12} {heights} {flow:>22}  {state}", flush=True
            )
    if shown_s == -math.inf:
        sensor, advice = config.section(name).sensor, "check its wiring, power and `address`"
        if isinstance(sensor, SerialSensorSection):
            advice = f"`weirmon probe {sensor.port}` listens to the port itself"
        elif sensor.source == "mqtt":
            advice = "`weirmon probe --topic` shows what comes"
        raise WeirmonError(f"no reading came from {name!r} in {seconds:g} s; {advice}")
