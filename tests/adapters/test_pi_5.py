"""The serial ports of a Raspberry Pi 5, with a pseudo-terminal for its debug header."""

import os
import pty

from monitor.adapters.wired import ports
from monitor.config.load import load
from monitor.doctor import ports as doctor
from tests.support.harness import station


def test_check_and_doctor_tell_the_debug_header_from_the_pins(bench, monkeypatch, request):
    ends = pty.openpty()
    request.addfinalizer(lambda: [os.close(end) for end in ends])
    debug, pins, serial0 = (bench.folder / name for name in ("ttyAMA10", "ttyAMA0", "serial0"))
    monkeypatch.setattr(ports, "PI_5_DEBUG_PORT", str(debug))
    monkeypatch.setattr(ports, "PI_5_PINS_PORT", str(pins))

    def finding(port):
        bench.configure(station(f'source = "serial"\nport = "{port}"\nprotocol = "a02yyuw"\nheight = "1 m"'))
        (found,) = doctor.examine(load(bench.config).config)
        return found

    serial0.symlink_to(os.ttyname(ends[1]))
    assert finding(serial0).verdict == "ok"  # As on an earlier Pi.
    debug.symlink_to(os.ttyname(ends[1]))
    assert finding(serial0).verdict == "warning"
    assert f'set port = "{pins}", put dtparam=uart0=on' in bench.command("check")
    assert finding(pins).verdict == "fault" and "dtparam=uart0=on" in finding(pins).remedy
    pins.touch()
    assert ports.header_advice(str(pins)) is None and "dtparam" not in finding(serial0).remedy
