"""weirmon init"""

import contextlib
import getpass
import os
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.base.errors import WeirmonError
from monitor.cli.output import print_now, show_warnings

if TYPE_CHECKING:
    from monitor.commissioning.starter.answers import Answers

_PROMPT_WIDTH = 74


def _answer(help_text: str) -> Any:
    return typer.Option(metavar="TEXT", help=help_text, show_default=False)


def init(
    context: typer.Context,
    site: Annotated[str | None, _answer("The site's name.")] = None,
    timezone: Annotated[str | None, _answer("Such as Europe/Warsaw, or Warsaw.")] = None,
    length_unit: Annotated[str | None, _answer("In which levels are shown.")] = None,
    flow_unit: Annotated[str | None, _answer("In which flows are shown.")] = None,
    kind: Annotated[str | None, _answer("separator, overflow or outfall.")] = None,
    station: Annotated[str | None, _answer("The station's name.")] = None,
    title: Annotated[str | None, _answer("Its title on pages and in notices.")] = None,
    structure: Annotated[str | None, _answer("Such as pipe-weir, v-notch, sharp-crested or parshall.")] = None,
    diameter: Annotated[str | None, _answer('Of the pipe. Each size has its unit: "300 mm"; or "DN 300".')] = None,
    bore: Annotated[str | None, _answer("The real inner diameter of a pipe that is named by its DN.")] = None,
    crest_height: Annotated[str | None, _answer("Above the invert.")] = None,
    width: Annotated[str | None, _answer("Of the crest.")] = None,
    length: Annotated[str | None, _answer("Of a broad crest.")] = None,
    angle: Annotated[str | None, _answer("Of a notch.")] = None,
    throat: Annotated[str | None, _answer("Of a flume.")] = None,
    nominal_flow: Annotated[str | None, _answer('Of an oil separator: "20 L/s", or "NS 20".')] = None,
    weir: Annotated[str | None, _answer("What goes over a separator's weir: inflow or bypass.")] = None,
    intermittent: Annotated[str | None, _answer("yes, if the flow stops between storms; else no.")] = None,
    connection: Annotated[str | None, _answer("serial, modbus, sdi12, mqtt, adc or file; --sensor implies it.")] = None,
    sensor: Annotated[
        str | None, _answer("A model such as a02yyuw, qdy30a or ldds75; or line, sdi12, mqtt, adc, file.")
    ] = None,
    listen: Annotated[str | None, _answer("yes, to find and recognise the sensor, and show a reading.")] = None,
    port: Annotated[str | None, _answer("The sensor's port.")] = None,
    baud: Annotated[str | None, _answer("Its baud rate.")] = None,
    address: Annotated[str | None, _answer("Its address on a Modbus or SDI-12 bus.")] = None,
    device: Annotated[str | None, _answer("An ADC's name, from `weirmon probe`.")] = None,
    channel: Annotated[str | None, _answer("The ADC's input.")] = None,
    shunt: Annotated[str | None, _answer('The resistor across that input: "100 ohm".')] = None,
    divider: Annotated[str | None, _answer("The probe's volts for each volt at that input.")] = None,
    broker: Annotated[str | None, _answer("The MQTT broker's URL.")] = None,
    broker_user: Annotated[str | None, _answer("The user name there.")] = None,
    broker_password: Annotated[str | None, _answer("Its password.")] = None,
    network: Annotated[str | None, _answer("ttn or chirpstack.")] = None,
    topic: Annotated[str | None, _answer("The sensor's topic.")] = None,
    device_id: Annotated[str | None, _answer("A LoRaWAN node's name or EUI, on a topic with several.")] = None,
    value: Annotated[str | None, _answer("The value's field in a JSON payload.")] = None,
    each: Annotated[str | None, _answer("The list of readings, if a message holds several.")] = None,
    time: Annotated[str | None, _answer("The field with its time.")] = None,
    sensor_timezone: Annotated[str | None, _answer("The zone of a Dragino NB-IoT sensor's clock.")] = None,
    between: Annotated[str | None, _answer("hold, if it reports only when the level changes; else linear.")] = None,
    repeats: Annotated[str | None, _answer('With hold, how often it repeats a value: "1 h", or unknown.')] = None,
    measures: Annotated[str | None, _answer("distance, level, head, pressure, current or voltage.")] = None,
    unit: Annotated[str | None, _answer("Of the sensor's values.")] = None,
    signal: Annotated[str | None, _answer('Both ends of a voltage output: "0.5 V to 4.5 V".')] = None,
    span: Annotated[str | None, _answer("The depth that 20 mA, or the higher voltage, stands for.")] = None,
    height: Annotated[str | None, _answer("Of the sensor above the invert.")] = None,
    corrects_temperature: Annotated[str | None, _answer("Does the sensor? yes, no, radar or unknown.")] = None,
    thermometer: Annotated[str | None, _answer("One on this computer, such as ds18b20; or none.")] = None,
    notify: Annotated[str | None, _answer("email, ntfy, url or none; the options below imply it.")] = None,
    email_to: Annotated[str | None, _answer("Who is told by e-mail: addresses, with commas.")] = None,
    email_server: Annotated[str | None, _answer("The SMTP server, as HOST or HOST:PORT.")] = None,
    email_security: Annotated[str | None, _answer("starttls, ssl or none.")] = None,
    email_user: Annotated[str | None, _answer("The user name there.")] = None,
    email_password: Annotated[str | None, _answer("Its password.")] = None,
    email_from: Annotated[str | None, _answer("The sender's address.")] = None,
    ntfy: Annotated[str | None, _answer("An ntfy topic to tell, or its whole address.")] = None,
    notify_url: Annotated[str | None, _answer("Any Apprise URL to tell.")] = None,
    test_notice: Annotated[str | None, _answer("yes, to send each recipient one.")] = None,
    dashboard: Annotated[str | None, _answer("Who can reach it: network, local or none.")] = None,
    dashboard_port: Annotated[str | None, _answer("Its port, if not 8080.")] = None,
    user: Annotated[str | None, _answer("Its first user, an operator.")] = None,
    password: Annotated[str | None, _answer("That user's password.")] = None,
    level: Annotated[str | None, _answer("To take the zero: the water's depth by a rule, or crest.")] = None,
    start: Annotated[str | None, _answer("yes, to start or reload the service.")] = None,
    seconds: Annotated[float, typer.Option(min=0.1, max=86400, help="How long to listen, and to average.")] = 10,
    add: Annotated[bool, typer.Option("--add", help="Add a station to a configuration that exists.")] = False,
    change: Annotated[str | None, _answer("What to change in one that exists: recipients or dashboard.")] = None,
    recipient: Annotated[str | None, _answer("With that, the recipient to change; else one is added.")] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Ask nothing, and take the defaults.")] = False,
    config_file: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", metavar="FILE", help="Where to write. Default: $WEIRMON_CONFIG, ./weirmon.toml."
        ),
    ] = None,
) -> None:
    """Set a station up, from its sensor to the dashboard.

    Run it again to add a station, or to change who is told or who can reach the dashboard.

    In a terminal it asks whatever the options leave open. A script gets the defaults, and nothing is listened to,
    sent or started unless an option says so. For a password or a URL, give '${NAME}' to take it from the environment.
    """
    from monitor.commissioning.starter import interview
    from monitor.commissioning.starter.answers import Answers
    from monitor.commissioning.starter.draft import Draft

    named = config_file or os.environ.get("WEIRMON_CONFIG")
    path = Path(named or "weirmon.toml")
    options = {name: text for name, text in context.params.items() if isinstance(text, str) and name != "config_file"}
    answers = Answers(options, _read if not yes and sys.stdin and sys.stdin.isatty() else None, print_now)
    show_warnings()
    progress = interview.Progress(Draft(path))
    try:
        if answers.has_person and not named:
            _ask_about_sudo(answers)
        if draft := interview.start(answers, path, add):
            progress.draft = draft
            interview.run(answers, progress, seconds)
    except (KeyboardInterrupt, EOFError):
        print("\nStopped. The configuration is whole." if progress.is_written else "\nStopped. Nothing was written.")
        raise typer.Exit(130) from None
    finally:
        if progress.is_written:
            print(*interview.next_steps(progress, bool(config_file)), sep="\n")
    if address := interview.dashboard_address(progress):
        print(f"\n{address}")


def _read(prompt: str, is_secret: bool) -> str:
    with contextlib.suppress(ImportError):
        import readline  # noqa: F401 (With it, the arrow keys work.)
    # On a terminal that it does not know, readline hides the start of a prompt that is wider than the screen.
    *above, last = textwrap.wrap(prompt, _PROMPT_WIDTH, break_long_words=False, break_on_hyphens=False)
    for line in above:
        print(line)
    try:
        return getpass.getpass(f"{last} ") if is_secret else input(f"{last} ")
    except UnicodeError:
        print("  That was not UTF-8; type it again.")
        return _read(prompt, is_secret)


def _ask_about_sudo(answers: "Answers") -> None:
    from monitor.commissioning.starter.answers import YES_OR_NO
    from monitor.config.secrets import SERVICE_PATH

    if SERVICE_PATH.parent.is_dir():
        print("weirmon is installed as a service here, which only `sudo weirmon init` sets up.")
        if answers.decide("Write a separate weirmon.toml in this folder", YES_OR_NO, "no") == "no":
            raise WeirmonError("nothing was written; run `sudo weirmon init`")
