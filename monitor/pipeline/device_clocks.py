"""Dates the readings of a device whose clock has jumped or stopped, while this computer's can be believed.

A stamp that jumps ahead would open a gap and end every event. Stamps that step back would put a flood among earlier
readings, where it raises no alarm. Either way the device's own stamp is kept as the reading's original time.
"""

from collections.abc import Mapping
from typing import NamedTuple

from monitor.base.quality import Flag
from monitor.clock.times import EARLIEST_US, MINUTE_US, SECOND_US
from monitor.decoders.stamps import CLOCK_TOLERANCE_US
from monitor.model.sample import Sample
from monitor.pipeline.transaction import Transaction

_LEAST_STEP_US = MINUTE_US
_STOPPED_VALUES = 3
_LEAST_WATCH_US = 3 * SECOND_US  # Stamps in whole seconds show no pace in less.


class _Lag(NamedTuple):
    """How far a late reading's stamp was behind its arrival."""

    stamp_us: int
    arrival_us: int
    is_steady: bool = False  # A later reading was as far behind, so the device's clock is.

    @property
    def lag_us(self) -> int:
        return self.arrival_us - self.stamp_us


class _Repeats(NamedTuple):
    """The values that have come again with the station's latest stamp."""

    stamp_us: int
    raws: set[float]


