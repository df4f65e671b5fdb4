import math

import pytest

from tests.support.forwarding import assert_equal
from tests.support.harness import BARE_MQTT, LINEAR, station


def test_a_hub_holds_values_as_its_unit_does(unit, hub, sync):
    unit.open(station(f'{BARE_MQTT}\nbetween = "hold"', LINEAR, keys="overflow = true"))
    unit.feed((-90_000, 10), (-3000, 0), (-2000, 100), (-1400, math.nan), (0, 0))
    sync()
    assert_equal(unit, hub)
    assert [each.volume_m3 for each in hub.events("spill")] == pytest.approx([72, 60])
