"""What is published about a station."""

from monitor.config.site import Config
from monitor.periods import calendar
from monitor.rating.rollups import whole_quarters
from monitor.reports.archive import Archive, Status
from monitor.reports.condition import is_stale
from monitor.reports.records import READING_FIELDS, Record, reading_record, total_record
from monitor.times import now_us


def reading(config: Config, name: str, status: Status) -> Record:
    if status.last is None:
        return dict.fromkeys(READING_FIELDS) | {"flags": [], "other_raw": [], "stale": True}
    stale = is_stale(config, name, status.last, now_us())
    return reading_record(status.last, config.zone, status.other_raw) | {"stale": stale}


def totals(config: Config, name: str, archive: Archive) -> Record:
    today = calendar("day", config.zone)(now_us())
    extent = archive.extent(name)
    periods = today, whole_quarters(extent[0], extent[1] + 1) if extent else today
    records = (total_record(total, config.zone) for total in archive.totals(name, periods))
    return dict(zip(("today", "all"), records, strict=True))


def alarms(config: Config, name: str, status: Status) -> Record:
    return {rule.name: rule.name in status.alarms for rule in config.stations[name].rules}
