"""What a station needs a person for, in words, each with the page on which it is dealt with."""

from collections.abc import Iterator
from typing import NamedTuple

from monitor.model.rules import DOUBTED, OVERDUE, SILENT, VISIT
from monitor.model.station import Station
from monitor.store.alarms import Alarm
from monitor.web import year_so_far
from monitor.web.pages import StationView
from monitor.web.phrases import age, alarm_words
from monitor.web.year_so_far import YearSoFar

LOW_BATTERY_PERCENT = 20
_PAGES = {DOUBTED: "/review", VISIT: "/visit", OVERDUE: "/visit"}  # Of built-in alarms.


class Need(NamedTuple):
    words: str
    page: str = ""  # To follow the address of the station's page.
    alarm: Alarm | None = None


def needs(view: StationView, year: YearSoFar | None) -> Iterator[Need]:
    station = view.station
    last = view.status.last
    is_silent = view.is_stale and station.source != "file"
    silence = f"Silent for {age(last.time_us).removesuffix(' ago')}" if last and is_silent else "Never heard"
    for alarm in sorted(view.alarms, key=lambda each: (bool(each.acknowledged_us), each.severity != "critical")):
        words, page = _of_alarm(station, alarm)
        yield Need(silence if is_silent and alarm.name == SILENT else words, page, alarm)
    if is_silent and SILENT not in view.status.alarms:
        yield Need(silence)
    if (year and year.has_doubts) or (last and not view.is_stale and last.flags & year_so_far.DOUBTED):
        yield Need("Doubts to review", "/review")
    # What a voltage means depends on the battery, so only the station's own alarm can call one low.
    percent = last.battery_percent if last else None
    is_low = percent is not None and percent <= LOW_BATTERY_PERCENT and station.source != "file"
    if is_low and not any(_is_of_battery(station, alarm) for alarm in view.alarms):
        yield Need(f"Low battery, {percent:.0f} %", "/visit" if station.setup.sensor.gives_level else "")
    if late := view.status.late.readings + view.status.late_at_unit.readings:
        yield Need(f"{late:,} late reading{'s' if late > 1 else ''}", "/approve")


def _is_of_battery(station: Station, alarm: Alarm) -> bool:
    rule = station.rule(alarm.name)
    return bool(rule and rule.measures == {"battery"})


def _of_alarm(station: Station, alarm: Alarm) -> tuple[str, str]:
    if _is_of_battery(station, alarm):
        return "Low battery", ""
    words = alarm_words(alarm, station)
    return (f"Alarm: {words}", "") if words == alarm.name else (words, _PAGES.get(alarm.name, ""))