class DeviceClocks:
    """Samples whose commit failed may be given again."""

    def __init__(self) -> None:
        self._lags: dict[str, _Lag] = {}
        self._repeats: dict[str, _Repeats] = {}

    def corrected(
        self, transaction: Transaction, samples: Mapping[str, list[Sample]], lead_us: int
    ) -> dict[str, list[Sample]]:
        """Each station's samples, in order of arrival. `lead_us` turns a time of arrival into a time of day."""
        return {name: self._of_station(transaction, name, own, lead_us) for name, own in samples.items()}

    def _of_station(self, transaction: Transaction, name: str, samples: list[Sample], lead_us: int) -> list[Sample]:
        evaluator = transaction.engine[name]
        max_gap_us = evaluator.station.setup.max_gap_us
        quiet_us = max_gap_us + round(evaluator.station.sends_every_s * 1e6)  # The longest between two messages.
        current_us = evaluator.state.judged_us  # The station's latest time that was not ahead.
        latest_us = EARLIEST_US
        kept: list[Sample] = []
        for sample in samples:
            now_us = sample.arrival_us + lead_us
            is_ours = sample.is_by_our_clock
            if not is_ours and sample.time_us - now_us > CLOCK_TOLERANCE_US:
                latest_us = max(latest_us, transaction.station(name).last_us)
                sample = _if_it_jumps(sample, now_us, latest_us, max_gap_us)
                if sample.is_by_our_clock and kept and kept[-1].is_by_our_clock:  # A batch has only one arrival.
                    arrival_us = max(sample.arrival_us, kept[-1].arrival_us + 1)
                    sample = sample._replace(time_us=arrival_us, arrival_us=arrival_us)
            elif not (is_ours or sample.retained or sample.is_history) and (
                sample.time_us <= current_us
                or name in self._lags
                or _LEAST_STEP_US <= now_us - sample.time_us <= quiet_us
            ):
                stamp_us = sample.time_us
                sample = self._if_behind(name, sample, now_us, current_us, quiet_us)
                if sample.time_us != stamp_us:
                    _move_history(kept, sample.arrival_us, _time_of_day_us(sample, lead_us) - stamp_us)
            time_us = _time_of_day_us(sample, lead_us)
            latest_us = max(latest_us, time_us)
            current_us = max(current_us, min(time_us, now_us))
            kept.append(sample)
        return kept

    def _if_behind(self, name: str, sample: Sample, now_us: int, current_us: int, quiet_us: int) -> Sample:
        """A clock that has stopped gives one stamp to ever new values. A repeat or a correction does not."""
        repeats = self._repeats.get(name)
        if repeats is None or repeats.stamp_us != sample.time_us:
            self._repeats.pop(name, None)
            if 0 <= sample.time_us - current_us <= CLOCK_TOLERANCE_US and now_us - current_us <= quiet_us:
                self._repeats[name] = _Repeats(sample.time_us, {sample.raw})
            return self._follow_lag(name, sample, now_us, current_us, quiet_us)
        if len(repeats.raws) < _STOPPED_VALUES:
            repeats.raws.add(sample.raw)
        if len(repeats.raws) < _STOPPED_VALUES or now_us - sample.time_us < _LEAST_STEP_US:
            return sample
        return _dated_by_arrival(sample, sample.queued)

    def _follow_lag(self, name: str, sample: Sample, now_us: int, current_us: int, quiet_us: int) -> Sample:
        """A backlog comes faster than time passes, or between current readings. A clock that is behind keeps pace."""
        stamp_us = sample.time_us
        lag = self._lags.pop(name, None)
        if lag and stamp_us > lag.stamp_us:
            watched_us = now_us - lag.arrival_us
            tolerance_us = min(SECOND_US + watched_us // 10, CLOCK_TOLERANCE_US, lag.lag_us // 2)
            waited_us = now_us - stamp_us - lag.lag_us
            keeps_pace = watched_us >= _LEAST_WATCH_US and abs(waited_us) <= tolerance_us
            follows_on = lag.is_steady and waited_us > 0 and stamp_us + lag.lag_us >= current_us
            if keeps_pace or follows_on:
                self._lags[name] = lag._replace(is_steady=True)
                flags = sample.flags | int(Flag.TIME_UNCERTAIN)
                return sample._replace(time_us=stamp_us + lag.lag_us, flags=flags, original_time_us=stamp_us)
            if not lag.is_steady and waited_us >= -tolerance_us and stamp_us <= current_us:  # It is too soon to tell.
                self._lags[name] = lag
                return sample
        # Only a station that was up to date shows that its clock was right before.
        if stamp_us < current_us - _LEAST_STEP_US and (lag or 0 <= now_us - current_us <= quiet_us):
            self._lags[name] = _Lag(stamp_us, now_us)
        return sample


def _time_of_day_us(sample: Sample, lead_us: int) -> int:
    return sample.time_us + lead_us if sample.is_by_our_clock else sample.time_us


def _move_history(earlier: list[Sample], arrival_us: int, lag_us: int) -> None:
    """A message's newest reading was moved by its clock's lag. So are the others, which end the list."""
    for index in reversed(range(len(earlier))):
        sample = earlier[index]
        if not sample.is_history or sample.arrival_us != arrival_us:
            return
        flags = sample.flags | int(Flag.TIME_UNCERTAIN)
        earlier[index] = sample._replace(time_us=sample.time_us + lag_us, flags=flags, original_time_us=sample.time_us)


def _if_it_jumps(sample: Sample, now_us: int, latest_us: int, max_gap_us: int) -> Sample:
    """For a stamp that is ahead of our clock. `latest_us` is the station's latest so far."""
    if latest_us == EARLIEST_US:
        return sample
    if min(sample.time_us - now_us, abs(sample.time_us - latest_us)) > max_gap_us:
        return _dated_by_arrival(sample, sample.queued or sample.retained or now_us - latest_us > max_gap_us)
    # A smaller jump may be a change of zone, so the stamp stays. Alone, it must not be bridged to.
    if latest_us <= now_us + CLOCK_TOLERANCE_US < sample.time_us - CLOCK_TOLERANCE_US:
        return sample._replace(flags=sample.flags | int(Flag.TIME_UNCERTAIN | Flag.SPACING_UNKNOWN))
    return sample


def _dated_by_arrival(sample: Sample, may_have_waited: bool) -> Sample:
    may_have_waited |= sample.is_history
    flags = sample.flags | int(Flag.TIME_UNCERTAIN) | (int(Flag.SPACING_UNKNOWN) if may_have_waited else 0)
    return sample._replace(time_us=sample.arrival_us, flags=flags, original_time_us=sample.time_us)
