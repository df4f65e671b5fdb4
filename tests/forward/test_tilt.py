from monitor.base.quality import TILTED, flag_names
from monitor.model.sample import Sample
from tests.support.bench import T0
from tests.support.forwarding import assert_equal
from tests.support.harness import LINEAR, station

EM310 = 'source = "mqtt"\ntopic = "t"\npreset = "ttn"\nmodel = "em310-udl"\nheight = "2 m"'


def test_a_tilted_reading_stays_a_fault_when_rated_again_and_at_a_hub(unit, hub, sync):
    times_us = [(T0 + 60 * minute) * 10**6 for minute in range(2)]
    unit.open(station(EM310, LINEAR))
    unit.feed(Sample(times_us[0], 1900.0, times_us[0]), Sample(times_us[1], 1900.0, times_us[1], TILTED))
    unit.configure(station(EM310.replace("2 m", "2.1 m"), LINEAR))
    unit.ask("rerate", "s")
    sync()
    assert_equal(unit, hub)
    upright, tilted = hub.stored()
    assert upright.level_m == 0.2
    assert (tilted.raw, tilted.level_m, flag_names(tilted.flags)) == (1900, None, ("sensor-fault",))
