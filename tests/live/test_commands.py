"""The commands, run as a user runs them."""

import base64
import contextlib
import csv
import io
import os
import socket
import subprocess
import sys
import urllib.request
import zipfile
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from monitor.cli.app import app
from tests.support.harness import CHANNEL_WEIR, SEPARATOR, WEIRMON, alarm, epoch, station

ROOT = Path(__file__).parents[2]


def test_help_loads_neither_numpy_nor_sqlalchemy():
    done = subprocess.run([sys.executable, "-X", "importtime", *WEIRMON[1:], "--help"], capture_output=True, text=True)
    assert "demo" in done.stdout and "typer" in done.stderr
    assert "numpy" not in done.stderr and "sqlalchemy" not in done.stderr


def test_every_command_prints_its_help():
    for command in (*typer.main.get_command(app).commands, "notify test"):
        done = CliRunner().invoke(app, f"{command} --help", catch_exceptions=False)
        assert done.exit_code == 0 and f" {command} [OPTIONS]" in done.output


def test_init_writes_a_file_that_passes_check_and_overwrites_nothing(site):
    site.run("init")
    assert "is valid" in site.run("check")
    site.config.write_text("mine")
    assert site.attempt("init").returncode == 2 and site.config.read_text() == "mine"


def test_commands_that_read_create_no_store(site):
    site.configure(station())
    status = site.json("status")["stations"]["s"]
    assert (status["readings"], status["last"], status["alarms"]) == (0, None, [])
    assert site.json("events", "s") == site.json("alarms") == site.readings() == []
    assert not site.database.exists()


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["export", "ss"], "no station 'ss'; did you mean 's'"),
        (["rate", "s", "--head", "40"], "--head: '40' has no unit"),
        (["events", "s", "--from", "01/02/2025"], "--from: '01/02/2025' is not a date"),
        (["events", "s", "--from", "2025-10-26T02:30"], "ambiguous"),
        (["alarms", "--from", "2025-02-01", "--to", "2025-02-01"], "later than --from"),
        (["export", "s", "--format", "xml"], "'xml'"),
    ],
)
def test_bad_usage_exits_2_with_its_cause(site, args, cause):
    site.configure(station(), "Europe/Warsaw")
    done = site.attempt(*args)
    assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr and "Traceback" not in done.stderr


def test_rate_speaks_si_to_programs_and_the_users_units_to_people(site):
    site.configure(station(structure=CHANNEL_WEIR.replace("0.25 m", "9.8425 in")))
    reading = site.json("rate", "s", "--head", "20 cm")
    assert (reading["flow_m3s"], reading["regime"], reading["flags"]) == (pytest.approx(0.17613, rel=1e-4), "free", [])
    assert "6.22 ± 0.23 cfs" in site.run("rate", "s", "--head", "20 cm")


def test_the_record_as_tables_and_csv(bench):
    text = station(extra=SEPARATOR + alarm("high", when="flow > 4 L/s"))
    bench.open(text).series([10, 60, "nan", 40])
    bench.configure(text, "Europe/Warsaw")
    rows = list(csv.DictReader(io.StringIO(bench.run("export", "s", "--to", "2025-06-16T02:00:30"))))
    assert [(row["time"], row["raw"], row["regime"], row["flags"]) for row in rows] == [
        ("2025-06-16T02:00:00+02:00", "10.0", "clinging", "estimated"),
        ("2025-06-16T02:00:10+02:00", "60.0", "free", ""),
        ("2025-06-16T02:00:20+02:00", "", "", "sensor-fault"),
    ]
    assert all(part in bench.run("status") for part in ("(stale)", "40.0 mm", "2.57 ± 0.26 L/s"))
    assert all(part in bench.run("events", "s") for part in ("2025-06-16 02:00:10", "20 s", "1.56 L/s", "still open"))
    assert "flow 4.555 L/s is above 4.000 L/s" in bench.run("alarms")


def test_the_demo_runs_the_whole_job(site):
    command = [*WEIRMON, "demo", "--dir", site.folder, "--seconds", "10"]
    with contextlib.suppress(OSError):  # Whoever has the usual port, the demo must find another.
        site.enter_context(socket.create_server(("127.0.0.1", 8080)))
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        address = next(line for line in demo.stdout if "http://" in line).split()[-1]
        login = base64.b64encode(f"demo:{next(demo.stdout).split()[-1]}".encode()).decode()
        with urllib.request.urlopen(address, timeout=60) as page:
            assert "Simulated data" in page.read().decode() and page.url.endswith("/sign-in")
        asked = urllib.request.Request(address, headers={"Authorization": f"Basic {login}"})
        with urllib.request.urlopen(asked, timeout=60) as page:
            overview = page.read().decode()
        assert overview.count("Doubts to review") == 2
        told = demo.stdout.read()
        assert (demo.stderr.read(), demo.wait()) == ("", 0)
    for story in ("springs free", "it is bypassing", "ALARM high-flow raised", "alarm high-flow cleared", "Try next"):
        assert told.count(story) == 1
    stations = site.json("status")["stations"]
    assert len(stations) == 5 and all(status["readings"] >= 10 for status in stations.values())
    assert stations["cooling-water"]["alarms"] == ["visit-overdue"]
    assert stations["cooling-water"]["last"]["level_m"] == pytest.approx(0.260 + 0.012, abs=0.002)
    first, *_, bypass = (event for event in site.json("events", "separator") if event["kind"] == "bypass")
    assert epoch(bypass["start"]) - epoch(first["start"]) > 14 * 86400
    assert bypass["volume_m3"] == pytest.approx(3 / 3.14159 * 9 / 1000, rel=0.1)


def test_the_demo_leaves_a_real_site_alone(site):
    site.configure(station())
    before = site.config.read_text()
    done = subprocess.run([*WEIRMON, "demo", "--dir", site.folder], capture_output=True, text=True)
    assert done.returncode == 2 and site.config.read_text() == before


def test_the_wheel_alone_runs_the_demo_and_says_when_amqtt_is_missing(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
    program = (
        "import sys; sys.modules['amqtt'] = None; import monitor.cli.app as app; "
        "assert 'installed' in app.__file__; app.main()"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "installed")}
    outputs = [
        subprocess.check_output([sys.executable, "-c", program, *args], cwd=tmp_path, env=environment, text=True)
        for args in (["init", "--yes"], ["demo", "--seconds", "3"])
    ]
    for part in ("templates", "static"):
        built, own = (
            sorted(path.name for path in (top / "monitor/web" / part).iterdir())
            for top in (tmp_path / "installed", ROOT)
        )
        assert built == own
    assert "amqtt is not installed" in outputs[1] and "Inflow:" in outputs[1]
