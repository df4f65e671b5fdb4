import contextlib
import json
import math
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.base.quality import flag_names
from monitor.decoders.payload import PayloadDecoder
from monitor.decoders.stamps import Delivery, Stamper
from monitor.decoders.time_fields import TimeReader
from monitor.model.sample import DecodeError, Payload, Sample

NOON_US = 1_740_830_400_000_000  # 2025-03-01 12:00:00 UTC
ARRIVAL_US = NOON_US + 10**6


def stamped(field, zone=UTC, arrival_us=ARRIVAL_US, expects_time=True, retained=False, queued=False):
    stamper = Stamper(TimeReader(zone), expects_time)
    results = stamper.stamp([Payload(1.0, field)], Delivery(arrival_us, 0, retained, queued))
    if type(results[0]) is DecodeError:
        raise results[0]
    return next((each for each in results if isinstance(each, Sample)), None)


@pytest.mark.parametrize(
    ("path", "payload", "raw"),
    [
        (None, b" 1.234\r\n", 1.234),
        (None, b'"-2e-1"', -0.2),
        (None, b"\xef\xbb\xbf5\0", 5),
        ("level", b'{"level": 0}', 0),
        ("SR04.Distance", b'{"SR04": {"Distance": 123.4}}', 123.4),
        ("rows[1].v", b'{"rows": [{"v": 1}, {"v": "2"}]}', 2),
        ("v", json.dumps({"v": 3, "note": "[" * 500, "many": [[0]] * 100}).encode(), 3),
    ],
    ids=range(7),
)
def test_a_value_is_found(path, payload, raw):
    assert PayloadDecoder("m", path).decode(payload).raw == raw


@pytest.mark.parametrize(
    ("path", "payload"),
    [
        (None, b"nan"),
        (None, b"ovf"),
        (None, b"unavailable"),
        (None, b"-inf"),
        ("v", b'{"v": NaN}'),
        ("v", b'{"v": 1' + b"0" * 400 + b"}"),
    ],
)
def test_a_value_that_is_not_finite_is_a_fault(path, payload):
    assert math.isnan(PayloadDecoder("m", path).decode(payload).raw)


@pytest.mark.parametrize(
    ("path", "payload", "cause"),
    [
        (None, "ınf".encode(), "text where a number"),
        (None, b"", "text where a number"),
        (None, "١٢".encode(), "text where a number"),
        (None, b'{"level": 1}', "set `value`"),
        (None, b"\xff\xfe", "not UTF-8"),
        ("v", b'{"v": "No Sensor"}', "text where a number"),
        ("v", b'{"v": true}', "true/false"),
        ("v", b'{"v": null}', "no value at 'v'"),
        ("abs(v)", b'{"v": "x"}', "no value"),
        ("v", b'{"v": 1', "not valid JSON"),
        ("v", b'{"v": ' + b"9" * 6000 + b"}", "not valid JSON"),
        ("v", b"[" * 60000, "nested more than 32"),
        ("v", b"[]" * 40 + b'"' + b'\\"' * 30000, "not valid JSON"),
        ("v", b" " * 70000, "over the limit"),
    ],
    ids=range(14),
)
def test_junk_is_refused_with_its_cause(path, payload, cause):
    with pytest.raises(DecodeError, match=cause):
        PayloadDecoder("m", path).decode(payload)


@pytest.mark.parametrize(
    ("field", "time_us"),
    [
        *((1_740_830_400 * 1000**power, NOON_US) for power in range(4)),
        (1_740_830_400.25, NOON_US + 250_000),
        ("1740830400123", NOON_US + 123_000),
        ("2025-03-01T12:00:00.123456789Z", NOON_US + 123_456),
        ("2025-03-01t07:00:00-05:00", NOON_US),
        ("2025-03-01 12:00:00 UTC", NOON_US),
        *((text, NOON_US) for text in ("2025-03-01T13:00:00", "2025/03/01 13:00:00", "01.03.2025 13:00")),
        *((text, NOON_US) for text in ("Sat, 01 Mar 2025 12:00:00 GMT", "March 1, 2025 1:00 PM", "2025-3-1 13:00 CET")),
        *((field, NOON_US) for field in ("20250301130000", 20250301130000, "Sat Mar  1 13:00:00 2025")),
    ],
)
def test_a_time_is_read_in_each_of_its_forms(field, time_us):
    sample = stamped(field, ZoneInfo("Europe/Warsaw"))
    assert (sample.time_us, sample.flags) == (time_us, 0)


