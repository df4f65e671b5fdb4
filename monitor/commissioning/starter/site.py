"""The questions about the site: its name, its time zone and its units."""

from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

from tzlocal import get_localzone_name

from monitor.base.errors import InputError
from monitor.base.units import FLOW, LENGTH
from monitor.commissioning.starter.answers import Answers, Question, plain
from monitor.commissioning.starter.draft import Draft, commented, line
from monitor.config.section import time_zone

SERVICE_STORE = "sqlite:////var/lib/weirmon/weirmon.db"
_TOP = (
    "# weirmon. Run `weirmon check` after each edit.",
    "# Every height starts at the invert (the floor) at the structure.",
)


def ask(answers: Answers, draft: Draft) -> Draft:
    name = answers.ask(Question("site", "The site's name", "My site", draft.expanded))
    lines = ["[site]", line("name", name), _zone_line(answers), *_unit_lines(answers)]
    draft = draft.adding(_TOP, lines)
    if draft.is_for_service:
        draft = draft.adding(["[store]", line("url", SERVICE_STORE, "the service may write only to this folder")])
    return draft


def _zone_line(answers: Answers) -> str:
    text = "Its time zone, or the city that names it"
    typed = answers.ask(Question("timezone", text, _own_zone(), _zone, unasked=""))
    if not typed:
        return commented('# timezone = "Europe/Warsaw"', "default: this computer's")
    zone = _zone(typed)
    answers.say(f"  By this computer's clock it is {datetime.now(zone):%H:%M on %-d %B %Y} in {zone}.")
    return line("timezone", zone.key)


def _own_zone() -> str | None:
    with suppress(LookupError, ValueError, OSError):
        return get_localzone_name()
    return None


def _zone(typed: str) -> ZoneInfo:
    """A zone by its name, or by its city alone.

    >>> _zone("new york").key
    'America/New_York'
    """
    try:
        return time_zone(typed)
    except InputError:
        ending = "/" + typed.strip().lower().replace(" ", "_")
        # Where a city has several names, they are one zone.
        if found := sorted(zone for zone in available_timezones() if f"/{zone.lower()}".endswith(ending)):
            return ZoneInfo(found[0])
        raise


def _unit_lines(answers: Answers) -> list[str]:
    text = "The unit in which to show levels"
    length = answers.ask(Question("length_unit", text, "mm", LENGTH.unit, choices=plain(LENGTH.sizes), unasked=""))
    usual = "cfs" if LENGTH.find(length) in ("in", "ft") else "L/s"
    common = plain(("L/s", "m3/h", "m3/s", "cfs", "gpm", "MGD"))
    text = "The unit in which to show flows"
    flow = answers.ask(Question("flow_unit", text, usual, FLOW.unit, choices=common, unasked=""))
    units = {"length_unit": LENGTH.find(length), "flow_unit": FLOW.find(flow)}
    return [line(key, unit) for key, unit in units.items() if unit]
