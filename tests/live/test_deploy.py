"""The unit and the installer's parts. The installer as a whole is tried by deploy/trial/run.sh."""

import re
import runpy
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

from monitor.store import migrations, schema
from tests.support.harness import station

ROOT = Path(__file__).parents[2]
UNIT = ROOT / "systemd/weirmon.service"


def analyse(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


def test_the_unit_is_hardened_and_leaves_devices_and_the_clock_in_sight():
    report = analyse("security", "--offline=true", UNIT)
    assert float(re.search(r"exposure level for weirmon.service: ([\d.]+)", report.stdout)[1]) <= 2.0
    assert "weirmon.service:" not in report.stderr  # Where it names a line that it ignores.
    for allowed in ("has access to hardware devices", "has no device ACL", "adjtimex is allowed", "non-process /proc"):
        assert re.search(f"(?m)^(✗|-) .*{allowed}", report.stdout)
    assert {"Type=notify", "Restart=always", "RestartPreventExitStatus=2"} <= set(UNIT.read_text().splitlines())
    assert not re.search(r"(?m)^(After|Wants|Requires)=", UNIT.read_text())
    # Each of these could hide the thermometers and ADCs in /sys.
    assert not re.search(r"(?m)^(InaccessiblePaths|TemporaryFileSystem|RootDirectory)=", UNIT.read_text())


def test_an_upgrade_backs_up_before_it_migrates_and_can_be_taken_back(site, monkeypatch, capsys):
    def step(*arguments):
        runpy.run_path(str(ROOT / "deploy/store_step.py"))["main"](*arguments)
        return capsys.readouterr().out.strip()

    def revision(path):
        with closing(sqlite3.connect(path)) as connection:
            return connection.execute("SELECT version_num FROM alembic_version").fetchone()[0]

    site.configure(station())
    monkeypatch.setenv("WEIRMON_CONFIG", str(site.config))
    assert step("due") == "no" and not site.database.exists()
    step("migrate")
    present, future = schema.REVISION, shutil.copytree(migrations.FOLDER, site.folder / "migrations")
    (future / "versions/v9999_next.py").write_text(f"revision, down_revision = '9999', {present!r}\nupgrade = dict\n")
    monkeypatch.setattr(migrations, "FOLDER", future)
    monkeypatch.setattr(schema, "REVISION", "9999")
    assert step("due") == "yes"
    backup = step("back-up", "T")
    assert revision(backup) == revision(site.database) == present
    step("migrate")
    assert step("due") == "no"
    step("restore", backup, "T")
    assert (revision(site.database), revision(f"{site.database}.failed-upgrade-T")) == (present, "9999")


def test_an_upgrade_lifts_the_cap_on_other_programs_messages_and_leaves_the_users_own(site):
    def lift():
        return subprocess.run(["bash", ROOT / "deploy/lift-size-limit.sh", path]).returncode == 0

    (path := site.folder / "conf.d/weirmon.conf").parent.mkdir()
    path.write_text("message_size_limit 65536\n")
    assert not lift()
    comment = "# weirmon rejects a larger payload, but would first have to receive it whole.\n"
    path.write_text(f"max_queued_bytes 5000000\n{comment}message_size_limit 65536\n")
    broker = site.broker(f"allow_anonymous true\ninclude_dir {path.parent}")
    assert lift() and path.read_text() == "max_queued_bytes 5000000\n"
    broker.reload()
    broker.publish([b"x" * 100_000])
    assert "Received PUBLISH" in broker.log() and "too large" not in broker.log()
    assert not re.search("(?m)^(message_size_limit|max_packet_size)", (ROOT / "deploy/mosquitto.conf").read_text())
