"""A report's figures, setups and corrections in words, for the terminal and the page alike."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

from monitor.base.units import DisplayUnits, format_duration, significant
from monitor.clock.times import EARLIEST_US, LATEST_US, local_time
from monitor.model.setup import Setup, Timeline
from monitor.queries.records import Record
from monitor.store.corrections import Correction

TITLES = {
    "separator": "Separator bypass report",
    "edm": "Event duration monitoring report",
    "dmr": "Discharge monitoring report: flow",
    "overflow-days": "Overflow days",
}
METHODS = {
    "separator": "A bypass counts in the period in which it starts; time and volume are cut at the period's ends.",
    "edm": "The 12/24 count's grid runs on across the period's ends. A gap is unknown, never dry.",
    "dmr": "A daily value is the volume measured in a calendar day. C means no discharge, and D that data are missing.",
    "overflow-days": "A calendar day counts once if it holds any overflow.",
}


class Listing(NamedTuple):
    headings: Sequence[str]
    rows: list[Sequence[str]]
    numeric: Sequence[str] = ()


def percent(share: float | None) -> str:
    """Never rounded up to a threshold or to 100 % that it does not reach."""
    if share and share < 0.001:
        return "< 0.1 %"
    return "-" if share is None else f"{int(share * 1000 + 1e-6) / 10:.1f} %"


def figures(report: Record, units: DisplayUnits) -> Iterator[tuple[str, str]]:
    kind = report["kind"]
    if kind == "separator":
        yield "Bypasses", str(report["bypass_count"])
        yield "Time bypassing", f"{report['bypass_hours']:.2f} h"
        yield "Volume bypassed", units.volume(report["bypass_m3"])
        yield "Volume treated", units.volume(report["treated_m3"])
        yield "Share of inflow treated", percent(report["treated_percent"] and report["treated_percent"] / 100)
    elif kind == "edm":
        yield "Spills (12/24 count)", str(report["spill_count"])
        yield "Time spilling", f"{report['spill_hours']:.2f} h ({report['spill_duration']})"
        yield (
            "Monitor operational",
            percent(report["coverage"]) + "; under 90 % needs a reason" * report["reason_required"],
        )
    elif kind == "overflow-days":
        yield "Days with overflow", str(report["overflow_days"])
        yield "Time overflowing", f"{report['overflow_hours']:.2f} h"
        yield "Volume overflowed", units.volume(report["overflow_m3"])
    else:
        yield "A day counts from", f"{percent(report['min_day_coverage'])} measured"
        yield (
            "Days without discharge",
            "left out of the average" if report["dry_days_excluded"] else "count in the average",
        )
    if kind != "edm":
        yield "Period measured", percent(report["coverage"])
    if report["flow_coverage"] < report["coverage"] - 1e-9:
        yield "Flow known for", f"{percent(report['flow_coverage'])} of the period; volumes leave out the rest"
    yield "Volume over the structure (95 %)", units.volume(report["volume_m3"], report["volume_uncertainty_m3"])
    yield "Peak flow", units.flow(report["peak_m3s"])
    shares = [percent(report[name]) for name in ("flagged_share", "flagged_volume_share")]
    yield "Flagged", "{} of the time measured, {} of the volume".format(*shares)
    if report["surcharged_hours"]:
        yield "Pipe full", f"{report['surcharged_hours']:.2f} h, in which the flow is only an estimate"


def _minute(iso: str) -> str:
    return iso[:16].replace("T", " ")


def details(report: Record, units: DisplayUnits) -> Listing:
    """The months of a DMR, or else the events."""
    if report["kind"] == "dmr":
        headings: tuple[str, ...] = (
            "Month",
            "Average (MGD)",
            "Maximum (MGD)",
            "Average (m3/d)",
            "Maximum (m3/d)",
            "Days measured",
        )
        names = [f"{figure}_{unit}" for unit in ("mgd", "m3d") for figure in ("monthly_average", "daily_maximum")]
        rows: list[Sequence[str]] = [
            (
                month["month"],
                *(month["no_data_code"] or significant(month[name]) for name in names),
                f"{month['days_measured']} of {month['days_measured'] + month['days_unmeasured']}",
            )
            for month in report["months"]
        ]
        return Listing(headings, rows, headings[1:])
    headings = ("Start", "Duration", "Peak", "Volume")
    rows = [
        (
            _minute(event["start"]),
            format_duration(event["duration_s"]) if event["end"] else "still open",
            units.flow(event["peak_m3s"]),
            units.volume(event["volume_m3"]),
        )
        for event in report["events"]
    ]
    return Listing(headings, rows, headings[1:])


def gaps(report: Record) -> Listing:
    rows = [(_minute(gap["start"]), _minute(gap["end"]), format_duration(gap["duration_s"])) for gap in report["gaps"]]
    return Listing(("From", "To", "Duration"), list(rows), ("Duration",))


def period(from_us: int, to_us: int, zone: tzinfo) -> str:
    start = "the start" if from_us == EARLIEST_US else local_time(from_us, zone).removesuffix(":00")
    return f"from {start} " + ("on" if to_us == LATEST_US else f"to {local_time(to_us, zone).removesuffix(':00')}")


def setting(name: str, value: Any, units: DisplayUnits) -> tuple[str, str]:
    """A stored setting under its key in the configuration, with its unit."""
    shown: dict[str, Callable[[float], str]] = {
        "_m": units.length,
        "_m3s": units.flow,
        "_s": format_duration,
        "_deg": "{:g} deg".format,
    }
    for suffix, show in shown.items():
        if name.endswith(suffix):
            name, value = name.removesuffix(suffix), show(value) if isinstance(value, float) else value
            break
    if isinstance(value, float) and name.endswith(("uncertainty", "share", ".slope")):
        return name, f"{100 * value:g} %"
    if name == "structure.segments" and value:
        laws = (
            f"Q = {factor:.6g} (H {-offset_m:+zg})^{exponent:g}"
            + (f" from H = {from_m:g}" if from_m is not None else "")
            for factor, exponent, offset_m, from_m in value
        )
        return "structure.law", f"{', '.join(laws)} (in m and m3/s)"
    if isinstance(value, list) and len(value) > 8:
        return name, f"{len(value)} rows, from {value[0]} to {value[-1]} in SI"
    return name, "not set" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def settings(setup: Setup, units: DisplayUnits) -> list[str]:
    """Those that are set."""
    used = {name: value for name, value in setup.settings().items() if value and not name.startswith("sensor.limits.")}
    return [" = ".join(setting(name, value, units)) for name, value in used.items()]


def changes(earlier: Iterable[Setup], later: Setup, units: DisplayUnits) -> list[str]:
    new = later.settings()
    found: dict[str, None] = {}
    for setup in earlier:
        old = setup.settings()
        for name in {**old, **new}:
            if old.get(name) != new.get(name) and not name.startswith("sensor.limits.up_to"):
                (key, before), (_, after) = setting(name, old.get(name), units), setting(name, new.get(name), units)
                found[f"{key}: {before} → {after}" if before != after else f"{key}: changed"] = None
    return list(found)


def what_changed(correction: Correction, timeline: Timeline, units: DisplayUnits) -> list[str]:
    if correction.setup_id is None:
        return ["marked invalid"]
    earlier = [timeline.by_id[setup_id] for setup_id in dict.fromkeys(run[2] for run in correction.earlier_setups)]
    return changes(earlier, timeline.by_id[correction.setup_id], units) or ["re-rated"]


def corrections(made: Iterable[Correction], timeline: Timeline, units: DisplayUnits, zone: tzinfo) -> Listing:
    rows: list[Sequence[str]] = []
    for each in made:
        state = (
            "undone"
            if each.undone_us
            else f"{units.volume(each.volume_before_m3)} → {units.volume(each.volume_after_m3)}"
        )
        rows.append(
            (
                str(each.id),
                local_time(each.created_us, zone)[:16],
                period(each.from_us, each.to_us, zone),
                "; ".join(what_changed(each, timeline, units)),
                "UNFINISHED" if each.next_us is not None else state,
                each.note,
            )
        )
    return Listing(("No.", "Made", "Period", "Change", "Volume", "Why"), rows, ("No.",))
