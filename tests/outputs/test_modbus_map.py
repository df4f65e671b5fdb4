"""What the Modbus server's registers hold. Addresses and bits are written out, as they are in a PLC's program."""

import random
import re
from pathlib import Path

import pytest

from monitor.base.errors import InputError
from monitor.config.load import load
from monitor.config.modbus_server import station_addresses
from monitor.model.rules import BUILT_IN
from monitor.outputs.modbus import protocol, registers, totals
from monitor.outputs.modbus.poller import Poller
from monitor.outputs.modbus.server import ModbusServer
from tests.support.bench import iso
from tests.support.harness import FILE_SENSOR, LINEAR, TIMED_MQTT, alarm, station
from tests.support.plc import UNKNOWN, Block, request

SERVER = "[modbus_server]\n"
SEPARATOR = '[stations.s.separator]\nnominal_flow = "100 L/s"\n'
TABLE = 'type = "table"\nhead_unit = "mm"\nflow_unit = "L/s"\npoints = [[0, 0], [100, 100], [200, 200]]'
BAROMETER = station('source = "file"\nmeasures = "barometer"\nunit = "hPa"', 'type = "none"', name="air")
GOOD, STALE, FAULT, ABOVE, NO_FLOW, NOT_RECORDING, UNREADABLE, FLAGGED, INCOMPLETE = range(9)
TODAY_FLAGGED, NO_TOTALS, EDITING = 9, 10, 11
LIVE = (10, 12, 14, 16, 18, 20)


def gauge(name="s", keys="", extra="", structure=LINEAR):
    return station(TIMED_MQTT, structure, extra, f'max_gap = "60 s"\n{keys}', name)


class Plant:
    """The server without its threads and its port, on a clock that the test sets."""

    def __init__(self, bench, clock, text):
        self.bench = bench.open(text)
        self.clock = clock
        self.is_recording = True
        self.from_memory = {}
        self.server = ModbusServer(lambda: self.is_recording, lambda _, name: self.from_memory.get(name))
        config = load(bench.config).config
        self.poller = Poller(config, config.modbus_server, totals.Totals(), self.server.show)
        self.poll()

    def feed(self, *samples, name="s"):
        self.clock["s"] = max(self.clock["s"], samples[-1][0])
        self.bench.feed(*samples, name=name)
        return self.poll()

    def poll(self, at_s=None):
        self.clock["s"] = self.clock["s"] if at_s is None else at_s
        self.server.show(self.poller.read(self.bench.reader))
        return self

    def ask(self, *args, **fields):
        return protocol.reply_to(request(*args, **fields), self.server.read_blocks)

    def read(self, **fields):
        return Block(self.ask(**fields))


@pytest.fixture
def plant(bench, clock):
    return lambda text=None: Plant(bench, clock, text or SERVER + gauge())


def test_the_manual_has_the_map():
    page = (Path(__file__).parents[2] / "docs/modbus-server.md").read_text()
    rows = re.findall(r"^\| (\d+) \| `(\w+)` \| (\w+\d\d) \|", page, re.MULTILINE)
    assert {name: (int(offset), type_) for offset, name, type_ in rows} == registers.MAP
    status, alarms = (page.split(f"## {heading}\n")[1].split("\n## ")[0] for heading in ("Status", "Alarms"))
    bits = re.compile(r"^\| (\d+) \| `([\w-]+)` \|", re.MULTILINE)
    assert {name: 1 << int(bit) for bit, name in bits.findall(status)} == {e.name.lower(): e for e in registers.Status}
    assert {name: int(bit) for bit, name in bits.findall(alarms)} == registers.ALARM_BITS
    assert set(registers.ALARM_BITS) == set(BUILT_IN)
    offsets = [offset for offset, _ in registers.MAP.values()]
    assert len(set(offsets)) == len(offsets)
    for offset, type_ in registers.MAP.values():
        assert offset in registers.RANGES.get(type_, range(8))


