"""Logging in at a broker that knows only MQTT 3.1.1, and says nothing to a later version."""

from monitor.adapters.mqtt import login
from monitor.config.load import load
from monitor.simulator.broker import running_broker
from tests.support.harness import TIMED_MQTT, station


def test_a_broker_that_ignores_mqtt_5_is_not_given_the_whole_timeout(bench, monkeypatch):
    monkeypatch.setattr(login, "_MQTT_5_WAIT_S", 0.3)
    with running_broker() as port:
        bench.configure(f'[mqtt]\nurl = "mqtt://127.0.0.1:{port}"\n{station(TIMED_MQTT)}')
        attempt = login.LoginAttempt(login.Login(load(bench.config).config.mqtt.url, "one", None, timeout_s=3600))
        attempt.start()
        attempt.join(40)
        assert isinstance(attempt.outcome, login.Session)
        attempt.abandon()
