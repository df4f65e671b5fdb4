"""Actions through the API, with the real worker process."""

import threading

from monitor.actions import runner
from tests.support.actions import finished
from tests.support.bench import iso
from tests.support.harness import BARE_MQTT, LINEAR, station, wait_for
from tests.support.web import OPERATOR, SAME_ORIGIN, client_of, signed_in

SITE = station(BARE_MQTT, LINEAR)
URL = "/api/v1/stations/s/actions/invalidate"
HOUR = {"from": iso(0), "to": iso(3601)}


def test_a_task_outlasts_a_reload_and_a_dead_worker_is_replaced(bench, monkeypatch):
    workers = []
    start = runner.subprocess.Popen
    monkeypatch.setattr(runner.subprocess, "Popen", lambda *a, **k: workers.append(start(*a, **k)) or workers[-1])
    monkeypatch.setattr(runner, "IDLE_S", 3)
    bench.open(SITE).series([10] * 61, step=60)
    client = signed_in(bench)

    begun = client.post(URL, json=HOUR)
    wait_for(lambda: workers)[0].kill()
    assert "cut short" in finished(client, begun)["error"]

    begun = client.post(URL, json=HOUR)
    client.application.extensions["site"].end_commands()
    client = signed_in(bench)
    task = finished(client, begun)
    assert (task["state"], task["by"], task["result"]["correction"]) == ("done", OPERATOR, 1)
    assert round(task["result"]["before"]["volume_m3"]) == 36  # An hour at 10 L/s.

    bench.config.write_text("password = hunter2")
    refused = finished(client, client.post(URL, json=HOUR))
    assert refused["error"].startswith("nothing was done, as the configuration file has a fault")
    assert wait_for(lambda: workers[-1].poll() is not None) and workers[-1].returncode == 0


def test_only_an_operator_may_act_and_wrong_requests_are_refused_at_once(bench):
    bench.open(SITE).series([10] * 3)
    for client in (client_of(bench), signed_in(bench, "viewer")):
        assert client.post(URL, json=HOUR, headers=SAME_ORIGIN).status_code == 403
    client = signed_in(bench)
    assert client.post(URL, json=HOUR, headers={"Origin": "http://other.example"}).status_code == 403
    assert client.post(URL, json={"from": "soon", "to": iso(0)}).json["parameter"] == "from"
    assert client.post(URL, data="[" * 5000).json["parameter"] == "body"
    assert client.post(f"{URL}?dry_run=true", json=HOUR).status_code == 400
    assert "did you mean 'invalidate'" in client.post(f"{URL}d", json=HOUR).json["error"]
    assert client.get("/api/v1/tasks/0").status_code == 404
    assert client.post("/api/v1/stations/s/actions/shelve", json={"for": "1 h"}).json["state"] == "done"
    assert bench.ask("corrections", "s") == []


def test_the_queue_has_a_limit(bench, monkeypatch):
    go_on = threading.Event()
    monkeypatch.setattr(runner.Runner, "_answer", lambda self, task: go_on.wait(30) and {"error": "held"})
    client = signed_in(bench.open(SITE))
    first = client.post(URL, json=HOUR)
    wait_for(lambda: client.get(first.location).json["state"] == "running")
    codes = [client.post(URL, json=HOUR).status_code for _ in range(11)]
    go_on.set()
    assert codes == [202] * 10 + [429]


def test_a_worker_that_has_grown_is_not_kept(bench, monkeypatch):
    workers = []
    start = runner.subprocess.Popen
    monkeypatch.setattr(runner.subprocess, "Popen", lambda *a, **k: workers.append(start(*a, **k)) or workers[-1])
    monkeypatch.setattr(runner, "IDLE_S", 3600)
    monkeypatch.setattr(runner, "MAX_IDLE_BYTES", 1_000_000)
    bench.open(SITE).series([10] * 61, step=60)
    client = signed_in(bench)
    assert finished(client, client.post(URL, json=HOUR))["state"] == "done"
    assert wait_for(lambda: workers[0].poll() == 0)
