"""What a station's latest reading says, in a word or two, and how much that matters."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from monitor.base.quality import LEFT_OUT_OF_ALARMS, Flag, Regime
from monitor.clock.times import MINUTE_US
from monitor.model.batch import SetupColumns, batch_of
from monitor.model.reading import Reading
from monitor.model.setup import Setup
from monitor.model.station import Station, StationKind
from monitor.rating.exceedance import exceedance
from monitor.store.alarms import Alarm


class Tone(IntEnum):
    """How much a condition matters, the worst first."""

    BAD = 0
    UNKNOWN = 1
    WARNING = 2
    GOOD = 3
    IDLE = 4


class Condition(NamedTuple):
    words: str
    tone: Tone


_SEVERITY_TONES = {"critical": Tone.BAD, "warning": Tone.WARNING}
_UNUSABLE = {
    Flag.SENSOR_FAULT: "Sensor fault",
    Flag.NO_BAROMETER: "No air pressure",
    Flag.INVALID: "Marked invalid",
    Flag.SPIKE: "False echo",
    Flag.FALSE_ECHO: "False echo",
}
_DOUBTFUL = {
    Flag.STUCK: "Sensor may be stuck",
    Flag.SUSPECT: "Level in doubt",
    Flag.UNCOMPENSATED: "No air temperature",
}


def is_stale(station: Station, last: Reading | None, now_us: int) -> bool:
    return last is None or now_us - last.time_us > station.stale_after_s * 1e6


def is_ahead(station: Station, last: Reading, now_us: int) -> bool:
    return last.time_us - now_us > max(station.setup.max_gap_us, MINUTE_US)


def condition(station: Station, last: Reading | None, now_us: int) -> Condition:
    """The station's state now. An old or faulty reading says nothing about the water, so it is never good news."""
    imported = station.source == "file"
    if last is None:
        return Condition("No readings yet", Tone.IDLE if imported else Tone.UNKNOWN)
    if is_stale(station, last, now_us):
        return Condition("Imported record", Tone.IDLE) if imported else Condition("No recent data", Tone.UNKNOWN)
    if is_ahead(station, last, now_us):
        return Condition("Clock ahead", Tone.UNKNOWN)
    if last.flags & LEFT_OUT_OF_ALARMS:
        return Condition(next(words for flag, words in _UNUSABLE.items() if last.flags & flag), Tone.UNKNOWN)
    found = _water_condition(station, last)
    for flag, words in _DOUBTFUL.items():
        if found.tone is Tone.GOOD and last.flags & flag.value:
            return Condition(words, Tone.WARNING)
    return found


def _water_condition(station: Station, last: Reading) -> Condition:
    setup = station.setup
    has_flow = station.kind is StationKind.FLOW
    if (last.bypass_m3s or 0) > 0 or _exceeds(setup, last, "bypass"):
        return Condition("Bypassing", Tone.BAD)
    if _exceeds(setup, last, "spill"):
        return Condition("Spilling", Tone.BAD)
    if last.regime == Regime.SURCHARGED:
        return Condition("Pipe full", Tone.BAD)
    if has_flow and last.flow_m3s is None:
        return Condition("Flow unknown", Tone.UNKNOWN)
    highest_m3s = (last.flow_m3s or 0.0) + (last.flow_uncertainty_m3s or 0.0)
    if separator := setup.separator:
        in_doubt = highest_m3s > (separator.nominal_flow_m3s if separator.weir == "inflow" else 0.0)
        return Condition("May be bypassing", Tone.WARNING) if in_doubt else Condition("Not bypassing", Tone.GOOD)
    if setup.overflow:
        return Condition("May be spilling", Tone.WARNING) if highest_m3s else Condition("Not spilling", Tone.GOOD)
    if not has_flow:
        return Condition("Recording", Tone.GOOD)
    return Condition("Flowing" if last.flow_m3s else "No flow", Tone.GOOD)


def _exceeds(setup: Setup, last: Reading, kind: str) -> bool:
    # Most stations of a fleet are under their thresholds, which is quick to see.
    if kind not in setup.thresholds or last.head_m is None or last.head_m <= setup.thresholds[kind].head_m:
        return False
    batch = batch_of([last])
    return bool(exceedance(kind, batch, SetupColumns({last.setup_id: setup}, batch)).exceeds[0])


def urgency(found: Condition, alarms: Sequence[Alarm]) -> tuple[int, int, int]:
    """A sort key: the worst stations first, and among equals those with an alarm that nobody has acknowledged."""
    tone = min([found.tone, *(_SEVERITY_TONES.get(alarm.severity, Tone.GOOD) for alarm in alarms)])
    return tone, -any(alarm.acknowledged_us is None for alarm in alarms), -len(alarms)