@pytest.mark.both_engines
def test_a_separators_flows_and_totals(plant):
    served = plant(SERVER + gauge(extra=SEPARATOR))
    before = served.read()
    assert before.bits(0) == {STALE, INCOMPLETE}
    assert before.floats(*LIVE) == [None] * 6 and before.integers(40, 42, 60) == [UNKNOWN] * 3

    block = served.feed((-20, 150), (0, 150), (30, 150)).poll(35).read()
    assert block.bits(0) == {GOOD}
    assert block.floats(8, 10, 12, 14, 18, 20) == [1234.567, 0.15, 0.15, 150, 100, 50]
    assert 0 < block.floats(16)[0] < 30 and 0 < block.integers(44)[0] < 900
    assert block.integers(40, 42, 46, 48, 52) == [5, 4500, 3000, 1500, 0]
    assert block.integers(60, 62, 64, 68, 70) == [7500, 5000, 2500, 0, 0]
    assert block.bits(1) == {0, 14}
    assert block.floats(22, 38) == [None] * 2 and block.integers(54, 98) == [UNKNOWN] * 2


def test_a_fault_a_flood_and_a_silence_are_never_a_clean_value(plant):
    served = plant(SERVER + gauge(structure=TABLE))
    assert served.feed((0, 100), (10, 100)).read().floats(14, 18) == [100, None]
    block = served.feed((20, "nan")).read()
    assert (block.bits(0), block.floats(*LIVE)) == ({FAULT, INCOMPLETE}, [None] * 6)
    block = served.feed((30, 100), (40, 190), (50, 210)).read()
    assert block.bits(0) - {TODAY_FLAGGED, FLAGGED} == {ABOVE, NO_FLOW, INCOMPLETE}
    assert block.floats(10, 14, 16) == [0.21, None, None]
    block = served.feed((60, 190)).read()
    assert {GOOD, INCOMPLETE} <= block.bits(0) and block.integers(52, 68) == [20, 20]
    block = served.poll(121).read()
    assert block.bits(0) - {TODAY_FLAGGED} == {STALE, INCOMPLETE} and block.floats(*LIVE) == [None] * 6
    assert block.integers(40, 52) == [61, 81]


def test_a_reading_from_the_future_is_stale(plant):
    served = plant().feed((1000, 100))
    block = served.poll(0).read()
    assert STALE in block.bits(0) and block.floats(14) == [None] and block.integers(40) == [-1000]


def test_a_daemon_in_trouble_shows_it_and_its_heartbeat_stops(plant):
    served = plant(SERVER + gauge(extra=alarm("high", when="flow > 150 L/s", modbus_bit=0))).feed((0, 100), (10, 100))
    (beat,) = served.read().words(4)
    assert served.poll().read().words(4) == [beat + 1]

    served.is_recording = False
    served.from_memory["high"] = True
    block = served.poll(12).read()
    assert (block.bits(0), block.bits(1), block.bits(2)) == ({NOT_RECORDING, INCOMPLETE}, {14, 15}, {0})
    assert block.floats(*LIVE) == [None] * 6 and block.words(4) == [beat + 1]

    served.is_recording = True
    served.from_memory.clear()
    served.poller.on_failure()
    failed = served.read()
    assert served.poll().read().bits(0) == {GOOD}
    served.clock["s"] += 10  # The read hangs.
    for block in (failed, served.read()):
        assert (block.bits(0), block.bits(1)) == ({UNREADABLE, NO_TOTALS, INCOMPLETE}, {15})
        assert block.floats(*LIVE) == [None] * 6 and block.integers(40, 42, 60) == [UNKNOWN] * 3


def test_the_running_total_through_midnight_a_gap_an_import_and_a_correction(plant, bench):
    served = plant().feed((-110, 100), (-60, 100), (-10, 100))
    assert served.poll(-10).read().integers(42, 60) == [10_000, 10_000]
    assert served.poll(1).read().integers(42, 60, 68) == [UNKNOWN, 10_000, 0]
    assert served.feed((5, 100)).read().integers(42, 60, 68) == [500, 11_500, 0]
    assert served.feed((20, 100)).read().integers(42, 60, 66, 68) == [2000, 13_000, 13, 0]

    block = served.feed((120, 100), (130, 100)).read()
    assert block.integers(60, 68, 70) == [14_000, 100, 0] and block.bits(0) == {GOOD, INCOMPLETE}
    bench.load([(70, 100)])
    block = served.poll().read()
    assert block.integers(60, 68, 70) == [24_000, 0, 1] and block.bits(0) == {GOOD}
    bench.command("invalidate", "s", "--from", iso(-115), "--to", iso(-100))
    assert served.poll().read().integers(60, 68, 70) == [19_000, 50, 2]
    bench.command("undo", "s")
    assert served.poll().read().integers(60, 68, 70) == [24_000, 0, 3]
    bench.query("UPDATE imports SET is_finished = false")
    assert EDITING in served.poll(190).read().bits(0)