@pytest.mark.parametrize("field", ["2025-03-01", "2025-13-01T00:00", True, -1, 1e30, math.nan, [1]])
def test_an_unreadable_time_is_junk(field):
    with pytest.raises(DecodeError, match="ISO 8601"):
        stamped(field)


@pytest.mark.parametrize(
    ("field", "cause"),
    [("01/03/2025 12:00", "dmy or mdy"), ("25.03.01 12:00", "two ways"), ("2025/03/01,13:00:00+04", "quarters")],
)
def test_a_time_with_two_meanings_is_not_guessed(field, cause):
    with pytest.raises(DecodeError, match=cause):
        stamped(field)


@pytest.mark.parametrize(
    ("text", "decimal", "raw"),
    [
        *((text, None, 0.35) for text in ("0,35", "0,350 m", "0.35 metres", "０.３５")),
        *((text, None, 1234.5) for text in ("1,234.5", "1.234,5", "1 234,5", "1'234.5")),
        ("−0.5", None, -0.5),
        ("1.234", None, 1.234),
        ("1,234", ",", 1.234),
        ("1,234", ".", 1234),
    ],
)
def test_a_number_is_read_as_in_a_file(text, decimal, raw):
    assert PayloadDecoder("m", decimal=decimal).decode(text.encode()).raw == raw


@pytest.mark.parametrize(
    ("text", "is_line", "cause"),
    [
        ("1,234", False, "set `decimal`"),
        ("35 cm", False, "check `unit`"),
        ("512,23", True, "two numbers"),
        ("12 345", True, "text where"),
        ("error", True, "text where"),
    ],
)
def test_a_number_with_two_meanings_is_not_guessed(text, is_line, cause):
    with pytest.raises(DecodeError, match=cause):
        PayloadDecoder("m").decode(text.encode(), is_line)


def test_a_local_time_in_the_repeated_hour_is_settled_by_its_arrival_and_flagged():
    first_us = 1_761_438_600_000_000  # 2025-10-26 00:30 UTC
    for true_us in (first_us, first_us + 3600 * 10**6):
        sample = stamped("2025-10-26T02:30:00", ZoneInfo("Europe/Warsaw"), true_us + 10**6)
        assert (sample.time_us, flag_names(sample.flags)) == (true_us, ("time-uncertain",))


@pytest.mark.parametrize("epoch_s", [42, 946_684_809, 2_085_978_496], ids=["1970", "2000", "2036"])
def test_a_clock_that_is_far_off_gives_way_to_the_arrival_and_is_kept(epoch_s):
    sample = stamped(epoch_s)
    assert (sample.time_us, sample.original_time_us) == (ARRIVAL_US, epoch_s * 10**6)
    assert flag_names(sample.flags) == ("time-uncertain",)


def test_arrival_dates_only_a_live_message():
    assert stamped(None, expects_time=False).flags == 0
    assert flag_names(stamped(None).flags) == ("time-uncertain",)
    assert flag_names(stamped(None, queued=True).flags) == ("time-uncertain", "spacing-unknown")
    assert stamped(None, retained=True) is None
    assert stamped(NOON_US, queued=True).flags == 0


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.datetimes().map(str),
    st.lists,
    max_leaves=3,
)


@given(anything, anything)
def test_any_json_gives_a_storable_sample_or_junk(value, time):
    with contextlib.suppress(DecodeError):
        payload = PayloadDecoder("m", "v", "t").decode(json.dumps({"v": value, "t": time}).encode())
        sample = stamped(payload.time_field, ZoneInfo("Asia/Tokyo"))
        assert isinstance(payload.raw, float) and not math.isinf(payload.raw)
        assert 3e14 < sample.time_us < 8e15
