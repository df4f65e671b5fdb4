"""What a station's registers hold at the moment of a request."""

from collections.abc import Collection

from monitor.base.quality import LEFT_OUT_OF_ALARMS, SHOWN_FLAGS, Flag
from monitor.model.batch import batch_of
from monitor.model.rating_top import with_least_flows
from monitor.model.reading import Reading
from monitor.model.station import Station, StationKind
from monitor.outputs.modbus import registers
from monitor.outputs.modbus.poller import StationState
from monitor.outputs.modbus.registers import ALARM_BITS, ROLLOVER, Status, Values
from monitor.outputs.modbus.totals import StationTotals
from monitor.outputs.worker import FromMemory
from monitor.queries.status import is_ahead, is_stale


def values_of(
    state: StationState, trouble: Status, has_site_alarm: bool, from_memory: FromMemory, now_us: int
) -> Values:
    """By their names in the map; one that is not known is left out. `trouble` is the daemon's own, if it has any."""
    station = state.station
    is_readable = Status.STORE_UNREADABLE not in trouble
    status = trouble
    values: dict[str, float | None] = {"test_value": registers.TEST_VALUE}
    last = state.last if is_readable else None
    if is_readable:
        status |= _trouble_of(station, last, now_us)
    if last:
        values["age_s"] = int((now_us - last.time_us) / 1e6)
        if not status & ~(Status.ABOVE_RATING | Status.FLOW_UNKNOWN):
            values |= {"level_m": last.level_m, "head_m": last.head_m}
            if last.flags & SHOWN_FLAGS:
                status |= Status.FLAGGED
        if not status & ~Status.FLAGGED:
            status |= Status.GOOD
            values |= _flows(last)
    if station.kind is StationKind.FLOW or station.awaits_setup:
        if state.totals and is_readable:
            # While readings come as they should, the time since the last one is no gap.
            # But a held flow may run for hours before the next reading brings it into the totals.
            is_up_to_date = Status.GOOD in status and not (station.setup.sensor.holds and values["flow_ls"])
            end_us = min(state.totals.row.last_time_us or now_us, now_us) if is_up_to_date else now_us
            status |= _status_of_totals(state.totals, end_us)
            values |= _totals(state.totals, end_us)
        else:
            status |= Status.TOTALS_UNKNOWN | Status.TODAY_INCOMPLETE
    return {**values, "status": status, **_alarms(state, bool(trouble), has_site_alarm, from_memory)}


def _trouble_of(station: Station, last: Reading | None, now_us: int) -> Status:
    if last is None or is_stale(station, last, now_us) or is_ahead(station, last, now_us):
        return Status.STALE
    if last.flags & LEFT_OUT_OF_ALARMS:
        return Status.FAULT
    if station.kind is not StationKind.FLOW or last.flow_m3s is not None:
        return Status(0)
    least = with_least_flows({last.setup_id: station.setup}, batch_of([last]))
    return (
        Status.ABOVE_RATING | Status.FLOW_UNKNOWN if least["flags"][0] & int(Flag.LOWER_BOUND) else Status.FLOW_UNKNOWN
    )


def _litres(cubic_metres: float | None) -> float | None:
    return None if cubic_metres is None else 1000 * cubic_metres


def _flows(last: Reading) -> Values:
    return {
        "flow_ls": _litres(last.flow_m3s),
        "flow_uncertainty_ls": _litres(last.flow_uncertainty_m3s),
        "treated_ls": _litres(last.treated_m3s),
        "bypass_ls": _litres(last.bypass_m3s),
    }


def _unmeasured_s(start_us: int, end_us: int, covered_us: int) -> int:
    return max(round((end_us - start_us - covered_us) / 1e6), 0)


def _status_of_totals(totals: StationTotals, end_us: int) -> Status:
    sums = totals.today.sums
    status = Status.TODAY_FLAGGED if sums.flagged_s else Status(0)
    if totals.edits.is_unfinished:
        status |= Status.EDITING
    has_gap = _unmeasured_s(totals.today.start_us, end_us, sums.covered_us) > 0
    if has_gap or not sums.covered_us or sums.flags & Flag.LOWER_BOUND:
        status |= Status.TODAY_INCOMPLETE
    return status


def _totals(totals: StationTotals, end_us: int) -> Values:
    today = totals.today
    whole = totals.whole_record
    values = {
        "today_l": _litres(today.volume_m3),
        "today_uncertainty_l": _litres(today.uncertainty_m3),
        "today_treated_l": _litres(today.treated_m3),
        "today_bypass_l": _litres(today.bypass_m3),
        "today_m3": today.volume_m3,
        "today_unmeasured_s": _unmeasured_s(today.start_us, end_us, today.sums.covered_us),
        "total_unmeasured_s": _unmeasured_s(totals.first_us, end_us, whole.covered_us),
        "edits": totals.edits.times,
    }
    if whole.covered_us:
        values["total_l"] = round(1000 * whole.volume_m3) % ROLLOVER
        values["total_m3"] = round(whole.volume_m3) % ROLLOVER
    if whole.separator_s:
        values["total_treated_l"] = round(1000 * whole.treated_m3) % ROLLOVER
        values["total_bypass_l"] = round(1000 * whole.bypass_m3) % ROLLOVER
    return values


def _alarms(state: StationState, is_in_doubt: bool, has_site_alarm: bool, from_memory: FromMemory) -> Values:
    in_use = [rule.name for rule in state.station.rules]
    judged = {name: from_memory(state.station.name, name) for name in in_use}
    active = [name for name in in_use if (name in state.alarms if judged[name] is None else judged[name])]
    summary = {
        registers.SITE_ALARM_BIT: has_site_alarm,
        registers.ANY_ALARM_BIT: bool(active),
        registers.ALARMS_UNKNOWN_BIT: is_in_doubt,
    }
    built_in, own_low, own_high = _alarm_words(state, active)
    built_in_used, own_low_used, own_high_used = _alarm_words(state, in_use)
    return {
        "alarms": built_in | sum(1 << bit for bit, is_set in summary.items() if is_set),
        "own_alarms_low": own_low,
        "own_alarms_high": own_high,
        "alarms_in_use": built_in_used | sum(1 << bit for bit in summary),
        "own_alarms_low_in_use": own_low_used,
        "own_alarms_high_in_use": own_high_used,
    }


def _alarm_words(state: StationState, names: Collection[str]) -> tuple[int, int, int]:
    built_in = sum(1 << ALARM_BITS[name] for name in names if name in ALARM_BITS)
    own_high, own_low = divmod(sum(1 << state.own_bits[name] for name in names if name in state.own_bits), 2**16)
    return built_in, own_low, own_high
