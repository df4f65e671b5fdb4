"""What the alarms are told of the changes that have been written."""

from collections.abc import Iterable, Iterator

import numpy as np

from monitor.alerting.engine import News
from monitor.alerting.evaluator import StationNews
from monitor.clock.times import EARLIEST_US
from monitor.model.batch import runs
from monitor.pipeline.changes import Append, Revision

# In place of a time of arrival, for a reading that must raise no alarm, such as a retained message.
NOT_NEWS = EARLIEST_US
_LATEST_REFLAGGED = 100  # Alarms wait on far fewer.


def news_of(changes: Iterable[Append | Revision]) -> Iterator[News]:
    for change in changes:
        if change.arrivals_us is None:
            continue
        is_news = change.arrivals_us != NOT_NEWS
        if isinstance(change, Revision):
            is_news &= change.is_new
        rows = np.flatnonzero(is_news)
        station_index = change.station_index[rows]
        rows_by_station = {int(station_index[run.start]): rows[run].tolist() for run in runs(station_index)}
        by_name = {
            station.row.name: _of_station(change, index, rows_by_station.get(index, []))
            for index, station in enumerate(change.stations)
        }
        yield News(change.setups, change.batch, change.arrivals_us, by_name)


def _of_station(change: Append | Revision, index: int, rows: list[int]) -> StationNews:
    reflagged = change.reflagged.get(index)
    doubts = {} if reflagged is None else dict(reflagged[-_LATEST_REFLAGGED:][["time_us", "doubts"]].tolist())
    return StationNews(rows, change.held_from_us.get(index), doubts)
