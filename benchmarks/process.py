"""What the benchmarks measure of a process. Run by `make bench`, it times the start-up of the command."""

import os
import platform
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

from tests.support.harness import WEIRMON


def peak_memory_mb(process):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) * 1024 / 1e6


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def help_seconds():
    began = time.perf_counter()
    subprocess.run([*WEIRMON, "--help"], check=True, capture_output=True)
    return time.perf_counter() - began


def spread(values, layout):
    return f"{statistics.median(values):{layout}} ({min(values):{layout}} to {max(values):{layout}})"


def main():
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}; median (range)")
    print(f"weirmon --help, s:               {spread([help_seconds() for _ in range(5)], '.2f')}")
    traced = subprocess.run(
        [sys.executable, "-X", "importtime", *WEIRMON[1:], "--help"], capture_output=True, text=True
    )
    print(f"It loads numpy or SQLAlchemy:    {'yes' if re.search('numpy|sqlalchemy', traced.stderr) else 'no'}")


if __name__ == "__main__":
    main()
