import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.decoders.median import IntervalMedian
from monitor.decoders.payload import PayloadDecoder
from monitor.decoders.streams import FourByteDecoder, MaxBotixDecoder, TextDecoder
from monitor.model.limits import Limits
from monitor.model.sample import DecodeError, Payload
from tests.support.harness import frame

DECODERS = {
    "frame": FourByteDecoder,
    "no-header": lambda: FourByteDecoder(header_in_sum=False),
    "hrxl": lambda: MaxBotixDecoder(4),
    "xl": lambda: MaxBotixDecoder(3),
    "number": lambda: TextDecoder(PayloadDecoder("mm")),
    "json": lambda: TextDecoder(PayloadDecoder("mm", "d")),
}
wire = bytes.fromhex


def values(decoder, *reads):
    return [result.raw for data in reads for result in decoder.feed(data) if not isinstance(result, DecodeError)]


@pytest.mark.parametrize(
    ("kind", "data", "expected"),
    [
        ("frame", wire("FF 07 A1 A7"), [1953]),
        ("frame", wire("FF 03 FF 01 FF 03 FD FF"), [1023, 1021]),
        ("frame", wire("FF 03 E8 EB"), []),
        ("no-header", wire("FF 03 E8 EB"), [1000]),
        ("frame", wire("FF 00 00 FF FF FF FD FB FF FF FE FC"), [0, 0xFFFD, 0xFFFE]),
        ("frame", wire("FF FF 03 FD FF FF 03 FD FF"), [1021, 1021]),
        ("frame", wire("FF FF 01 FF FF FF 01 FF FF"), [511, 511]),
        ("hrxl", b"HRXL-MaxSonar\rPN:MB7386\rRoHS 1.8b090\rTempI\rR1234\rR123\rR12\xff35\r34\r", [1234, 1235]),
        ("xl", b"R123\rR1234\rR765\r", [123, 765]),
        ("number", b"booting v1.2\r\n412\r\n\r\n-3.5\n1234mm\r\n12 cm\n1,5\n1_0\n4\xff2\n41", [412, -3.5, 1234]),
        ("json", b'{"d": 412}\n{"d": "7.5"}\n{"d": true}\n{"e": 1}\n"d": 9}\n', [412, 7.5]),
        ("number", b"1" * 5000 + b"\n7\n", [7]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_stream_gives_the_same_values_wherever_a_read_ends(kind, data, expected):
    for cut in range(0, len(data) + 1, 1 + len(data) // 200):
        assert values(DECODERS[kind](), data[:cut], data[cut:]) == expected


@given(
    st.sampled_from(list(DECODERS)), st.lists(st.binary(max_size=12) | st.sampled_from([b"\r", b"R", b"123", b"\xff"]))
)
def test_any_bytes_decode_alike_whole_or_in_pieces(kind, reads):
    assert repr(values(DECODERS[kind](), *reads)) == repr(values(DECODERS[kind](), b"".join(reads)))


@given(st.binary(max_size=20), st.integers(31, 7500))
def test_frames_are_back_in_step_soon_after_any_noise(noise, millimetres):
    assert values(FourByteDecoder(), noise + frame(millimetres) * 6)[-3:] == [millimetres] * 3


def test_the_end_of_a_line_whose_start_was_missed_is_not_a_reading():
    decoder = DECODERS["number"]()
    decoder.joined_midway()
    assert values(decoder, b"34\r\n1234\r\n") == [1234]


def test_a_number_cut_off_by_a_restart_does_not_join_the_next():
    decoder = DECODERS["number"]()
    decoder.feed(b"35")
    decoder.paused()
    assert values(decoder, b"350\r\n351\r\n") == [351]


def test_a_line_that_never_ends_is_counted_once():
    decoder = DECODERS["number"]()
    assert sum(len(decoder.feed(b"9" * 1000)) for _ in range(1000)) == 1


def medians(frames, interval_s=10):
    median = IntervalMedian(interval_s, Limits(above=30, up_to=4500))
    samples = [sample for at, raw in frames for sample in median.add(Payload(raw), round(at * 1e6), at)]
    return [(sample.time_us / 1e6, sample.raw) for sample in samples + median.flush()]


def test_fault_codes_stay_out_of_the_median():
    frames = [(0, 0), (1, 400), (2, 0), (3, 402), (4, 65533), (5, 0), (6, 3000), (8, math.nan), (10, 350), (19, 352)]
    assert medians(frames) == [(4, 402), (14.5, 351)]


def test_a_stray_echo_among_lost_ones_leaves_the_interval_a_fault():
    assert medians([(at, 2000 if at == 3 else 0) for at in range(10)]) == [(4.5, 0)]


def test_an_interval_of_zero_keeps_every_frame():
    assert medians([(0, 400), (0.001, 0), (0.002, 401)], 0) == [(0, 400), (0.001, 0), (0.002, 401)]
