"""Import, re-rating and backup beside a running daemon."""

import shutil
import subprocess

import pytest

from tests.support.bench import iso
from tests.support.harness import LINEAR, WEIRMON, frame, kill, station, wait_for

ROWS = 110_000


def test_long_work_neither_stalls_the_daemon_nor_minds_being_killed_and_a_backup_restores(site):
    terminal = site.terminal()

    def configure(height_mm):
        site.configure(station(terminal.sensor(keys=f'height = "{height_mm} mm"'), LINEAR))

    def beside_the_daemon(progress_sql, done, *args):
        """Start a command, and return it once a live reading has been stored while it was part way."""
        process = subprocess.Popen([*WEIRMON, *args, "-c", site.config], stdout=subprocess.DEVNULL)
        site.callback(process.wait)
        site.callback(process.kill)
        wait_for(lambda: site.query(progress_sql)[0][0])
        live = f"SELECT count(*) FROM readings WHERE time_us > {1.76e15}"
        before = site.query(live)
        terminal.write(frame(300))
        wait_for(lambda: site.query(live) > before)
        assert site.query(progress_sql)[0][0] < done
        return process

    configure(400)
    (site.folder / "old.csv").write_text("time,distance\n" + "".join(f"{iso(10 * n)},300\n" for n in range(ROWS)))
    daemon = site.start("is open", "recording")
    importing = beside_the_daemon("SELECT reading_count FROM stations", ROWS, "import", "s", site.folder / "old.csv")
    assert importing.wait(100) == 0

    configure(410)
    kill(beside_the_daemon("SELECT count(*) FROM readings WHERE setup_id = 2", ROWS, "rerate", "s"))
    assert "unfinished" in site.attempt("totals", "s").stderr
    site.run("rerate", "s")
    totals = site.json("totals", "s", "--by", "year")
    assert totals[0]["volume_m3"] == pytest.approx(0.11 * 10 * (ROWS - 1))

    assert f"{ROWS + 2} readings" in site.run("backup", site.folder / "copy.db")
    assert site.attempt("backup", site.folder / "copy.db").returncode == 2
    site.stop(daemon)
    assert "locked" not in site.log()

    site.database.unlink()
    shutil.copy(site.folder / "copy.db", site.database)
    assert site.json("totals", "s", "--by", "year") == totals
    daemon = site.start("is open", "recording")
    terminal.write(frame(300))
    site.wait_for_count(ROWS + 3)
    site.stop(daemon)
