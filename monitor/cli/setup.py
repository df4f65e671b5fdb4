"""weirmon init and weirmon check"""

import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.base.errors import InputError
from monitor.cli.options import ConfigFile
from monitor.cli.output import print_table

if TYPE_CHECKING:
    from monitor.commissioning.starter import Question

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
        str | None, _answer("A model such as a02yyuw, qdy30a or ldds75; or line, sdi12, mqtt, adc, file.")
    ] = None,
    port: Annotated[str | None, _answer("The sensor's port.")] = None,
    device: Annotated[str | None, _answer("An ADC's name, from `weirmon probe`.")] = None,
    channel: Annotated[str | None, _answer("The ADC's input.")] = None,
    shunt: Annotated[str | None, _answer('The resistor across that input: "100 ohm".')] = None,
    broker: Annotated[str | None, _answer("The MQTT broker's URL.")] = None,
    network: Annotated[str | None, _answer("ttn or chirpstack.")] = None,
    topic: Annotated[str | None, _answer("The sensor's topic.")] = None,
    value: Annotated[str | None, _answer("The value's field in a JSON payload.")] = None,
    measures: Annotated[str | None, _answer("distance, level, head, pressure, current or voltage.")] = None,
    unit: Annotated[str | None, _answer("Of the sensor's values.")] = None,
    signal: Annotated[str | None, _answer('Both ends of a voltage output: "0.5 V to 4.5 V".')] = None,
    span: Annotated[str | None, _answer("The depth that 20 mA, or the higher voltage, stands for.")] = None,
    height: Annotated[str | None, _answer("Of the sensor above the invert.")] = None,
    corrects_temperature: Annotated[str | None, _answer("Does the sensor? yes, no, radar or unknown.")] = None,
    thermometer: Annotated[str | None, _answer("One on this computer, such as ds18b20; or none.")] = None,
    nominal_flow: Annotated[str | None, _answer("Of an oil separator.")] = None,
    intermittent: Annotated[str | None, _answer("yes, if the flow stops between storms; else no.")] = None,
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

    path = config_file or Path(os.environ.get("WEIRMON_CONFIG") or "weirmon.toml")
    given = {name: text for name, text in context.params.items() if isinstance(text, str) and name != "config_file"}
    answers = starter.Answers(given, _prompt if not yes and sys.stdin and sys.stdin.isatty() else None)
    starter.write(path, answers)
    if answers.assumed:
        print(f"Assumed, so check them in the file: {' '.join(answers.assumed)}")
    for_service = starter.is_for_service(path)
    program = "sudo weirmon" if for_service else "weirmon"
    option = f" -c {shlex.quote(str(path))}" if config_file else ""
    print(f"Wrote {path}. Next:")
    for command in ("check", "probe STATION", 'zero STATION --level "..."'):
        print(f"  {program} {command}{option}")
    print("  sudo systemctl start weirmon" if for_service else f"  weirmon run{option}")


def _prompt(question: "Question") -> str:
    while True:
        answer = str(typer.prompt(question.text, question.default)).strip()
        try:
            question.check(answer)
        except InputError as error:
            print(error)
        else:
            return answer


def check(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[STATION]...", help="Describe only these.", show_default=False)
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Describe each station, however many there are.")] = False,
    config_file: ConfigFile = None,
) -> None:
    """Check the configuration, and describe each station; of many, give a summary."""
    from monitor.commissioning import air, environment, modbus_server, review, strays
    from monitor.config.load import load

    loaded = load(config_file)
    config = loaded.config
    environment.require_usable(config)
    chosen = {name: config.section(name) for name in names or config.stations}
    in_full = everything or bool(names) or len(chosen) <= _MAX_DESCRIBED
    if in_full:
        addresses = modbus_server.facts(config, chosen)
        for name in chosen:
            path = loaded.station_files[name]
            print(f"Station {name}" if path == loaded.path else f"Station {name}, in {path}")
            print_table(None, [*review.station_facts(config, name), *addresses.get(name, ())])
            print()
    else:
        headings = ("Stations", "Template", "Sensor", "Structure", "Such as")
        print_table(headings, review.kinds_of_station(config), numeric=["Stations"])
        print(f"\n{len(chosen):,} stations in {len(set(loaded.station_files.values())):,} file(s).", end=" ")
        print("`weirmon check STATION` describes one, and --all each.\n")
    for warning in review.warnings(loaded, chosen, grouped=not in_full):
        print(f"Warning: {warning}")
    for line in (*air.questions(config, chosen), *environment.remarks(config, chosen), *strays.remarks(config)):
        print(line)
    for line in modbus_server.remarks(config):
        print(line)
    print(f"{loaded.path} is valid. Times are in {config.zone}, and the store is {config.store.url}.")
