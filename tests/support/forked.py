"""Runs the command in a process of its own, forked from one that has the libraries loaded: a second less each time."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


def _be_the_command(args, streams, environment, place):
    from monitor.cli.app import main

    os.chdir(place)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND), number)
    sys.argv, sys.stdin = ["weirmon", *args], os.fdopen(0)
    main()


class Command:
    """Has what the tests use of `subprocess.Popen`. `streams` are the paths of its input, output and errors."""

    def __init__(self, args, streams, place, environment):
        self.args = list(map(str, args))
        self._process = _CONTEXT.Process(target=_be_the_command, args=(self.args, streams, environment, place))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run(args, answer, place, environment, timeout_s=100):
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("in", "out", "err")]
        streams[0].write_text(answer)
        command = Command(args, streams, place, environment)
        try:
            code = command.wait(timeout_s)
        finally:
            command.kill()
        return subprocess.CompletedProcess(command.args, code, *(path.read_text() for path in streams[1:]))
