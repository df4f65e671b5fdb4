"""The site's hours, days, months and years. A day on which the clocks change has 23 or 25 hours."""

from collections.abc import Callable, Iterator
from datetime import date, datetime, timedelta, tzinfo

from monitor.clock.times import HOUR_US, to_datetime, to_us

Span = tuple[int, int]
SpanOf = Callable[[int], Span]


def midnight_us(day: date, zone: tzinfo) -> int:
    return to_us(datetime(day.year, day.month, day.day, tzinfo=zone))


def month_span(year: int, month: int, zone: tzinfo) -> Span:
    return midnight_us(date(year, month, 1), zone), midnight_us(date(year + month // 12, month % 12 + 1, 1), zone)


def year_span(year: int, zone: tzinfo) -> Span:
    return month_span(year, 1, zone)[0], month_span(year, 12, zone)[1]


def calendar(by: str, zone: tzinfo) -> SpanOf:
    """A function from an instant to the hour, day, month or year that holds it."""

    def span_of(time_us: int) -> Span:
        day = to_datetime(time_us, zone).date()
        if by == "day":
            return midnight_us(day, zone), midnight_us(day + timedelta(days=1), zone)
        return month_span(day.year, day.month, zone) if by == "month" else year_span(day.year, zone)

    return steps(HOUR_US, zone) if by == "hour" else span_of


def steps(step_us: int, zone: tzinfo) -> SpanOf:
    """Equal steps, counted from each midnight."""
    day_of = calendar("day", zone)

    def span_of(time_us: int) -> Span:
        midnight, next_midnight = day_of(time_us)
        start_us = time_us - (time_us - midnight) % step_us
        return start_us, min(start_us + step_us, next_midnight)

    return day_of if step_us == 24 * HOUR_US else span_of


def spans(span_of: SpanOf, from_us: int, to_us: int) -> Iterator[Span]:
    """Every span that overlaps a period, whole."""
    while from_us < to_us:
        span = span_of(from_us)
        yield span
        from_us = max(span[1], from_us + 1)
