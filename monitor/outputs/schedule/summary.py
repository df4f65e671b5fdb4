"""The daily or weekly summary, which is also a sign of life."""

from collections import Counter
from datetime import date, timedelta

from monitor.alerting import messages
from monitor.base.units import DisplayUnits
from monitor.clock.periods import midnight_us
from monitor.config.site import Config
from monitor.model.summaries import Total
from monitor.queries import describe
from monitor.queries.reader import SiteReader
from monitor.store.outbox import Notice

_MAX_STATIONS = 20


def summary(config: Config, reader: SiteReader, days: int, today: date, time_us: int) -> Notice:
    """A notice about the whole days before `today`. Stations with active alarms come first."""
    first_day = today - timedelta(days)
    from_us = midnight_us(first_day, config.zone)
    to_us = midnight_us(today, config.zone)
    raised = Counter(alarm.station for alarm in reader.alarms(from_us, to_us) if alarm.raised_us >= from_us)
    statuses = reader.status()
    names = sorted(statuses, key=lambda name: (not statuses[name].alarms, -raised[name]))

    lines = [f"{first_day}" if days == 1 else f"{first_day} to {today - timedelta(1)}"]
    for name in names[:_MAX_STATIONS]:
        (total,) = reader.totals(name, [(from_us, to_us)])
        line = f"{name}: {_describe(total, reader.station(name).units)}, {raised[name] or 'no'} alarm(s)."
        if statuses[name].alarms:
            line += f" ACTIVE NOW: {', '.join(statuses[name].alarms)}."
        lines.append(line)
    if len(names) > _MAX_STATIONS:
        lines.append(f"And {len(names) - _MAX_STATIONS} more stations.")
    site_alarms, _ = reader.site_troubles()
    if site_alarms:
        lines.append(f"ACTIVE NOW at the site: {', '.join(site_alarms)}.")
    heading = messages.title("Daily summary" if days == 1 else "Weekly summary", config.site.name)
    return Notice(heading, "\n".join(lines), "info", time_us)


def _describe(total: Total, units: DisplayUnits) -> str:
    parts = ["no flow measured"]
    if total.volume_m3 is not None and total.coverage:
        parts = [
            describe.volume(total, units),
            f"{int(100 * total.coverage + 1e-6)} % measured",
            f"peak {describe.peak(total, units)}",
        ]
    if total.bypass_m3:
        parts.append(f"{describe.bypassed(total, units)} bypassed")
    return ", ".join(parts)
