from tests.support.forwarding import assert_equal
from tests.support.harness import LINEAR, station

PROBE = 'source = "mqtt"\ntopic = "t"\nmeasures = "voltage"\nunit = "mV"\nsignal = ["1 V", "5 V"]\nspan = "1 m"'


def test_a_hub_rates_a_voltage_as_its_unit_does(unit, hub, sync):
    unit.open(station(PROBE, LINEAR)).series([2000, 0, 2000])
    sync()
    assert_equal(unit, hub)
    assert [each.level_m for each in hub.stored()] == [0.25, None, 0.25]
