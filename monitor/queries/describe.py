"""Periods, setups and corrections in words, for the terminal and the pages alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from datetime import tzinfo
from typing import TYPE_CHECKING, Any, NamedTuple

from monitor.base.units import DisplayUnits, digits_for, format_duration
from monitor.clock.times import EARLIEST_US, LATEST_US, local_instants, local_minute, local_time, to_datetime

if TYPE_CHECKING:  # `weirmon --help` loads this module.
    from monitor.clock.periods import Span
    from monitor.config.site import Config
    from monitor.model.reading import Reading
    from monitor.model.setup import Setup
    from monitor.model.shifts import Shift
    from monitor.model.summaries import Interval, Total
    from monitor.model.timeline import Timeline
    from monitor.queries.records import Record
    from monitor.store.corrections import Correction

# How much of a local time names the hour, day, month or year that it starts.
_LABEL_LENGTHS = {"hour": 16, "day": 10, "month": 7, "year": 4}
MARKS = {"invalid": "marked invalid", "accept": "quality tests overruled"}


class Listing(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[str] = ()  # The headings of the columns that are set to the right.


def percent(share: float | None) -> str:
    """A share in percent, rounded down so that it never shows a threshold that it does not reach."""
    if share and share < 0.001:
        return "< 0.1 %"
    return "-" if share is None else f"{int(share * 1000 + 1e-6) / 10:.1f} %"


def bounded(figure: str, flags: Sequence[str]) -> str:
    """The peak or the volume of an event or a total, marked if the truth may be more."""
    return f"≥ {figure}" if "lower-bound" in flags and figure != "-" else figure


def period_label(start_us: int, by: str, zone: tzinfo) -> str:
    return local_time(start_us, zone)[: _LABEL_LENGTHS[by]]


def moment(time_us: int, zone: tzinfo) -> str:
    """In the hour that repeats in autumn, it says which of the two is meant."""
    text = local_time(time_us, zone).removesuffix(":00")
    instants = local_instants(to_datetime(time_us, zone).replace(tzinfo=None), zone)
    if len(instants) == 1:
        return text
    return f"{text} ({'before' if time_us == min(instants) else 'after'} the clocks went back)"


def period(from_us: int, to_us: int, zone: tzinfo) -> str:
    start = "the start" if from_us == EARLIEST_US else moment(from_us, zone)
    return f"from {start} " + ("on" if to_us == LATEST_US else f"to {moment(to_us, zone)}")


def event_figures(event: Record, units: DisplayUnits, digits: int) -> tuple[str, str, str, str]:
    """Its duration, peak, volume and flags."""
    return (
        format_duration(event["duration_s"]) if event["end"] else "still open",
        bounded(units.flow(event["peak_m3s"], digits=digits), event["flags"]),
        bounded(units.volume(event["volume_m3"], digits=digits), event["flags"]),
        ", ".join(event["flags"]),
    )


def digits_of(total: Total | None) -> int:
    """For the peaks and events of a total's period, which have no interval of their own. None beats the rating."""
    return min(digits_for(total.error_parts.rating, total.volume_m3), 3) if total else 3


def digits_in(report: Record) -> int:
    """The same, from a report."""
    return min(digits_for(report["budget"] and report["budget"]["rating_m3"], report["volume_m3"]), 3)


def _interval(interval: Interval | None, units: DisplayUnits) -> str:
    return units.volume_between(interval.value_m3, interval.low_m3, interval.high_m3) if interval else "-"


def volume(total: Total, units: DisplayUnits) -> str:
    return bounded(_interval(total.volume, units), total.flags)


def bypassed(total: Total, units: DisplayUnits) -> str:
    return bounded(_interval(total.bypass, units), total.flags)


def treated(total: Total, units: DisplayUnits) -> str:
    return _interval(total.treated, units)


def interval_in(record: Record, name: str, units: DisplayUnits) -> str:
    """The `volume`, `bypass` or `treated` of a report, with its bounds."""
    return units.volume_between(*(record[f"{name}{part}_m3"] for part in ("", "_low", "_high")))


def peak(total: Total, units: DisplayUnits) -> str:
    return bounded(units.flow(total.peak_m3s, digits=digits_of(total)), total.flags)


def split(reading: Reading, units: DisplayUnits) -> tuple[str, str]:
    """A reading's treated and bypassed flow."""
    digits = digits_for(reading.flow_uncertainty_m3s, reading.flow_m3s)
    return units.flow(reading.treated_m3s, digits=digits), units.flow(reading.bypass_m3s, digits=digits)


def minute(iso: str) -> str:
    """A record's ISO time as it is shown: to the minute, without the offset."""
    return iso[:16].replace("T", " ")


def late(record: Record) -> str:
    """The readings that wait, from their `late_record`."""
    first, last = (minute(record[name]) for name in ("first", "last"))
    count = f"{record['readings']:,} late or changed reading(s) from {first} to {last}"
    serious = f"; {record['exceeding']:,} of them show a spill, a bypass or a full pipe" if record["exceeding"] else ""
    return f"{count} wait until the approved period is reopened{serious}"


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
            name = name.removesuffix(suffix)
            value = show(value) if isinstance(value, float) else value
            break
    if name in ("sensor.uncorrected_air_c", "sensor.model_air_c"):
        return "sensor.corrects_temperature", "not set" if value is None else f"false, as for air of {value:g} °C"
    if name.endswith("_c"):
        ends = value if isinstance(value, list) else [value]
        return name.removesuffix("_c"), "not set" if value is None else " to ".join(f"{each:g} °C" for each in ends)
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
    if isinstance(value, bool):
        return name, str(value).lower()
    return name, "not set" if value is None else str(value)