def test_a_held_flow_that_is_not_yet_in_the_totals_makes_them_incomplete(plant):
    served = plant(SERVER + station(f'{TIMED_MQTT}\nbetween = "hold"', LINEAR, keys='max_gap = "1 d"'))
    assert served.feed((0, 0), (600, 0)).poll(900).read().bits(0) == {GOOD}
    block = served.feed((1000, 10)).poll(4600).read()
    assert block.bits(0) == {GOOD, INCOMPLETE} and block.integers(42, 52) == [0, 3600]
    block = served.feed((4600, 0)).poll(5000).read()
    assert block.bits(0) == {GOOD} and block.integers(42, 52) == [36_000, 0]


def test_late_readings_of_yesterday_reach_the_total(plant):
    served = plant().feed((-100, 100), (0, 100), (10, 100))
    assert served.read().integers(60, 68) == [1000, 100]
    assert served.feed((-50, 100)).poll(21).read().integers(60, 68) == [11_000, 0]


def test_a_large_total_rolls_over_and_one_that_does_not_fit_is_unknown(plant):
    served = plant(
        SERVER + gauge(structure=LINEAR.replace("coefficient = 1", "coefficient = 100").replace("L/s", "m3/s"))
    )
    # 50,000 m³/s for 50 s.
    assert served.feed((0, 500), (50, 500)).read().integers(42, 50, 60, 66) == [
        UNKNOWN,
        2_500_000,
        500_000_000,
        2_500_000,
    ]


def test_an_alarm_keeps_its_bit_whatever_the_others_are(plant):
    high = alarm("high", when="flow > 150 L/s", modbus_bit=17)
    others = alarm("a", when="flow > 900 L/s", modbus_bit=3) + alarm("b", when="flow > 50 L/s")
    served = plant(SERVER + gauge(extra=others + high))
    block = served.feed((0, 100)).read()
    assert [block.bits(each) for each in (1, 2, 3)] == [{14}, set(), set()]
    assert [block.bits(each) for each in (5, 6, 7)] == [{3, 6, 13, 14, 15}, {3}, {1}]
    assert served.feed((10, 200), (20, 200), (30, 200)).read().bits(3) == {1}
    # Inputs 48 to 55 are the low byte of register 3.
    assert served.ask(2, 48, 8)[7:] == bytes([2, 1, 0b10])
    block = plant(SERVER + gauge(extra=high)).read()
    assert (block.bits(3), block.bits(6)) == ({1}, set())


@pytest.mark.parametrize(
    ("order", "sent"), [("abcd", "449a5225"), ("cdab", "5225449a"), ("badc", "9a442552"), ("dcba", "25529a44")]
)
def test_word_orders(order, sent):
    """1234.567 is 1.2056318 × 2¹⁰: the exponent is 137, and the fraction 0x1A5225."""
    block = registers.encode({"test_value": 1234.567, "status": 0x0102}, order)
    assert (f"{block[8]:04x}{block[9]:04x}", block[0]) == (sent, 0x0102)


