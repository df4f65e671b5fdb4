"""Files that give each day's date once, above its times or beside the first of them."""

import re
from collections import Counter
from collections.abc import Generator

from monitor.base.text import folded
from monitor.datafiles.cells import Kind, kind_of
from monitor.datafiles.source import Block, Row, Source, WrappedSource, shown
from monitor.notation.numbers import plain

_LABEL = re.compile(r"^(?:date|day|datum|tag|dag|jour|fecha|d[ií]a|data|giorno|dzień)\b[\s:=]*", re.IGNORECASE)
# Any other word before a date may be "Exported".
_WEEKDAY = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun|lun|mar|mer|jeu|ven|sam|dim)[a-z]*|[a-z]+(tag|dag|woch)|mo|di|mi|do|fr|sa|so"
)
_WORD_BEFORE_DATE = re.compile(r"([^\W\d]+)\.?,? (?=\d{1,4}[-/.]|\d\d? [^\W\d]|[^\W\d])")
_NUMERIC_DATE = re.compile(r"\b\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b")
_CLOCK = re.compile(r"\s*(\d\d?):(\d\d)(?:[:.,\d]* ?([ap])\.? ?m)?", re.IGNORECASE)
_LEADING_COLUMNS = 3
_ROWS_TRIED = 300
# The clocks go back by less than this in autumn.
_TURN_MINUTES = 120


def with_dates_filled_in(source: Source) -> Source:
    """The source itself, unless many of its rows have a time of day and no date."""
    sample = source.sample().rows
    rows = [row for row in sample[:_ROWS_TRIED] if len(row) > 1]
    places: Counter[int] = Counter()
    dated = 0
    for row in rows:
        kinds = [kind_of(cell) for cell in row[:_LEADING_COLUMNS]]
        if Kind.DATE in kinds:
            dated += 1
        elif Kind.CLOCK in kinds and set(kinds[: kinds.index(Kind.CLOCK)]) <= {Kind.EMPTY}:
            dated_further = any(kind_of(cell) is Kind.DATE for cell in row[_LEADING_COLUMNS:])
            places[kinds.index(Kind.CLOCK)] += not dated_further
    for place, count in places.most_common(1):
        if count and 2 * count >= dated:
            return _DayBlocks(source, place, _daily_titles(sample))
    return source


class _DayBlocks(WrappedSource):
    def __init__(self, inner: Source, clock_index: int, titles: set[str]) -> None:
        super().__init__(inner)
        self.kind += ", a block for each day"
        self._index = clock_index
        self._titles = titles

    def blocks(self) -> Generator[Block, None, None]:
        day = _Day("")
        for block in self.inner_blocks():
            rows = []
            for row, line in zip(*block, strict=True):
                if self.separator == " " and len(row) > 2 and _CLOCK.match(row[1]) and _date_in(row[:1]):
                    day = _Day(row[0])
                    row = row[1:]
                clock = _CLOCK.match(row[self._index]) if len(row) > self._index else None
                if clock:
                    if any(map(str.strip, row[: self._index])):
                        day = _Day(" ".join(row[: self._index]).strip())
                    self._check(day, clock, line)
                    time = f"{day.date} {row[self._index].strip()}"
                    row = [*[""] * self._index, time, *row[self._index + 1 :]]
                elif date := _date_in(row) or self._date_in_title(row):
                    day = _Day(date)
                    row = []
                rows.append(row)
            yield Block(rows, block.lines)

    def _date_in_title(self, row: Row) -> str | None:
        wording, date = _split_title(row)
        return date if wording in self._titles else None

    def _check(self, day: "_Day", clock: re.Match[str], line: int) -> None:
        if not day.date:
            problem = f"{shown(clock.string)} has no date beside it or on a line of its own above it"
            raise self.error(line, f"{problem}; add the date, or check --time-column")
        if day.turns_at(clock):
            problem = f"the times start again at {shown(clock.string)}, with no new date"
            raise self.error(line, f"{problem}; put the date on a line of its own above it")


class _Day:
    """One block's date, and the run of its times."""

    def __init__(self, date: str) -> None:
        self.date = re.sub(r"[ T]0?0:00(:00)?$", "", date)
        self._minutes: int | None = None
        self._step = 0

    def turns_at(self, clock: re.Match[str]) -> bool:
        hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "p") if clock[3] else int(clock[1])
        minutes = 60 * hour + int(clock[2])
        step = 0 if self._minutes is None else minutes - self._minutes
        is_reversed = step * self._step < 0 if self._step else step < -12 * 60
        self._minutes = minutes
        self._step = self._step or step
        return is_reversed and abs(step) > _TURN_MINUTES


def _daily_titles(rows: list[Row]) -> set[str]:
    """The wordings, such as "Levels for", that come with one date after another. Only one of them can be the day's."""
    counts = Counter(wording for wording, date in set(map(_split_title, rows)) if date)
    titles = {wording for wording, count in counts.items() if count > 1}
    return titles if len(titles) == 1 else set()


def _split_title(row: Row) -> tuple[str, str]:
    """A line's wording and its date, if it has just one and no time of day."""
    text = " ".join(row)[:200].strip()
    dates = _NUMERIC_DATE.findall(text)
    return (text.replace(dates[0], ""), dates[0]) if len(dates) == 1 and not _CLOCK.search(text) else ("", "")


def _date_in(row: Row) -> str | None:
    """The date, if the row is nothing else."""
    text = _LABEL.sub("", plain(" ".join(filter(None, row))).strip("#*=-[]: "), count=1)
    if kind_of(text) is not Kind.DATE or re.search(r"\d:(?!00(:00)?$)|[1-9]0?:", text):
        return None
    word = _WORD_BEFORE_DATE.match(text)
    return text if not word or _WEEKDAY.fullmatch(folded(word[1])) else None
