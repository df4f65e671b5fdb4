"""The server beside the daemon and alone: its port, its health, and clients that misbehave."""

import signal
import socket
import subprocess
import threading
from pathlib import Path

import pytest
import requests

from monitor.base.errors import WeirmonError
from monitor.config.load import load
from monitor.web import server
from monitor.web.app import dashboard
from tests.support.harness import LINEAR, WEIRMON, frame, free_port, listening, station, wait_for

TOKEN = "0123456789abcdef"


def get(url, **options):
    with requests.Session() as session:
        session.trust_env = False
        return session.get(url, timeout=60, **options)


def test_logging_and_health_outlast_slow_clients_and_a_locked_store(site):
    terminal, port = site.terminal(), free_port()
    site.configure(f'[web]\nlisten = "127.0.0.1:{port}"\n' + station(terminal.sensor()))
    daemon, url = site.start("recording", program=WEIRMON), f"http://127.0.0.1:{port}"
    assert get(f"{url}/stations/s").ok and get(f"{url}/static/uPlot.iife.js").headers["Content-Encoding"] == "gzip"
    for number in range(server.MAX_CONNECTIONS + 20):  # A few never read their answer, and the rest never finish.
        client = site.enter_context(socket.create_connection(("127.0.0.1", port)))
        client.sendall(b"GET /static/uPlot.iife.js HTTP/1.1\r\nHost: localhost\r\n" + b"\r\n" * (number < 8))
    terminal.write(frame(360))
    site.wait_for_count(1)
    assert get(f"{url}/healthz").ok and "Flowing" in get(url).text

    with site.store_locked():
        terminal.write(frame(361))
        wait_for(lambda: get(f"{url}/healthz").status_code == 503)
        assert "Logging has stalled" in get(url).text and "weirmon_logging 0.0" in get(f"{url}/metrics").text
    wait_for(lambda: get(f"{url}/healthz").ok)
    assert site.count() == 2

    report = get(f"{url}/downloads/s/dmr.html")
    assert "Discharge monitoring report" in report.text and "attachment" in report.headers["Content-Disposition"]
    assert "matplotlib" not in Path(f"/proc/{daemon.pid}/maps").read_text()

    site.config.write_text(site.config.read_text().replace("[web]", '[web]\nbanner = "Reloaded"'))
    seen = len(site.log())
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: "the dashboard is at" in site.log()[seen:])
    assert "Reloaded" in get(url).text
    site.stop(daemon)


def test_it_frees_its_port_and_threads_and_can_start_again(bench):
    port = free_port()
    bench.open(f'[web]\nlisten = "localhost:{port}"\n' + station())
    config, threads = load(bench.config).config, set(threading.enumerate())
    for _ in range(2):
        with dashboard(config, bench.config, lambda: True) as url:
            bench.enter_context(socket.create_connection(("127.0.0.1", port)))
            assert get(f"{url}healthz").ok
            with pytest.raises(WeirmonError, match=f"{port}: another program has that port"):
                bench.enter_context(dashboard(config, bench.config, None))
        assert not listening(port)
    wait_for(lambda: set(threading.enumerate()) <= threads)


def test_a_download_that_nobody_reads_gives_way_to_the_next(bench, monkeypatch):
    monkeypatch.setattr(server, "IDLE_S", 1)
    bench.open('[web]\nlisten = "127.0.0.1:0"\n' + station(structure=LINEAR)).series([1, 2], step=60)
    with dashboard(load(bench.config).config, bench.config, lambda: True) as url, socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        client.connect(("127.0.0.1", int(url.split(":")[2].strip("/"))))
        client.sendall(b"GET /downloads/s/means.csv?from=1950-01-01&to=2150-01-01 HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert client.recv(12) == b"HTTP/1.1 200"
        assert get(f"{url}api/v1/status").ok
        assert get(f"{url}downloads/s/events.csv").text.startswith("kind,start,end")


def test_a_busy_dashboard_rests_for_half_of_the_time(clock):
    budget = server.CpuBudget(share=0.5, burst_s=5)
    assert [budget.spend(2), budget.spend(3), budget.spend(1)] == [0, 0, 2]
    clock["s"] = 1000
    assert [budget.spend(5), budget.spend(0.5)] == [0, 1]


def test_the_command_serves_a_store_alone_behind_a_proxy(bench):
    bench.open(f'[web]\ntoken = "{TOKEN}"\nhosts = ["flow.example"]\nproxy = "127.0.0.1"\n' + station()).series([40])
    command = [*WEIRMON, "web", "--listen", "127.0.0.1:0", "-c", bench.config]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as web, requests.Session() as session:
        try:
            url, session.trust_env = web.stdout.readline().split()[4], False
            session.headers.update(
                {"Host": "flow.example", "Origin": "https://flow.example", "X-Forwarded-Proto": "https"}
            )

            def sign_in(password, client):
                headers = {"X-Forwarded-For": client}
                return session.post(f"{url}sign-in", {"password": password}, headers=headers, allow_redirects=False)

            assert [sign_in("wrong", "192.0.2.1").status_code for _ in range(3)] == [401] * 3
            assert "Secure" in sign_in(TOKEN, "192.0.2.2").headers["Set-Cookie"]
            status = get(f"{url}api/v1/status", headers={"Authorization": f"Bearer {TOKEN}"}).json()
            assert status["stations"]["s"]["readings"] == 1 and get(f"{url}healthz").ok
        finally:
            web.terminate()
    assert web.returncode == 0