def test_units_blocks_and_exceptions(plant):
    keys = {
        "s": "modbus_unit = 1",
        "b": "modbus_unit = 1\nmodbus_block = 1",
        "c": "modbus_unit = 247\nmodbus_block = 654",
    }
    served = plant(SERVER + "".join(gauge(name, own) for name, own in keys.items()))
    for name, head_mm in ("s", 10), ("b", 20), ("c", 30):
        served.feed((0, head_mm), name=name)
    assert [served.read(unit=unit, function=3).floats(14) for unit in (0, 1, 255)] == [[10]] * 3
    assert served.read(address=14).floats(0) == [10] and served.read(address=16).floats(98) == [20]
    assert served.read(unit=247, address=65400).floats(14) == [30]
    for fields, code in [
        *(({"function": function}, 1) for function in (0, 1, 5, 6, 8, 15, 16, 22, 23, 43)),
        ({"address": 101}, 2),
        ({"unit": 247}, 2),
        ({"unit": 247, "address": 65535, "count": 2}, 2),
        ({"function": 2, "count": 201}, 2),
        ({"count": 0}, 3),
        ({"count": 126}, 3),
        ({"function": 2, "count": 2001}, 3),
        ({"unit": 2}, 11),
    ]:
        expected = [0x12, 0x34, 0, 0, 0, 3, fields.get("unit", 1), fields.get("function", 4) + 0x80, code]
        assert served.ask(**fields) == bytes(expected)

    seeded = random.Random(1)
    for _ in range(2000):
        body = bytes([1, seeded.choice([2, 3, 4, seeded.randrange(256)])])
        body += bytes(seeded.choice([0, 0, 1, 255]) for _ in range(seeded.choice([0, 1, 3, 4, 4, 5, 252])))
        answer = protocol.reply_to(b"\0\7\0\0" + len(body).to_bytes(2) + body, served.server.read_blocks)
        assert answer[:4] == b"\0\7\0\0" and answer[7] | 0x80 == body[1] | 0x80
        assert int.from_bytes(answer[4:6]) == len(answer) - 6


def test_a_hub_of_300_stations(plant):
    keys = "modbus_unit = 1\nmodbus_block = {}"
    served = plant(SERVER + "".join(gauge(f"s{number}", keys.format(number)) for number in range(300)))
    block = served.feed((0, 70), (10, 70), name="s299").read(address=29_900)
    assert (block.floats(14), block.integers(60)) == ([70], [700])
    assert STALE in served.read(address=29_800).bits(0)


def addresses(site, text):
    site.configure(SERVER + text)
    return station_addresses(load(site.config).config.stations)


def test_only_a_station_that_is_alone_needs_no_unit(site):
    assert addresses(site, BAROMETER + gauge()) == {"s": (1, 0)}
    assert addresses(site, gauge("b", "modbus_unit = 9")) == {"b": (9, 0)}
    assert addresses(site, gauge("a", "modbus_unit = false") + gauge("b", "modbus_unit = 9")) == {"b": (9, 0)}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (gauge("a", "modbus_unit = 2") + gauge("b"), r"b\.modbus_unit: is missing.*has been unit 1"),
        (gauge("a", "modbus_unit = 2") + gauge("b", "modbus_unit = 2"), "2 is also that of 'a'"),
        (gauge(keys="modbus_unit = false"), "no station to serve"),
        *((gauge(keys=f"modbus_unit = {value}"), "from 1 to 247") for value in ("0", "248", "true", "1.0")),
        (gauge(keys="modbus_block = 655"), "modbus_block"),
        (gauge(extra=alarm("silent", modbus_bit=32)), "modbus_bit"),
        (gauge(extra=alarm("silent", modbus_bit=1) + alarm("spill", modbus_bit=1)), "also the bit of 'silent'"),
        ('listen = "0.0.0.0"\n' + gauge(), "0.0.0.0:5020"),
        ("listen = 0\n" + gauge(), "needs a port"),
        ('allow = "plc.local"\n' + gauge(), "neither an IP address"),
        ("allow = []\n" + gauge(), "allow"),
        ("[fleet]\n" + gauge(), "modbus_server"),
    ],
    ids=range(15),
)
def test_mistakes_are_refused(site, text, complaint):
    with pytest.raises(InputError, match=complaint):
        addresses(site, text)


def test_check_gives_the_addresses_and_the_risks(bench):
    alarms = alarm("high", when="flow > 150 L/s", modbus_bit=17) + alarm("low", when="flow < 1 L/s")
    served = gauge(keys="modbus_unit = 7\nmodbus_block = 2", extra=alarms)
    bench.configure(
        f'{SERVER}listen = "0.0.0.0:502"\n{served}{station(FILE_SENSOR, keys="modbus_unit = false", name="b")}'
    )
    said = " ".join(bench.command("check").split())
    for text in (
        "unit 7, registers 200 to 299",
        "flow_ls 214",
        "silent 201.3",
        "high 203.1",
        "low (give it a modbus_bit)",
    ):
        assert text in said
    assert "not served" in said and "Warning: Modbus has no password" in said and "CAP_NET_BIND_SERVICE" in said
