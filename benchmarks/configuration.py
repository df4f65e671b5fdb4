"""The processor time and memory that loading and reviewing many stations takes. Run with `make bench`."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from monitor.commissioning import review
from monitor.config.load import load
from tests.support.harness import PIPE_WEIR

STATIONS = 10_000
MAIN = f"""include = ["stations/*.toml"]
[site]
timezone = "UTC"
[templates.usual.sensor]
source = "mqtt"
topic = "fleet/{{station}}/up"
value = "distance"
time = "ts"
measures = "distance"
unit = "mm"
[templates.usual.structure]
{PIPE_WEIR}
[templates.usual.separator]
nominal_flow = "3 L/s"
[[templates.usual.alarms]]
name = "high-flow"
when = "flow > 5 L/s"
clear = "flow < 4.5 L/s"
"""
RECIPIENT = '[notify.ops]\nurl = "json://127.0.0.1:1"\n'  # Without one, the review warns.


def height_mm(number):
    return 400 + number / 10


def write(folder, files, stations=STATIONS, more="", all_differ=False):
    """Each station has its own sensor height and topic, and with `all_differ` its own weir."""
    (folder / "weirmon.toml").write_text(MAIN + more)
    (folder / "stations").mkdir()
    for file in range(files):
        entries = (
            f'[stations.s{number}]\ntemplate = "usual"\nsensor.height = "{height_mm(number):.1f} mm"\n'
            + f'structure.shift = "{number / 1000} mm"\n' * all_differ
            for number in range(file, stations, files)
        )
        (folder / f"stations/{file}.toml").write_text("\n".join(entries))


def measure(path):
    def peak_mb():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6

    before_mb, before_s = peak_mb(), time.process_time()
    loaded = load(path)
    kept = [(station.setup.thresholds, station.rules_for(None)) for station in loaded.config.stations.values()]
    warnings = list(review.warnings(loaded))
    assert len(kept) == STATIONS and not warnings, warnings
    print(f"{time.process_time() - before_s:.1f} s of processor time, {peak_mb() - before_mb:.0f} MB more memory")


def main():
    for files in (10, STATIONS):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), files, more=RECIPIENT)
            print(f"{STATIONS:,} stations in {files:,} files: ", end="", flush=True)
            subprocess.run([sys.executable, "-m", __spec__.name, f"{folder}/weirmon.toml"], check=True)


if __name__ == "__main__":
    measure(Path(sys.argv[1])) if sys.argv[1:] else main()
