"""weirmon alarms, ack, shelve and notify"""

from collections.abc import Callable
from contextlib import closing
from datetime import tzinfo
from functools import partial
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from monitor.base.errors import InputError, WeirmonError, suggest
from monitor.base.units import DURATION, format_duration, parse_quantity
from monitor.cli.options import AsJson, ConfigFile, From, Note, Station, To, blame, open_reader, period, typed_note
from monitor.cli.output import print_json, print_table
from monitor.clock.times import local_time, to_iso
from monitor.model.actor import Actor

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from monitor.config.site import Config
    from monitor.store.alarms import Alarm, Step

_Result = TypeVar("_Result")


AlarmName = Annotated[str | None, typer.Argument(metavar="[ALARM]", help="Default: every alarm of the station.")]

notify = typer.Typer(help="Try the recipients of notices.", no_args_is_help=True, rich_markup_mode=None)


def alarms(
    as_json: AsJson = False,
    start: From = None,
    end: To = None,
    steps: Annotated[bool, typer.Option("--steps", help="List notices, acknowledgements and shelves instead.")] = False,
    config_file: ConfigFile = None,
) -> None:
    """List the alarms, active and past."""
    from monitor.queries.records import alarm_record

    with open_reader(config_file) as (config, reader):
        zone = config.zone
        from_us, to_us = period(start, end, zone)
        if steps:
            _show_steps([step for step in reader.alarm_steps(from_us) if step.time_us < to_us], zone, as_json)
            return
        found = reader.alarms(from_us, to_us)
    if as_json:
        print_json([alarm_record(alarm, zone) for alarm in found])
    elif found:
        rows = [
            (
                alarm.station or "(site)",
                alarm.name,
                alarm.severity,
                local_time(alarm.raised_us, zone),
                "ACTIVE" if alarm.cleared_us is None else format_duration((alarm.cleared_us - alarm.raised_us) / 1e6),
                alarm.acknowledged_by or ("yes" if alarm.acknowledged_us else "-"),
                alarm.detail,
            )
            for alarm in found
        ]
        headings = ("Station", "Alarm", "Severity", f"Raised ({zone})", "Lasted", "Ack", "Why")
        print_table(headings, rows, numeric=["Lasted"])
    else:
        print("No alarms.")


def _show_steps(steps: list["Step"], zone: tzinfo, as_json: bool) -> None:
    if as_json:
        keys = ("time", "station", "name", "action", "note")
        values = [
            (to_iso(step.time_us, zone), step.station, step.name or None, step.action, step.note) for step in steps
        ]
        print_json([dict(zip(keys, each, strict=True)) for each in values])
    elif steps:
        rows = [
            (local_time(s.time_us, zone), s.station or "(site)", s.name or "(all)", s.action, s.note) for s in steps
        ]
        print_table((f"Time ({zone})", "Station", "Alarm", "Step", "Note"), rows)
    else:
        print("No steps.")


def _write(config: "Config", work: Callable[["Connection"], _Result]) -> _Result:
    from monitor.history.jobs import Job

    with closing(Job(config.store.url)) as job:
        return job.turn(lambda transaction: work(transaction.connection))


def ack(
    station: Annotated[str | None, typer.Argument(metavar="[STATION]", help="Default: the whole site.")] = None,
    name: AlarmName = None,
    note: Note = "",
    config_file: ConfigFile = None,
) -> None:
    """Acknowledge alarms, which stops their reminders and escalation."""
    from monitor.alerting import actions
    from monitor.config.load import load
    from monitor.store.database import exists

    def is_chosen(alarm: "Alarm") -> bool:
        return station in (None, alarm.station) and name in (None, alarm.name)

    config = load(config_file, connects=False).config
    note = typed_note(note)
    has_store = exists(config.store.url)
    if station is not None and not (has_store and _write(config, partial(actions.has_had, station=station, name=name))):
        actions.require_rule(config.station(station), name)
    found = []
    if has_store:
        found = _write(
            config, partial(actions.acknowledge, actor=Actor.at_the_command_line(), chosen=is_chosen, note=note)
        )
    listed = [f"{alarm.name} at {alarm.station or 'the site'}" for alarm in found if alarm.cleared_us is None]
    if len(found) > len(listed):
        listed.append(f"{len(found) - len(listed)} past alarm(s)")
    print(f"Acknowledged {', '.join(listed)}." if found else "There is nothing to acknowledge.")


def shelve(
    station: Station,
    length: Annotated[str, typer.Option("--for", metavar="TIME", help='How long: "2 h". "0 s" ends a shelf.')],
    name: AlarmName = None,
    note: Note = "",
    config_file: ConfigFile = None,
) -> None:
    """Hold back a station's notices during maintenance. Its alarms are still recorded."""
    from monitor.alerting import actions
    from monitor.config.load import load

    config = load(config_file, connects=False).config
    note = typed_note(note)
    actions.require_rule(config.station(station), name)
    with blame("--for"):
        seconds = parse_quantity(length, DURATION)
        actions.require_shelf_length(seconds)
    actor = Actor.at_the_command_line()
    shelves = _write(config, lambda connection: actions.shelve(connection, actor, station, name, seconds, note))
    for each, until_us in shelves.items():
        print(f"Shelved: {each or 'every alarm'} at {station}, until {local_time(until_us, config.zone)}.")
    if not shelves:
        print(f"Nothing is shelved at {station}.")


@notify.command("test")
def try_recipients(
    name: Annotated[str | None, typer.Argument(metavar="[RECIPIENT]", help="Default: each of them.")] = None,
    config_file: ConfigFile = None,
) -> None:
    """Send a test notice, and say who got it."""
    from monitor.alerting import messages
    from monitor.config.load import load
    from monitor.outputs.notify.page_links import PageLinks
    from monitor.outputs.notify.sender import senders

    config = load(config_file).config
    if not config.notify:
        raise InputError("there is no recipient; add one with `weirmon init`, or a [notify.NAME] table")
    if name is not None and name not in config.notify:
        raise InputError(f"there is no recipient {name!r}; {suggest(name, config.notify)}")
    notice = messages.trial_notice(config.site.name, config.zone)
    failed = []
    for each, sender in senders({n: url for n, url in config.recipient_urls.items() if name in (None, n)}).items():
        failure = sender.send(PageLinks(config.web, ()).added(notice, [], sender.longest_text))
        print(f"{each}: {f'FAILED, as {failure}' if failure else 'sent'}", flush=True)
        if failure:
            failed.append(each)
    if failed:
        raise WeirmonError(
            f"no notice reached {', '.join(failed)}; check the network, or put the `url` right with `weirmon init`"
        )
