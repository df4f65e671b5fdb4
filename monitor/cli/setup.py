"""weirmon init and weirmon check"""

import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.base.errors import InputError
from monitor.cli.options import ConfigFile, blame
from monitor.cli.output import print_table

if TYPE_CHECKING:
    from monitor.store.engine.address import Server

_MAX_DESCRIBED = 10


def _answer(help_text: str) -> Any:
    return typer.Option(metavar="TEXT", help=help_text, show_default=False)


def init(
    context: typer.Context,
    site: Annotated[str | None, _answer("The site's name.")] = None,
    station: Annotated[str | None, _answer("The station's name.")] = None,
    structure: Annotated[str | None, _answer("Such as pipe-weir, v-notch, sharp-crested or parshall.")] = None,
    diameter: Annotated[str | None, _answer('The structure\'s sizes, each with its unit: "300 mm".')] = None,
    crest_height: Annotated[str | None, _answer("Above the invert.")] = None,
    width: Annotated[str | None, _answer("Of the crest.")] = None,
    length: Annotated[str | None, _answer("Of a broad crest.")] = None,
    angle: Annotated[str | None, _answer("Of a notch.")] = None,
    throat: Annotated[str | None, _answer("Of a flume.")] = None,
    sensor: Annotated[
        str | None, _answer("A model such as a02yyuw, qdy30a or ldds75; or line, sdi12, mqtt, file.")
    ] = None,
    port: Annotated[str | None, _answer("The sensor's port.")] = None,
    broker: Annotated[str | None, _answer("The MQTT broker's URL.")] = None,
    network: Annotated[str | None, _answer("ttn or chirpstack.")] = None,
    topic: Annotated[str | None, _answer("The sensor's topic.")] = None,
    value: Annotated[str | None, _answer("The value's field in a JSON payload.")] = None,
    measures: Annotated[str | None, _answer("distance, level, head, pressure or current.")] = None,
    unit: Annotated[str | None, _answer("Of the sensor's values.")] = None,
    span: Annotated[str | None, _answer("The depth that 20 mA stands for.")] = None,
    height: Annotated[str | None, _answer("Of the sensor above the invert.")] = None,
    nominal_flow: Annotated[str | None, _answer("Of an oil separator.")] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Ask nothing, and take the defaults.")] = False,
    config_file: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", metavar="FILE", help="Where to write. Default: $WEIRMON_CONFIG, ./weirmon.toml."
        ),
    ] = None,
) -> None:
    """Write a configuration from a few questions, or from options."""
    from monitor.commissioning import starter
    from monitor.config import edit
    from monitor.config.load import DEFAULT_PATHS

    path = config_file or Path(os.environ.get("WEIRMON_CONFIG") or "weirmon.toml")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already and was left as it is; edit it, or name another file with -c")
    given = {
        name: answer for name, answer in context.params.items() if isinstance(answer, str) and name != "config_file"
    }
    assumed = []

    def ask(question: starter.Question) -> str:
        if question.name in given:
            with blame(_option(question.name)):
                question.check(answer := given.pop(question.name))
            return answer
        while sys.stdin.isatty() and not yes:
            try:
                question.check(answer := str(typer.prompt(question.text, question.default)).strip())
            except InputError as error:
                print(error)
            else:
                return answer
        assumed.append(f"{_option(question.name)} {shlex.quote(question.default)}")
        return question.default

    for_service = path.absolute() == DEFAULT_PATHS[-1]
    text = starter.compose(ask, for_service)
    if given:
        raise InputError(f"{_option(next(iter(given)))} does not apply to this sensor and structure; leave it out")
    edit.write(path, text)
    if assumed:
        print(f"Assumed, so check them in the file: {' '.join(assumed)}")
    option = f" -c {shlex.quote(str(path))}" if config_file else ""
    print(f"Wrote {path}. Next:")
    for command in ("check", "probe STATION", 'zero STATION --level "..."', *["run"] * (not for_service)):
        print(f"  {'sudo ' * for_service}weirmon {command}{option}")
    if for_service:
        print("  sudo systemctl start weirmon")


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_server(server: "Server", stations: int) -> None:
    from monitor.store.database import require_psycopg

    require_psycopg()
    from monitor.store.engine.postgres.connection import server_warnings

    for doubt in server_warnings(server, stations):
        print(f"Warning: {doubt}")
    print("The `disk` alarm cannot see a server's disk; watch that on the server.")


def check(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[STATION]...", help="Describe only these.", show_default=False)
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Describe each station, however many there are.")] = False,
    config_file: ConfigFile = None,
) -> None:
    """Check the configuration, and describe each station; of many, give a summary."""
    from monitor.adapters.mqtt.connect import tls_context
    from monitor.commissioning import review
    from monitor.config.load import load
    from monitor.config.wired_sensors import WiredSection
    from monitor.outputs.notify.sender import senders
    from monitor.store.engine.address import Server

    loaded = load(config_file)
    config = loaded.config
    for table, section in (("mqtt", config.mqtt), ("forward", config.forward), ("hub", config.hub)):
        if section:
            tls_context(section, table)
    senders(config.recipient_urls)
    if config.relays:
        from monitor.outputs.relays.pins import require_gpiozero

        require_gpiozero()
    stations = {name: config.section(name) for name in names or config.stations}
    in_full = everything or bool(names) or len(stations) <= _MAX_DESCRIBED
    for name, station in stations.items() if in_full else ():
        path = loaded.station_files[name]
        print(f"Station {name}" + f", in {path}" * (path != loaded.path))
        print_table(None, review.station_facts(station, config.station(name).units))
        print()
    if not in_full:
        headings = ("Stations", "Template", "Sensor", "Structure", "Such as")
        print_table(headings, review.kinds_of_station(config), numeric=headings[:1])
        print(f"\n{len(stations):,} stations in {len(set(loaded.station_files.values())):,} file(s).", end=" ")
        print("`weirmon check STATION` describes one, and --all each.\n")
    for warning in review.warnings(loaded, stations, grouped=not in_full):
        print(f"Warning: {warning}")
    if isinstance(config.store.url, Server):
        _check_server(config.store.url, len(config.stations))
    unplugged: dict[str, list[str]] = {}
    for name, station in stations.items():
        sensor = station.sensor
        if isinstance(sensor, WiredSection) and "://" not in sensor.port and not os.access(sensor.port, os.F_OK):
            unplugged.setdefault(sensor.port, []).append(name)
    for port, users in unplugged.items():
        others = f" and {len(users) - 1} more" if users[1:] else ""
        print(f"Warning: {users[0]}{others}: {port} does not exist just now; `weirmon run` will wait for it")
    print(f"{loaded.path} is valid. Times are in {config.zone}, and the store is {config.store.url}.")
