"""A message's time field to the instants that it can mean, by the spellings that files may use."""

import contextlib
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from monitor.clock.times import DAY_US, SECOND_US, DateOrder, local_instants, to_us
from monitor.model.sample import DecodeError
from monitor.notation.numbers import MAX_CELL_CHARACTERS
from monitor.notation.stamps import NO_DAY, NO_OFFSET, ORDERS, StampReader

YEAR_2200_US = to_us(datetime(2200, 1, 1, tzinfo=UTC))

_EPOCH_TEXT = re.compile(r"[0-9]{1,19}(\.[0-9]{1,9})?")
_ISO = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}[T ][0-9]")
# As epochs these would be in 1976 or after 2600, so they are dates with their digits run together.
_RUN_TOGETHER = re.compile(r"20[0-9]{10}([0-9]{2})?")
# A cellular modem's clock, whose offset counts quarters of an hour, though it looks like hours.
_MODEM_TIME = re.compile(r"[0-9]{2,4}/[0-9]{2}/[0-9]{2},[0-9:]{8}[+-](?!00?$)[0-9]{1,2}")
_YEAR_IN_FULL = re.compile(r"\.\s?[0-9]{4}")
_NAIVE_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001


class TimeReader:
    """Reads one sensor's times. `zone` is for those that state none."""

    __slots__ = ("_date_order", "_stamps", "_zone", "order_was_inferred")

    def __init__(self, zone: tzinfo, date_order: DateOrder | None = None) -> None:
        self._zone = zone
        self._date_order = date_order
        self._stamps: StampReader | None = None
        self.order_was_inferred = False  # A date was clear only because of its day, and another will not be.

    def instants(self, field: object) -> set[int]:
        """Two in the hour that the clocks change, and otherwise one."""
        instants: set[int] = set()
        if type(field) is int and 2e11 <= field < 2.1e13:
            field = str(field)
        if isinstance(field, str) and len(field) <= MAX_CELL_CHARACTERS:
            text = field.strip().upper()
            if _EPOCH_TEXT.fullmatch(text) and not _RUN_TOGETHER.fullmatch(text):
                field = float(text) if "." in text else int(text)
            elif moment := _iso(text) or self._spelt_otherwise(" ".join(field.split())):
                with contextlib.suppress(ValueError, OverflowError):
                    instants = local_instants(moment, self._zone)
        if isinstance(field, int | float) and not isinstance(field, bool) and 0 <= field < 1e19:
            instants = {_epoch_us(field)}
        if not instants or max(instants) >= YEAR_2200_US:
            raise DecodeError(
                "a time that is neither a date with its time of day, as in ISO 8601, "
                "nor an epoch in s, ms, µs or ns before the year 2200"
            )
        return instants

    def _spelt_otherwise(self, text: str) -> datetime | None:
        if _MODEM_TIME.fullmatch(text):
            raise DecodeError("a time whose offset may count hours or quarters of an hour; send it as +02:00")
        stamps = self._stamps = self._stamps or StampReader(self._zone)
        stamps.saw_clock = False
        stamps.saw_open_order = False
        stamps.only_dotted = True
        ((days, clock_us, offset_min),) = stamps.read([text]).tolist()
        by_order = {order: int(day) for order, day in zip(ORDERS, days, strict=True) if day != NO_DAY}
        if not (by_order and stamps.saw_clock):
            return None
        order = self._date_order
        if not order and stamps.saw_open_order and stamps.only_dotted and _YEAR_IN_FULL.search(text):
            order = "dmy"
        if order and order not in by_order:
            raise DecodeError(f"a date that is not in the order {order}; check `date_order`")
        if not order and len(set(by_order.values())) > 1:
            raise DecodeError(f"a date that can be read in two ways; set `date_order` to {' or '.join(by_order)}")
        self.order_was_inferred |= stamps.saw_open_order and not order
        day = by_order[order or next(iter(by_order))]
        moment = _NAIVE_EPOCH + timedelta(microseconds=day * DAY_US + clock_us)
        return moment if offset_min == NO_OFFSET else moment.replace(tzinfo=timezone(timedelta(minutes=offset_min)))


def usual_instant(field: object) -> int | None:
    """The field as epoch seconds, or as ISO 8601 with an offset. The caller checks that the result is credible."""
    if type(field) is int:
        return field * SECOND_US
    moment = _iso(field) if type(field) is str else None
    return to_us(moment) if moment and moment.tzinfo else None


def _iso(text: str) -> datetime | None:
    """The usual spelling, which the standard library reads much faster."""
    try:
        return (
            datetime.fromisoformat(re.sub(r" ?UTC$", "Z", text) if text.endswith("UTC") else text)
            if _ISO.match(text)
            else None
        )
    except ValueError:
        return None


def _epoch_us(epoch: float) -> int:
    # Any date from 2001 to 2200 falls in one band alone, so the size gives the unit.
    if epoch < 1e11:
        return round(epoch * 1_000_000)
    if epoch < 1e14:
        return round(epoch * 1000)
    return round(epoch) if epoch < 1e17 else int(epoch) // 1000
