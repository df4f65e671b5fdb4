"""Readings, events, totals and alarms as the JSON objects of the public contract."""

from collections.abc import Sequence
from datetime import UTC, tzinfo
from typing import TYPE_CHECKING, Any

from monitor.base.quality import flag_names, regime_name
from monitor.clock.times import EARLIEST_US, LATEST_US, to_iso
from monitor.model.fields import FIELDS, LATER_FIELDS, Role
from monitor.model.reading import Reading
from monitor.model.summaries import Event, Total

if TYPE_CHECKING:  # `weirmon rate` has no use for SQLAlchemy.
    from collections.abc import Iterable

    from monitor.queries.forwarding import Progress
    from monitor.queries.reader import Status
    from monitor.store.alarms import Alarm
    from monitor.store.corrections import Correction
    from monitor.store.late import LateCount
    from monitor.store.stations import Problem

Record = dict[str, Any]

# An export's columns keep their places, so every field but the first release's results goes after `other_raw`.
_PUBLIC = [field for field in FIELDS if field.is_public]
_PLAIN_FIELDS = ("raw", *(field.name for field in _PUBLIC if field.role is Role.RESULT and field not in LATER_FIELDS))
_EXTRA_FIELDS = tuple(field.name for field in _PUBLIC if field.name not in _PLAIN_FIELDS)
READING_FIELDS: tuple[str, ...] = ("time", *_PLAIN_FIELDS, "regime", "flags", "unit", "other_raw", *_EXTRA_FIELDS)


def _time(time_us: int | None, zone: tzinfo | None) -> str | None:
    return None if time_us is None or time_us in (EARLIEST_US, LATEST_US) or zone is None else to_iso(time_us, zone)


def reading_record(reading: Reading, zone: tzinfo | None, other_raw: Sequence[float | None] = ()) -> Record:
    """Without a zone the record has no time, as for a head that `weirmon rate` was given."""
    return {
        "time": _time(reading.time_us, zone),
        **{name: getattr(reading, name) for name in _PLAIN_FIELDS},
        "regime": regime_name(reading.regime),
        "flags": list(flag_names(reading.flags)),
        "unit": reading.unit,
        "other_raw": list(other_raw),
        **{name: getattr(reading, name) for name in _EXTRA_FIELDS},
    }


def event_record(event: Event, zone: tzinfo) -> Record:
    return {
        "kind": event.kind,
        "start": _time(event.start_us, zone),
        "end": _time(event.end_us, zone),
        "duration_s": None if event.end_us is None else (event.end_us - event.start_us) / 1e6,
        "peak_m3s": event.peak_m3s,
        "volume_m3": event.volume_m3,
        "flags": list(flag_names(event.flags)),
    }


def alarm_record(alarm: "Alarm", zone: tzinfo) -> Record:
    return {
        "station": alarm.station,
        "name": alarm.name,
        "raised": _time(alarm.raised_us, zone),
        "cleared": _time(alarm.cleared_us, zone),
        "acknowledged": _time(alarm.acknowledged_us, zone),
        "detail": alarm.detail,
        "severity": alarm.severity,
        "note": alarm.note,
        "acknowledged_by": alarm.acknowledged_by,
    }


def late_record(late: "LateCount", zone: tzinfo) -> Record:
    times = {"first": _time(late.first_us, zone), "last": _time(late.last_us, zone)}
    return {"readings": late.readings, "exceeding": late.exceeding, **times}


def status_record(status: "Status", zone: tzinfo) -> Record:
    return {
        "readings": status.readings,
        "last": reading_record(status.last, zone, status.other_raw) if status.last else None,
        "alarms": list(status.alarms),
        "shelved": {name or "*": _time(until_us, zone) for name, until_us in status.shelves},
        "problems": _problems_record(status.problems, zone),
        "approved_to": _time(status.approved_us, zone),
        "late": late_record(status.late, zone),
        "late_at_unit": late_record(status.late_at_unit, zone),
    }


