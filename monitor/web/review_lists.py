"""A station's doubts, as `weirmon review --json` lists them.

The command reads the whole period, so it runs in a process of its own, and its last answers are kept.
"""

import json
import shlex
import threading
import time
from collections.abc import Iterator
from datetime import UTC
from typing import IO, NamedTuple, cast

from flask import current_app
from sqlalchemy import Connection

from monitor.base.errors import ParameterError
from monitor.clock.periods import Span
from monitor.clock.times import parse_typed_time
from monitor.model.doubts import Doubt, cause_name
from monitor.queries.records import Record
from monitor.store import corrections, imports, stations
from monitor.web import downloads
from monitor.web.context import this_site

DOUBTS = {cause_name(doubt): doubt for doubt in Doubt}
MAX_DOUBTS = 10_000
_KEPT_LISTS = 3
_FRESH_S = 60.0  # For so long, new readings alone do not outdate a list.


class _Revision(NamedTuple):
    sequence: int  # Any write to the station changes it.
    changes: int  # A hash of its corrections and imports.


class _Kept(NamedTuple):
    revision: _Revision
    made_s: float
    lines: list[bytes]  # A record's JSON takes a third of the memory that the record would.

    def holds_for(self, revision: _Revision) -> bool:
        is_fresh = time.monotonic() - self.made_s < _FRESH_S
        return revision == self.revision or (is_fresh and revision.changes == self.revision.changes)


_lock = threading.Lock()


def worst_first(name: str, span: Span) -> Iterator[Record]:
    """The command's records, each with its `rank`."""

    def query(connection: Connection, station_id: int) -> _Revision:
        row = stations.find(connection, name)
        assert row
        made = (*corrections.of_station(connection, station_id), *imports.of_station(connection, station_id))
        return _Revision(row.sequence, hash(made))

    with _lock:
        if (revision := this_site().reader.query(name, query)) is None:
            return iter(())
        kept: dict[tuple[str, Span], _Kept] = current_app.extensions.setdefault("review_lists", {})
        found = kept.pop((name, span), None)
        if not (found and found.holds_for(revision)):
            found = _Kept(revision, time.monotonic(), _run_review(name, span))
        kept[name, span] = found
        if len(kept) > _KEPT_LISTS:
            del kept[next(iter(kept))]
    return (json.loads(line) | {"rank": rank} for rank, line in enumerate(found.lines, 1))


def span_of(record: Record) -> Span:
    return parse_typed_time(record["start"], UTC), parse_typed_time(record["end"], UTC)


def _run_review(name: str, span: Span) -> list[bytes]:
    lines = []
    with this_site().command("review", name, "--json", *downloads.period_options(span)) as process:
        # The commands in a record end with the configuration's path, which is not for visitors.
        config_option = json.dumps(" " + shlex.join(cast(list[str], process.args)[-2:]))[1:-1].encode()
        for line in cast(IO[bytes], process.stdout):
            if line.startswith(b"  {"):
                lines.append(line.strip(b" ,\n").replace(config_option, b""))
            if len(lines) > MAX_DOUBTS:
                raise ParameterError("from", f"that period has over {MAX_DOUBTS:,} doubts; choose a shorter one")
        if process.wait():
            raise downloads.failure(process, "the list of doubts")
    return lines
