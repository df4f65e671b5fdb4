"""weirmon probe"""

import contextlib
import math
import statistics
from pathlib import Path
from typing import Annotated

import typer

from monitor.base.errors import InputError, WeirmonError
from monitor.base.quality import flag_names, regime_name
from monitor.cli.options import ConfigFile, blame
from monitor.cli.output import print_now, print_table, show_warnings
from monitor.clock.times import to_datetime

_MAX_SHOWN_BYTES = 300
_MAX_TOPICS = 1000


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
    """Find ports and devices, recognise a sensor, or watch a station live."""
    if target and topic:
        raise InputError("give a station, a port or --topic, and only one")
    with contextlib.suppress(KeyboardInterrupt):
        if topic:
            _show_topic(topic, broker, seconds or math.inf, config_file)
        elif target is None:
            _list_ports()
        elif "/" in target:
            _listen_to_port(target, baud, seconds or 3.0)
        else:
            _watch_station(target, seconds or math.inf, config_file)


def _list_ports() -> None:
    from monitor.commissioning.probe import kernel_channels, ports

    if rows := ports():
        print_table(("Port", "Now at", "Adapter", "Note"), rows)
        print("\nListen to one with: weirmon probe PORT")
    else:
        print(
            "No serial port was found. Plug the USB adapter in, or on a Pi turn the serial hardware on in raspi-config."
        )
    if channels := list(kernel_channels()):
        print()
        print_table(("Device", "Channel", "Now"), channels)
        print('\nA station reads one of these with source = "kernel", `device` and `channel`.')


def _listen_to_port(url: str, baud: int | None, seconds: float) -> None:
    from monitor.commissioning.probe import find_sensor

    found = find_sensor(url, baud, seconds, print_now)
    values = [value for value in found.values if math.isfinite(value)] or [math.nan]
    print(f"\nIt sends {found.what}: {len(found.values)} values, ", end="")
    print(f"from {min(values):g} to {max(values):g}, with a median of {statistics.median(values):g}.")
    if not any(values):
        print("A distance of 0 means no echo: aim it at a flat surface beyond its blind zone.")
    print("\nFor the station's sensor table:\n", *found.keys, sep="\n")


def _escaped(text: str) -> str:
    """Text whose control characters cannot act on the terminal."""
    return repr(text)[1:-1]


def _show_topic(topic: str, broker: str | None, seconds: float, config_file: Path | None) -> None:
    from monitor.commissioning.listen import tap
    from monitor.commissioning.recognise import mqtt_keys
    from monitor.config.load import load_mqtt
    from monitor.config.topics import checked_topic

    with blame("--topic"):
        checked_topic(topic)
    section = load_mqtt(config_file, broker)
    seen: set[str] = set()

    def show(on_topic: str, payload: bytes, retained: bool) -> None:
        remark = " (retained, so not fresh)" if retained else ""
        text = _escaped(payload[:_MAX_SHOWN_BYTES].decode(errors="replace"))
        more = " ..." if len(payload) > _MAX_SHOWN_BYTES else ""
        print_now(f"{_escaped(on_topic[:200])}{remark}: {text}{more}")
        if on_topic not in seen and len(seen) < _MAX_TOPICS:
            seen.add(on_topic)
            for line in mqtt_keys(on_topic, payload):
                print_now(f"  {line}")

    show_warnings()
    print_now(f"Listening to {topic} at {section.broker}; Ctrl-C stops.")
    tap(section, topic, seconds, show)
    if not seen:
        raise WeirmonError("no message came; check the topic (# shows all), and wait as long as the sensor's interval")


def _watch_station(name: str, seconds: float, config_file: Path | None) -> None:
    from monitor.commissioning.watch import latest_readings
    from monitor.config.load import load

    config = load(config_file).config
    units = config.own_station(name).units
    uses_air = config.section(name).setup.sensor.assumed_air_c is not None
    show_warnings()
    print_now(f"{'Time':8} {'Raw':>12} {'Level':>11} {'Head':>11} {'Flow (95 %)':>22}  Regime and flags")
    for reading in latest_readings(config, name, seconds):
        time = f"{to_datetime(reading.time_us, config.zone):%H:%M:%S}"
        raw = "-" if reading.raw is None else f"{reading.raw:g} {reading.unit}"
        air = f" (air at {reading.temperature_c:.1f} °C)" if uses_air and reading.temperature_c is not None else ""
        heights = f"{units.length(reading.level_m):>11} {units.length(reading.head_m):>11}"
        flow = units.flow(reading.flow_m3s, reading.flow_uncertainty_m3s)
        state = ", ".join(filter(None, (regime_name(reading.regime), *flag_names(reading.flags))))
        print_now(f"{time} {raw:>12} {heights} {flow:>22}  {state}{air}")