def settings(setup: Setup, units: DisplayUnits) -> list[tuple[str, str]]:
    """The key and the value of each setting that is set."""
    return [
        setting(name, value, units)
        for name, value in setup.settings().items()
        if (value or (value == 0 and name.endswith("_c"))) and not name.startswith("sensor.limits.")
    ]


def changes(earlier: Iterable[Setup], later: Setup, units: DisplayUnits) -> list[str]:
    new = later.settings()
    found = []
    for setup in earlier:
        old = setup.settings()
        for name in old | new:
            if old.get(name) != new.get(name) and not name.startswith("sensor.limits.up_to"):
                key, before = setting(name, old.get(name), units)
                _, after = setting(name, new.get(name), units)
                found.append(f"{key}: {before} → {after}" if before != after else f"{key}: changed")
    return list(dict.fromkeys(found))


def signed(metres: float | None, units: DisplayUnits) -> str:
    text = units.length(metres)
    return f"+{text}" if metres is not None and float(text.split()[0]) > 0 else text


def shifted(shift: Shift, units: DisplayUnits) -> str:
    how = "drifts" if shift.is_drift else "steps"
    after = "" if shift.after_us is None else f", and to {signed(shift.offset_after_m, units)} after cleaning"
    return f"level offset {how} to {signed(shift.offset_m, units)}{after}"


def changes_of_each(pairs: Iterable[tuple[Setup, Setup]], units: DisplayUnits) -> list[str]:
    """From each earlier setup to its own later one."""
    return list(dict.fromkeys(change for earlier, later in pairs for change in changes([earlier], later, units)))


def lost_by_rerating(pairs: Sequence[tuple[Setup, Setup]], units: DisplayUnits) -> list[str]:
    """What a re-rating from each earlier setup to its later one would overwrite, perhaps by mistake."""
    remedy = "to change less, use --only, as in `--only structure`, or a shorter period"
    for earlier, later in pairs:
        if earlier.sensor.measures != later.sensor.measures:
            kinds = f"measured {earlier.sensor.measures}, and are taken as {later.sensor.measures}"
            return [f"some of these readings are of a sensor that {kinds}; {remedy}"]
    before_m = dict.fromkeys(earlier.sensor.height_m for earlier, _ in pairs)
    after_m = {later.sensor.height_m for _, later in pairs}
    if len(after_m) < len(before_m):
        zeros = f"{len(before_m)} zeros (sensor.height {', '.join(map(units.length, before_m))})"
        return [f"this period has {zeros}, and {units.length(min(after_m))} is laid over all of it; {remedy}"]
    return []


def _meets_another_zero(correction: Correction, timeline: Timeline) -> bool:
    assert correction.setup_id is not None
    zero = timeline.by_id[correction.setup_id].sensor.zero
    return any(dated.setup.sensor.zero != zero for dated in timeline.periods(*correction.span))


def offsets_dropped(pairs: Sequence[tuple[Setup, Setup]], span: Span, units: DisplayUnits) -> list[str]:
    """A visit's correction belongs to one zero, so a re-rating under another drops it."""
    dropped = [old.offsets for old, new in pairs if old.offsets and old.sensor.zero != new.sensor.zero]
    if not (largest_m := max((offsets.largest_m(*span) for offsets in dropped), key=abs, default=0.0)):
        return []
    return [
        f"visits have corrected these levels by up to {signed(largest_m, units)}, and under the new zero that "
        "no longer applies; correct them again afterwards, or keep the zero with `--only structure`"
    ]


def followers(config: Config, name: str) -> list[str]:
    """A warning, if other stations take their tailwater, air pressure or temperature from this one."""
    names = [other for other, section in config.stations.items() if name in section.setup.companions]
    if not names:
        return []
    listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
    return [f"this also changes the readings of {listed}, whose volumes and spills are not shown here"]


def what_changed(correction: Correction, timeline: Timeline, units: DisplayUnits) -> list[str]:
    if correction.shift:
        replaced = ["not applied under the new zero"] if _meets_another_zero(correction, timeline) else []
        return [shifted(correction.shift, units), *replaced]
    if correction.setup_id is None:
        return [MARKS[correction.kind]]
    if correction.replacements:
        pairs = [(timeline.by_id[old_id], timeline.by_id[new_id]) for old_id, new_id in correction.replacements]
        return changes_of_each(pairs, units) or ["re-rated"]
    setup_ids = dict.fromkeys(setup_id for _, _, setup_id in correction.earlier_setups)
    earlier = [timeline.by_id[setup_id] for setup_id in setup_ids]
    return changes(earlier, timeline.by_id[correction.setup_id], units) or ["re-rated"]


def corrections(made: Iterable[Correction], timeline: Timeline, units: DisplayUnits, zone: tzinfo) -> Listing:
    rows = [
        (
            str(each.id),
            local_minute(each.created_us, zone),
            period(each.from_us, each.to_us, zone),
            "; ".join(what_changed(each, timeline, units)),
            _effect(each, units),
            each.note,
        )
        for each in made
    ]
    return Listing(("No.", "Made", "Period", "Change", "Volume", "Why"), rows, ("No.",))


def _effect(correction: Correction, units: DisplayUnits) -> str:
    if correction.next_us is not None:
        return "UNFINISHED"
    if correction.undone_us:
        return "undone"
    return f"{units.volume(correction.volume_before_m3)} → {units.volume(correction.volume_after_m3)}"
