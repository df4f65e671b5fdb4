"""A QDY30A's unit, as `weirmon probe STATION` and the daemon read it from a Modbus server."""

import struct
from contextlib import closing

from monitor.adapters.inbox import Inbox
from monitor.adapters.wired.modbus import ModbusBus
from monitor.config.load import load
from tests.support.devices import modbus_server
from tests.support.harness import free_port, station, wait_for

REAL_REPLY = bytes.fromhex("01 03 0e 0001 0003 0011 0001 001a 0000 1388 66d4")  # 2.6 cm
PROBES = {  # Each one's registers from 0, and its own keys.
    "real": (list(struct.unpack(">7H", REAL_REPLY[3:-2])), ""),
    "likely": ([2, 3, 1, 1, 26, 0, 5000], ""),
    "unlikely": ([3, 3, 1, 2, 260, 0, 1000], ""),
    "no-range": ([4, 3, 2, 0, 26], ""),
    "settled": ([5, 3, 1, 1, 26, 0, 5000], 'scale = 0.1\nunit = "cm"'),
    "unknown": ([6, 3, 9, 1, 26, 0, 5000], ""),
}


def test_a_code_with_two_meanings_is_told_once_and_costs_no_reading(bench):
    port = free_port()
    common = f'source = "modbus"\nport = "tcp://127.0.0.1:{port}"\nmodel = "qdy30a"\ninterval = "0.05 s"'
    sensors = {name: f"{common}\naddress = {words[0]}\n{keys}" for name, (words, keys) in PROBES.items()}
    bench.configure("".join(station(sensor, name=name) for name, sensor in sensors.items()))
    with modbus_server({words[0]: (0, words) for words, _ in PROBES.values()}, port), closing(Inbox()) as inbox:
        bus = ModbusBus(load(bench.config).config.stations, f"tcp://127.0.0.1:{port}", inbox)
        bus.start()
        wait_for(lambda: len(inbox) >= 15)
        bus.stop()
        bus.join()
        arrivals, problems = inbox.take(1000)
    expected = {("real", 26), ("likely", 26), ("unlikely", 26), ("no-range", 26), ("settled", 2.6)}
    assert {(name, sample.raw) for name, sample in arrivals} == expected
    assert "unit code, 9, is not known" in problems.pop(("unknown", "rejected")).last_reason
    told = {name: problem.last_reason for (name, kind), problem in problems.items() if kind == "assumed"}
    assert told.keys() == {"likely", "unlikely", "no-range"}
    assert [problem.occurrences for problem in problems.values()] == [1, 1, 1]
    assert "taken as cm" in told["likely"] and "means kPa. Its range would be 5 m. Check" in told["likely"]
    assert "0.1 m, which no such probe has" in told["unlikely"] and "scale = 0.01" in told["unlikely"]
    assert "range" not in told["no-range"]
