from contextlib import closing

from monitor.clock import timekeeper
from monitor.daemon.services import Services
from monitor.daemon.settings import Settings
from monitor.daemon.storage import Storage
from tests.support.harness import station, wait_for

DAY_S = 86400


def test_the_daemon_thins_once_its_clock_has_settled(bench, monkeypatch):
    bench.open('[store]\nthin_after = "30 d"\n' + station())
    bench.feed(*((seconds, 10) for seconds in range(0, 900, 10)), *((day * DAY_S, 10) for day in range(1, 40)))
    settings = Settings(bench.config)
    keeper = timekeeper.Timekeeper("trusted")
    storage = bench.enter_context(closing(Storage(settings.config)))
    services = bench.enter_context(closing(Services(storage, keeper, lambda: True)))
    services.start_for_stations(settings, settings.config)
    services.retention.request_round()
    keeper.follow()
    services.retention.take_turn()
    assert bench.count() == 90 + 39

    monkeypatch.setattr(timekeeper, "SETTLES_AFTER_US", 0)
    keeper.follow()
    # Of a level quarter of an hour, the first and the last reading stay.
    wait_for(lambda: services.retention.take_turn() or bench.count() == 2 + 39)
