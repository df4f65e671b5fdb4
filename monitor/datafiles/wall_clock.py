"""Turn the times on a logger's clock into instants."""

from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Integers
from monitor.clock.times import DAY_US, MINUTE_US, DateOrder
from monitor.datafiles.source import Source
from monitor.datafiles.spool import Spool
from monitor.notation.stamps import NO_OFFSET, ORDERS
from monitor.notation.zones import fixed_zone

_MICROSECOND = timedelta(microseconds=1)
_MAX_ROWS_IN_REPEATED_HOUR = 500_000


class _RepeatedHour(NamedTuple):
    """A run of rows whose times the clock shows twice, `shift_us` apart."""

    begin: int
    end: int
    shift_us: int


def wall_time(wall_us: int) -> datetime:
    return datetime(1970, 1, 1) + int(wall_us) * _MICROSECOND  # noqa: DTZ001


def offsets_us(walls_us: Integers, zone: tzinfo) -> Integers:
    """Each wall time's offset by the rules before and after a change of the clocks, in two columns."""

    def both(wall_us: int) -> list[int]:
        moments = (wall_time(wall_us).replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        return [(moment.utcoffset() or timedelta()) // _MICROSECOND for moment in moments]

    days, day_of_row = np.unique(walls_us // DAY_US, return_inverse=True)
    at_both_ends = [both(day * DAY_US) + both((day + 1) * DAY_US - 1) for day in days.tolist()]
    ends = np.array(at_both_ends, np.int64).reshape(-1, 4)
    offsets = ends[day_of_row, :2]
    changing = (ends != ends[:, :1]).any(axis=1)[day_of_row]
    if changing.any():
        minutes, minute_of_row = np.unique(walls_us[changing] // MINUTE_US, return_inverse=True)
        offsets[changing] = np.array([both(minute * MINUTE_US) for minute in minutes.tolist()])[minute_of_row]
    return offsets


class WallClock:
    """Replaces each spooled time of day by its instant."""

    def __init__(self, source: Source, spool: Spool, order: DateOrder, zone: tzinfo, flagged: tzinfo | None) -> None:
        self._source = source
        self._spool = spool
        self._zone = zone
        self._flagged = flagged
        self._order = ORDERS.index(order)
        self.rows_with_own_zone = 0
        self.repeated_hours = 0

    def settle(self) -> None:
        repeated: list[_RepeatedHour] = []
        direction = 0
        for start, records in self._spool.pieces():
            walls = records["days"][:, self._order].astype(np.int64) * DAY_US + records["clock_us"]
            own = records["offset_min"] != NO_OFFSET
            self.rows_with_own_zone += int(own.sum())
            offsets = np.repeat(records["offset_min"].astype(np.int64)[:, None] * MINUTE_US, 2, axis=1)
            offsets[~own] = offsets_us(walls[~own], self._zone)
            self._check(walls, offsets, records["line"].astype(np.int64))
            records["clock_us"] = walls - offsets[:, 0]
            self._spool.write(start, records)
            direction += int(np.sign(np.diff(walls)).sum())
            twice = offsets[:, 0] > offsets[:, 1]
            for begin, end in np.flatnonzero(np.diff(twice, prepend=False, append=False)).reshape(-1, 2).tolist():
                if repeated and repeated[-1].end == start + begin:
                    repeated[-1] = repeated[-1]._replace(end=start + end)
                else:
                    shift_us = int(offsets[begin, 0] - offsets[begin, 1])
                    repeated.append(_RepeatedHour(start + begin, start + end, shift_us))
        for begin, end, shift_us in repeated:
            self._settle_repeated_hour(begin, end, shift_us, newest_first=direction < 0)

    def _check(self, walls: Integers, offsets: Integers, lines: Integers) -> None:
        absent = np.flatnonzero(offsets[:, 0] < offsets[:, 1])
        if absent.size:
            at = absent[0]
            problem = f"{wall_time(walls[at])} does not exist in {self._zone}, where the clocks went forward then"
            remedy = f"the logger seems to keep standard time; if so, give --timezone {_flag(offsets[at, 0])}"
            raise self._source.error(int(lines[at]), f"{problem}, so {remedy}")
        if self._flagged is not None:
            differs = (offsets_us(walls, self._flagged) != offsets[:, :1]).all(axis=1)
            found = np.flatnonzero(differs)
            if found.size:
                stated = _flag(offsets[found[0], 0])
                problem = f"the file gives this time in {stated}, which --timezone {self._flagged} contradicts"
                raise self._source.error(int(lines[found[0]]), f"{problem}; leave the flag out")

    def _settle_repeated_hour(self, begin: int, end: int, shift_us: int, *, newest_first: bool) -> None:
        """Rows `begin` to `end` were put in the hour's first pass. Move those that belong in the second."""
        start = max(begin - 1, 0)
        records = self._spool.read(start, min(end - start, _MAX_ROWS_IN_REPEATED_HOUR) + 1)
        step = -1 if newest_first else 1
        times = records["clock_us"][begin - start : end - start][::step]
        rows_above = records["clock_us"][: begin - start]
        rows_below = records["clock_us"][end - start :]
        before = rows_below if newest_first else rows_above
        after = rows_above if newest_first else rows_below
        line = int(records["line"][begin - start])
        steps = np.diff(times)
        back = np.flatnonzero(steps < 0)
        if not back.size and len(times) == 2 and steps[0] == 0:
            back = np.array([0])
        doubled = not back.size and len(steps) > 1 and 2 * (steps == 0).sum() >= len(steps)
        if len(back) > 1 or doubled or len(times) < end - begin:
            problem = f"the order of the rows does not tell the two passes of the hour that {self._zone} repeats"
            raise self._source.error(line, f"{problem}; export it in UTC, or give --timezone with a fixed offset")
        if back.size:
            times[back[0] + 1 :] += shift_us
        elif before.size and after.size:
            gap_before = abs(times[0] - before[0])
            gap_after = abs(after[0] - times[-1] - shift_us)
            if self._flagged is None and steps.size and max(gap_before, gap_after) <= steps.max():
                problem = f"the clocks of {self._zone} went back here, but the logger's did not"
                remedy = f"give --timezone with its fixed offset, or --timezone {self._zone} if an hour is just missing"
                raise self._source.error(line, f"{problem}; {remedy}")
            times += shift_us if gap_after < gap_before else 0
        elif after.size:
            times += shift_us
        self.repeated_hours += 1
        self._spool.write(start, records)


def _flag(offset_us: int) -> str:
    return str(fixed_zone(offset_us / MINUTE_US))
