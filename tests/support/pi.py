"""Runs weirmon as on a Pi whose clock a test can set. The file $PI_CLOCK holds its error in seconds.

While that is not zero, the clock says that it is not synchronised. The computer's own clock is never touched.
"""

import os
import time
from pathlib import Path

from monitor.clock import system

if __name__ == "__main__":
    true_time_ns, file = time.time_ns, Path(os.environ["PI_CLOCK"])
    time.time_ns = lambda: true_time_ns() + round(float(file.read_text()) * 1e9)
    system.is_synchronised = lambda: not float(file.read_text())
    system.keeps_time_unpowered = lambda: False

    from monitor.cli.app import main

    main()
