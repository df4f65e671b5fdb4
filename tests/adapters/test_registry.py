import pytest

from monitor.adapters.registry import ADAPTERS, adapter_for, group_by_source
from monitor.adapters.source import Source
from monitor.base.errors import WeirmonError
from monitor.config.load import load
from monitor.config.station import SENSOR_SECTIONS
from tests.support.harness import BARE_MQTT, HEAD_IN_MM, station


def test_every_source_that_can_be_configured_has_its_row():
    assert ADAPTERS.keys() == SENSOR_SECTIONS.keys()
    for source in ADAPTERS.keys() - {"file", "forwarded"}:
        assert issubclass(adapter_for(source), Source)


def test_an_unknown_source_raises():
    with pytest.raises(WeirmonError, match="no adapter for the source 'can'"):
        adapter_for("can")


def test_stations_share_a_source_only_on_one_bus_or_broker(site):
    def sdi12(port, address):
        return f'source = "sdi12"\nport = "{port}"\naddress = {address}\n{HEAD_IN_MM}'

    sensors = {"a": sdi12("one", 1), "b": sdi12("one", 2), "c": sdi12("two", 1), "d": BARE_MQTT, "e": BARE_MQTT}
    site.configure(station(name="imported") + "".join(station(text, name=name) for name, text in sensors.items()))
    groups = group_by_source(load(site.config).config.stations)
    assert [list(stations) for stations in groups.values()] == [["a", "b"], ["c"], ["d", "e"]]