def _problems_record(problems: "Iterable[Problem]", zone: tzinfo) -> Record:
    return {
        each.kind: {"count": each.occurrences, "last": _time(each.last_time_us, zone), "reason": each.last_reason}
        for each in problems
    }


def site_record(
    statuses: "dict[str, Status]",
    alarms: list[str],
    waiting: dict[str, int],
    forwarding: "dict[str, Progress]",
    problems: "Iterable[Problem]",
    zone: tzinfo,
) -> Record:
    stations = {name: status_record(status, zone) for name, status in statuses.items()}
    for name, progress in forwarding.items():
        stations[name]["forwarding"] = {
            "unit": progress.unit,
            "waiting": progress.waiting,
            "complete_to": _time(progress.through_us, zone),
            "as_of": _time(progress.as_of_us, zone),
            "trouble": progress.trouble,
        }
    return {
        "stations": stations,
        "site_alarms": alarms,
        "notices_waiting": waiting,
        "site_problems": _problems_record(problems, zone),
    }


def total_record(total: Total, zone: tzinfo) -> Record:
    return {
        "start": _time(total.start_us, zone),
        "end": _time(total.end_us, zone),
        "volume_m3": total.volume_m3,
        "volume_uncertainty_m3": total.uncertainty_m3,
        "treated_m3": total.treated_m3,
        "bypass_m3": total.bypass_m3,
        "min_m3s": total.min_m3s,
        "mean_m3s": total.mean(total.volume_m3),
        "peak_m3s": total.peak_m3s,
        "coverage": total.coverage,
        "flagged_share": total.flagged_share,
        "flagged_volume_share": total.flagged_volume_share,
        "surcharged_s": total.sums.surcharged_s,
        "flags": list(total.flags),
        **interval_fields(total),
    }


def interval_fields(total: Total) -> Record:
    """The bounds and the uncertainty of a total's volume, and of its bypassed and treated parts."""
    fields: Record = {}
    for name, interval in (("volume", total.volume), ("bypass", total.bypass), ("treated", total.treated)):
        fields[f"{name}_low_m3"] = interval.low_m3 if interval else None
        fields[f"{name}_high_m3"] = interval.high_m3 if interval else None
        fields[f"{name}_uncertainty_m3"] = interval.uncertainty_m3 if interval else None
    return fields


def step_record(total: Total, zone: tzinfo) -> Record:
    """The means over one step, under a reading's names."""
    return {
        "time": _time(total.start_us, zone),
        "level_m": total.sums.level_m_s / total.sums.level_s if total.sums.level_s else None,
        "flow_m3s": total.mean(total.volume_m3),
        "flow_uncertainty_m3s": total.mean(total.uncertainty_m3),
        "treated_m3s": total.mean(total.treated_m3),
        "bypass_m3s": total.mean(total.bypass_m3),
        "min_m3s": total.min_m3s,
        "peak_m3s": total.peak_m3s,
        "coverage": total.coverage,
        "flags": list(total.flags),
    }


EVENT_FIELDS = tuple(event_record(Event("", 0, None, None, None), UTC))
TOTAL_FIELDS = tuple(total_record(Total.of((0, 1), []), UTC))
STEP_FIELDS = tuple(step_record(Total.of((0, 1), []), UTC))


def correction_record(correction: "Correction", changes: list[str], zone: tzinfo) -> Record:
    return {
        "number": correction.id,
        "kind": correction.kind,
        "start": _time(correction.from_us, zone),
        "end": _time(correction.to_us, zone),
        "made": _time(correction.created_us, zone),
        "undone": _time(correction.undone_us, zone),
        "finished": correction.next_us is None,
        "changes": changes,
        "note": correction.note,
        "volume_before_m3": correction.volume_before_m3,
        "volume_after_m3": correction.volume_after_m3,
    }
