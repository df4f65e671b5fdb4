"""The daily or weekly summary, which is also a sign of life."""

from collections import Counter
from datetime import timedelta

from monitor.alerting import messages
from monitor.clock.periods import midnight_us
from monitor.clock.times import to_datetime
from monitor.config.site import Config
from monitor.queries.reader import SiteReader
from monitor.store.outbox import Notice

_MAX_STATIONS = 20


def summary(config: Config, reader: SiteReader, days: int, time_us: int) -> Notice:
    """Of the whole days before `time_us`, when it was due. Stations with active alarms come first."""
    today = to_datetime(time_us, config.zone).date()
    first, last = today - timedelta(days), today - timedelta(1)
    span = midnight_us(first, config.zone), midnight_us(today, config.zone)
    raised = Counter(alarm.station for alarm in reader.alarms(*span) if alarm.raised_us >= span[0])
    statuses, (site_alarms, _) = reader.status(), reader.site_troubles()
    names = sorted(statuses, key=lambda name: (not statuses[name].alarms, -raised[name]))
    lines = [f"{first}" if days == 1 else f"{first} to {last}"]
    for name in names[:_MAX_STATIONS]:
        (total,), units, active = reader.totals(name, [span]), config.units(name), statuses[name].alarms
        parts = ["no flow measured"]
        if total.volume_m3 is not None and total.coverage:
            parts = [
                units.volume(total.volume_m3, total.uncertainty_m3),
                f"{int(100 * total.coverage + 1e-6)} % measured",
            ]
            parts.append(f"peak {units.flow(total.peak_m3s, digits=3)}")
        parts += [f"{units.volume(total.bypass_m3)} bypassed"] * bool(total.bypass_m3)
        parts.append(f"{raised[name] or 'no'} alarm(s)")
        lines.append(f"{name}: {', '.join(parts)}." + f" ACTIVE NOW: {', '.join(active)}." * bool(active))
    lines += [f"And {len(names) - _MAX_STATIONS} more stations."] * (len(names) > _MAX_STATIONS)
    lines += [f"ACTIVE NOW at the site: {', '.join(site_alarms)}."] * bool(site_alarms)
    heading = messages.title("Daily summary" if days == 1 else "Weekly summary", config.site.name)
    return Notice(heading, "\n".join(lines), "info", time_us)
