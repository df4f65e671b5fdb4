"""Turns a recipient's queue into the messages to send. Several notices may go as one."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from monitor.alerting.messages import PREFIXES, title
from monitor.base.units import format_duration
from monitor.clock.times import BACKLOG_AGE_US
from monitor.model.rules import SILENT
from monitor.store.outbox import CLEARED, REMINDED, Notice, Queued

SUPERSEDED = "Superseded, "
MANY_STATIONS = 3
LONGEST_TEXT = 3000
_PLAIN_TEXT = 140
_MANY_INCIDENTS = 5
_MAX_LINES = 15


class Bundle(NamedTuple):
    """A message, and the rows of the queue that it stands for."""

    notice: Notice
    rows: Sequence[Queued]


def is_old(row: Queued, now_us: int) -> bool:
    return now_us - row.notice.event_us > BACKLOG_AGE_US


def is_urgent(row: Queued) -> bool:
    """Whether it may tell of a flood that its recipient does not know of."""
    notice = row.notice
    return notice.tone in ("warning", "critical") and notice.name != SILENT and notice.kind != REMINDED


def subject(row: Queued) -> object:
    """Notices with one subject are about one alarm of one station, so their order matters."""
    notice = row.notice
    return (notice.station, notice.name) if notice.name else notice.alarm_id or (row.id,)


def next_bundle(queue: Sequence[Queued], site: str, now_us: int, room: int = LONGEST_TEXT) -> Bundle:
    """The message for the first row, with as many of the others as go with it in `room` characters."""
    return _summary(queue, site, now_us, room) or _group(queue, site, now_us, room) or single(queue[0], now_us)


def single(row: Queued, now_us: int) -> Bundle:
    return Bundle(_dated(row.notice, now_us), [row])


def plain(notice: Notice) -> Notice:
    """Its first lines in ASCII, for a recipient that refuses other letters or a long text."""
    heading, body = (_in_ascii(text) for text in (notice.title, notice.body))
    while len(body) > _PLAIN_TEXT and "\n" in body:  # The first line stays whole: in a group it names the stations.
        body = body.rpartition("\n")[0]
    return notice._replace(title=heading, body=body)


def superseded(row: Queued) -> Queued:
    """A row that a later one of its alarm has overtaken, worded so that nobody takes it for the present state."""
    notice = row.notice
    body = f"{notice.body}\nA later notice of this alarm has been sent already."
    return row._replace(notice=Notice(SUPERSEDED + notice.title, body, "info", notice.event_us, notice.alarm_id))


def _in_ascii(text: str) -> str:
    letters = (each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return "".join(letters).encode("ascii", "replace").decode()


def _dated(notice: Notice, now_us: int) -> Notice:
    if now_us - notice.event_us <= BACKLOG_AGE_US:
        return notice
    age = format_duration((now_us - notice.event_us) / 1e6)
    return notice._replace(title=f"Delayed, {notice.title}", body=f"{notice.body}\nThis is {age} old.")


def _summary(queue: Sequence[Queued], site: str, now_us: int, room: int) -> Bundle | None:
    """Alarms that are over, if they are old, or if many began and ended while their notices waited."""
    first = queue[0]
    ends = {row.notice.alarm_id: row.notice for row in queue if row.notice.recap and row.notice.alarm_id}
    finished = [row for row in queue if row.notice.alarm_id in ends]
    unheard = {row.notice.alarm_id for row in finished if not row.notice.recap}
    if len(finished) < 2 or finished[0] is not first or not (is_old(first, now_us) or len(unheard) >= _MANY_INCIDENTS):
        return None
    lines = ["These are over. Their notices were delayed.", *[str(end.recap) for end in ends.values()][-_MAX_LINES:]]
    if earlier := list(ends.values())[:-_MAX_LINES]:
        lines.append(f"And {len(earlier)} earlier: see `weirmon alarms`.")
    heading = title(f"Summary: {len(ends)} past alarm(s)", site)
    flooded = list(dict.fromkeys(end.station for end in ends.values() if end.station and end.name != SILENT))
    if len(flooded) > 1 and (earlier or len(heading + "\n".join(lines)) > room):
        lines.insert(0, f"At {', '.join(flooded)}.")
        if len(heading + lines[0]) > room:  # The recipient would cut some names off.
            others = [name for name in flooded if name != first.notice.station]
            later = set(others[len(others) // 2 :])
            return _summary([row for row in finished if row.notice.station not in later], site, now_us, room)
    return Bundle(Notice(heading, "\n".join(lines), "info", now_us), finished)


def _group(queue: Sequence[Queued], site: str, now_us: int, room: int) -> Bundle | None:
    """The same step of alarms at many stations. Only silent stations may be counted instead of named."""
    rows = list(_alike(queue, now_us))
    if len({row.notice.station for row in rows}) < MANY_STATIONS:
        return None
    first = rows[0].notice
    room -= len("Delayed, \nThis is 23 h 59 min old.") * is_old(rows[0], now_us)
    while first.name != SILENT and len(_heading(rows, site) + _roll(rows)) >= room and len(rows) > 1:
        rows = rows[: len(rows) * 3 // 4]
    if len(rows) == 1:
        return None
    heading = _heading(rows, site)
    room -= len(heading) + 1
    lines = _silence(rows, room) if first.name == SILENT else [_roll(rows)]
    details = [_detail(row.notice) for row in rows]
    if len("\n".join(lines + details)) <= room and (first.name != SILENT or len(rows) <= _MAX_LINES):
        lines += details
    return Bundle(_dated(Notice(heading, "\n".join(lines), first.tone, first.event_us), now_us), rows)


def _alike(queue: Sequence[Queued], now_us: int) -> Iterator[Queued]:
    """The rows that can go with the first, without passing an earlier notice of their own alarm."""

    def likeness(row: Queued) -> object:
        return row.notice.kind, row.notice.tone, row.notice.name == SILENT, is_old(row, now_us)

    wanted = likeness(queue[0])
    seen = set()
    for row in queue if queue[0].notice.station else ():
        if row.notice.station and subject(row) not in seen and likeness(row) == wanted:
            yield row
        seen.add(subject(row))


def _heading(rows: Sequence[Queued], site: str) -> str:
    first = rows[0].notice
    step = "Cleared" if first.kind == CLEARED else f"{PREFIXES[str(first.kind)]}{first.tone.upper()}"
    what = first.name if all(row.notice.name == first.name for row in rows) else f"{len(rows)} alarms"
    count = len({row.notice.station for row in rows})
    return title(f"{step}: {what}", f"{count} stations" if count > 1 else first.station, site)


def _roll(rows: Sequence[Queued]) -> str:
    """Names each alarm and each station."""
    stations = defaultdict(list)
    for row in rows:
        stations[row.notice.name].append(str(row.notice.station))
    return "; ".join(f"{name} at {', '.join(names)}" for name, names in stations.items()) + "."


def _silence(rows: Sequence[Queued], room: int) -> list[str]:
    """What the stations have in common, and as many of their names as fit."""
    links = {row.notice.link for row in rows}
    cause = f"All are read through {links.pop()}. " if len(links) == 1 and None not in links else ""
    named = rows
    while len(text := f"{cause}At {', '.join(str(row.notice.station) for row in named)}") > room - 20 and named[1:]:
        named = named[: len(named) * 3 // 4]
    return [f"{text} and {len(rows) - len(named)} more." if len(named) < len(rows) else f"{text}."]


def _detail(notice: Notice) -> str:
    return f"{notice.station}, {notice.name}: {' '.join(notice.body.splitlines())}"
