"""The words of a notice, for a phone's screen: the news first, and few lines."""

from datetime import tzinfo

import numpy as np
from sqlalchemy import Connection

from monitor.base.units import DisplayUnits, format_duration
from monitor.clock.times import now_us, to_datetime
from monitor.model.rules import Rule
from monitor.model.station import Station
from monitor.store import windows
from monitor.store.alarms import Alarm
from monitor.store.outbox import CLEARED, ESCALATED, RAISED, REMINDED, Notice

PREFIXES = {RAISED: "", REMINDED: "Reminder, ", ESCALATED: "Escalated "}
# It ends the detail of an alarm from a late batch.
CAME_LATE = "these readings came after newer ones, so check the sensor's clock, as the water may be high now"


def clock_time(time_us: int, zone: tzinfo) -> str:
    return f"{to_datetime(time_us, zone):%Y-%m-%d %H:%M %Z}"


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def title(news: str, *place: str | None) -> str:
    where = ", ".join(filter(None, place))
    return " ".join(f"{news} at {where}".split()) if where else news


def trial_notice(site: str, zone: tzinfo) -> Notice:
    body = f"Alarms will reach you this way.\nSent {clock_time(now_us(), zone)}."
    return Notice(title("Test of weirmon", site), body, "info", now_us())


def _place(alarm: Alarm, station: Station | None) -> str | None:
    return station.title if station else alarm.station


def raised(
    alarm: Alarm, station: Station | None, site: str, zone: tzinfo, kind: str, event_us: int, *remarks: str
) -> Notice:
    heading = title(f"{PREFIXES[kind]}{alarm.severity.upper()}: {alarm.name}", _place(alarm, station), site)
    lines = [sentence(alarm.detail), f"Raised {clock_time(alarm.raised_us, zone)}.", *remarks]
    return Notice(heading, "\n".join(lines), alarm.severity, event_us, alarm.id, None, kind, alarm.station, alarm.name)


def cleared(alarm: Alarm, station: Station | None, site: str, zone: tzinfo, why: str, figures: list[str]) -> Notice:
    end_us = alarm.cleared_us or alarm.raised_us
    lasted = format_duration((end_us - alarm.raised_us) / 1e6)
    lines = [sentence(why), f"Cleared {clock_time(end_us, zone)}, after {lasted}.", *map(sentence, figures)]
    what = title(alarm.name, _place(alarm, station))
    recap: str | None = f"{clock_time(alarm.raised_us, zone)}: {what}, {', '.join([lasted, *figures])}"
    if alarm.detail.endswith(CAME_LATE):
        # A summary would call it over. The record may have left its readings out, so the figures may be too low.
        recap = None
        lines = [*lines[:2], sentence(CAME_LATE)]
    heading = title(f"Cleared: {alarm.name}", _place(alarm, station), site)
    return Notice(heading, "\n".join(lines), "cleared", end_us, alarm.id, recap, CLEARED, alarm.station, alarm.name)


def figures(connection: Connection, alarm: Alarm, rule: Rule, units: DisplayUnits) -> list[str]:
    """The peak and the volume since its condition began to hold, if it was about the water."""
    if alarm.station_id is None or alarm.cleared_us is None or rule.is_of_the_sensor or rule.sees_faults:
        return []
    from_us = alarm.onset_us or alarm.raised_us
    level_m, flow_m3s, bypass_m3s, is_bound, is_undated = windows.peaks(
        connection, alarm.station_id, from_us, alarm.cleared_us
    )
    at_least = "at least " if is_bound else ""
    found = []
    if level_m is not None and (flow_m3s is None or rule.measures & {"level", "head", "rise"}):
        found.append(f"peak level {units.length(level_m)}")
    bypassed = bypass_m3s is not None and bool({rule.name, *rule.measures} & {"bypass", "bypass volume"})
    if (peak_m3s := bypass_m3s if bypassed else flow_m3s) is not None:
        times_us = np.array([[from_us], [alarm.cleared_us]])
        volume_m3 = float(windows.volumes(connection, alarm.station_id, bypassed, *times_us)[0])
        found.append(f"peak {'bypass' if bypassed else 'flow'} {at_least}{units.flow(peak_m3s, digits=3)}")
        volume = "unknown, as the readings came without times" if is_undated else at_least + units.volume(volume_m3)
        found.append(f"{'bypassed volume' if bypassed else 'volume'} {volume}")
    return found
