"""A person at a pseudo-terminal. The installer's trial uses it too, so it needs only the standard library."""

import os
import pty
import re
import select
import subprocess
import time

CTRL_C = "\x03"


def converse(command, script, seconds=60, **options):
    """Run a command, and for each (text, answer) wait for a prompt with that text, and type the answer.

    Returns the exit status, and all that was on the screen.
    """
    keyboard, terminal = pty.openpty()
    # setsid makes it the command's own terminal, which Ctrl-C and a hidden password need.
    process = subprocess.Popen(
        ["setsid", "--ctty", "--wait", *map(str, command)], stdin=terminal, stdout=terminal, stderr=terminal, **options
    )
    os.close(terminal)
    screen = bytearray()

    def read_until(pattern):
        """Returns whether the pattern came, and not the command's end."""
        start = len(screen)
        deadline_s = time.monotonic() + seconds
        while not (pattern and re.search(pattern, screen[start:].decode(errors="replace"), re.DOTALL)):
            assert select.select([keyboard], [], [], max(deadline_s - time.monotonic(), 0))[0], screen.decode()
            try:
                screen.extend(os.read(keyboard, 4096))
            except OSError:
                return False
        return True

    try:
        for text, answer in script:
            assert read_until(rf"{re.escape(text)}.*: $"), f"it ended before {text!r}:\n{screen.decode()}"
            os.write(keyboard, answer.encode() if answer == CTRL_C else f"{answer}\n".encode())
            # readline misses a signal that comes between showing its prompt and waiting for a key.
            if answer == CTRL_C and not select.select([keyboard], [], [], 5)[0]:
                os.write(keyboard, answer.encode())
        read_until(None)
        return process.wait(seconds), screen.decode().replace("\r\n", "\n")
    finally:
        process.kill()
        process.wait()
        os.close(keyboard)
