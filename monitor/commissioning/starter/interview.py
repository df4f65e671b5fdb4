"""The order of `weirmon init`. Nothing is written until every question about the file is answered."""

import os
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from monitor.base.errors import InputError
from monitor.commissioning import review, service
from monitor.commissioning.starter import (
    dashboard,
    live,
    present_recipients,
    recipients,
    site,
    station,
    structure,
    zeroing,
)
from monitor.commissioning.starter.answers import YES_OR_NO, Answers, Question
from monitor.commissioning.starter.draft import Draft
from monitor.config import network, secrets
from monitor.config.errors import some_stations
from monitor.config.load import load
from monitor.config.nominal import DN_CAUTION
from monitor.config.site import Config

_CHANGES = {
    "station": "add a station",
    "recipients": "add, change or remove somebody who is told; put a mail password right",
    "dashboard": "add the dashboard, or change who can reach it",
    "nothing": "leave it as it is",
}


@dataclass
class Progress:
    """How far it came, for the last words. They are also needed if it is stopped."""

    draft: Draft
    is_written: bool = False
    station: str = ""  # The new one, if there is one.
    is_imported_to: bool = False
    needs_zero: bool = False
    is_running: bool = False


def start(answers: Answers, path: Path, adds: bool) -> Draft | None:
    """The draft to begin with, or None if a person wants nothing changed in the file that is there."""
    exists = os.path.lexists(path)
    if adds and not exists:
        raise InputError(f"--add: there is no {path} to add a station to; leave it out, or name the file with -c")
    if "change" in answers.given and not exists:
        raise InputError(f"--change: there is no {path} to change; leave it out, or name the file with -c")
    if exists and not (adds or answers.has_person or "change" in answers.given):
        raise InputError(
            f"{path} exists already and was left as it is; use --add or --change, or name another file with -c"
        )
    folder = next(each for each in path.resolve().parents if each.exists())
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path} cannot be written; use sudo, or name another file with -c")
    if not exists:
        return Draft(path)
    existing = load(path, connects=False).config
    if adds and "change" not in answers.given:
        return Draft(path, existing)
    if adds:
        raise InputError("--add and --change cannot go together; run it once for each")
    answers.say(f"{path} exists already, with {some_stations(list(existing.stations))}.")
    change = answers.ask(Question("change", "What to change", "station", choices=_CHANGES))
    return None if change == "nothing" else Draft(path, existing)


def run(answers: Answers, progress: Progress, seconds: float) -> None:
    draft, name = _compose(answers, progress.draft, seconds)
    sensor = draft.config().stations[name].sensor if name else None
    has_zero = sensor is not None and sensor.source != "file" and sensor.sensor.measures != "head"
    is_service = draft.is_for_service and (answers.has_person or "start" in answers.given) and service.is_installed()
    if has_zero:
        answers.take_option(zeroing.LEVEL)
    if is_service:
        answers.take_option(Question("start", "", choices=YES_OR_NO))
    answers.dismiss_unused()
    if not draft.changes_anything:
        answers.tell("Nothing was changed.")
        return

    draft.write()
    progress.draft = draft
    progress.is_written = True
    progress.station = name
    progress.is_imported_to = sensor is not None and sensor.source == "file"
    progress.needs_zero = has_zero
    _tell_what_was_written(answers, draft)

    port = live.port_of(sensor) if sensor else None
    if has_zero and (answers.has_person or "level" in answers.given):
        if port and live.is_held(draft, port):
            answers.tell(f"A running program has {port}, so the zero must wait until the daemon has this station.")
        else:
            progress.needs_zero = not zeroing.offer(answers, draft.path, name, seconds)
    loaded = load(draft.path, connects=False)
    if answers.has_person:
        for warning in review.warnings(loaded, [name] if name else []):
            answers.tell(f"Warning: {warning}.")
    if progress.needs_zero:
        answers.say("\nWith no zero, the levels rest on the rough height, and the flows may be far out.")
    if is_service:
        progress.is_running = _offer_service(answers, progress, loaded.config)


def _compose(answers: Answers, draft: Draft, seconds: float) -> tuple[Draft, str]:
    """The draft, and the name of its new station if it has one."""
    answers.say("Enter takes the answer in [brackets]. Ctrl-C gives up, and writes nothing.\n")
    if answers.known("change") == "recipients":
        return present_recipients.ask(answers, draft), ""
    if answers.known("change") == "dashboard":
        return dashboard.change(answers, draft), ""
    with_site = draft if draft.existing else site.ask(answers, draft)
    draft, name = answers.until_right(lambda: station.ask(answers, with_site, seconds))
    config = draft.config()
    # An import raises no alarm.
    if not answers.has_person or (config.stations[name].sensor.source != "file" and not config.notify):
        draft = recipients.ask(answers, draft)
    return (draft if draft.existing else dashboard.ask(answers, draft)), name


def _tell_what_was_written(answers: Answers, draft: Draft) -> None:
    if answers.assumed:
        answers.tell(f"Assumed, so check them in the file: {' '.join(answers.assumed)}")
    if not answers.has_person and answers.known("bore") == structure.UNKNOWN_BORE:
        answers.tell(f"Warning: the DN is taken as the bore, but {DN_CAUTION}. Give the real one with --bore.")
    kept = f", and its secrets to {secrets.file_for(draft.path)}" if draft.new_secrets else ""
    answers.say("")
    answers.tell(f"Wrote {draft.path}{kept}.")


def _offer_service(answers: Answers, progress: Progress, config: Config) -> bool:
    was_running = service.is_running()
    news = "this station" if progress.station else "the change"
    text = f"Have the service take up {news} now" if was_running else "Start the service now"
    if not answers.agrees("start", text, "no" if progress.needs_zero else "yes"):
        return False
    # A reload would not give it the new secrets.
    service.take_up(config, progress.station, must_restart=bool(progress.draft.new_secrets))
    answers.tell(f"The service is running with {progress.station or news}, and starts at boot.")
    return True


def next_steps(progress: Progress, names_file: bool) -> Iterator[str]:
    """The commands that remain."""
    draft = progress.draft
    file_option = f" -c {shlex.quote(str(draft.path))}" if names_file else ""
    name = shlex.quote(progress.station)
    commands = ["status" if progress.is_running else "check"]
    if progress.needs_zero:
        commands += [f"probe {name}", f'zero {name} --level "..."']
    if progress.is_imported_to:
        commands.append(f"import {name} FILE")
    yield "Next:"
    yield from (f"  {'sudo ' if draft.is_for_service else ''}weirmon {each}{file_option}" for each in commands)
    if not draft.is_for_service:
        yield f"  weirmon run{file_option}" + ("    # if one runs already, stop it first" if draft.existing else "")
    elif progress.needs_zero or not progress.is_running:
        yield f"  sudo systemctl {'restart' if draft.existing or progress.is_running else 'start'} weirmon"


def dashboard_address(progress: Progress) -> str | None:
    try:
        web = load(progress.draft.path, connects=False, serves=True).config.web
    except InputError:  # A secret of it is not to be had here.
        return None
    if not (web and web.listen.port):
        return None
    start = "The dashboard" if progress.is_running else "While weirmon runs, the dashboard"
    return f"{start} is at {' or '.join(network.urls(web.listen))}"
