"""What counts as a synchronised clock, by adjtimex(2)."""

import ctypes
import struct
from types import SimpleNamespace

import pytest

from monitor.clock import system

TIME_OK = 0
TIME_ERROR = 5  # As under chrony without `rtcsync`, however good the clock.


@pytest.mark.parametrize(
    ("result", "max_error_us", "expected"),
    [(TIME_OK, 500, True), (TIME_ERROR, 15_999_999, True), (TIME_ERROR, 16_000_000, False), (-1, 0, False)],
)
def test_the_bound_on_its_error_decides(monkeypatch, result, max_error_us, expected):
    def adjtimex(timex):
        assert not any(ctypes.string_at(timex, 208))  # Anything else would ask for a change.
        start = struct.pack("@illll", 0, 20_000_000, 20_000_000, max_error_us, 20_000_000)
        ctypes.memmove(timex, start, len(start))
        return result

    monkeypatch.setattr(system, "_libc", lambda: SimpleNamespace(adjtimex=adjtimex))
    assert system.is_synchronised() is expected
