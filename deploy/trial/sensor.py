"""An A02YYUW that reads 300 mm, on a pseudo-terminal that only the group dialout may open."""

import os
import pty
import shutil
import time
import tty
from contextlib import suppress
from pathlib import Path

line, port = pty.openpty()
tty.setraw(port)
os.set_blocking(line, False)
device = Path(os.ttyname(port))
os.close(port)
shutil.chown(device, "root", "dialout")
device.chmod(0o660)
Path("/dev/sensor").symlink_to(device)
while True:
    with suppress(OSError):
        os.write(line, bytes.fromhex("ff012c2c"))
    time.sleep(0.2)
