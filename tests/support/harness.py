"""Real parts for the tests and benchmarks: the command, a mosquitto broker and pseudo-terminals."""

import contextlib
import functools
import json
import os
import pty
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
import tty
from datetime import datetime
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support import forked

WEIRMON = [sys.executable, "-m", "monitor"]

PIPE_WEIR = 'type = "pipe-weir"\ndiameter = "153.4 mm"\ncrest_height = "63.4 mm"'
CHANNEL_WEIR = 'type = "sharp-crested"\nwidth = "1 m"\ncrest_height = "0.25 m"'
# One litre a second for each millimetre of head, so that volumes can be worked out by hand.
LINEAR = 'type = "power-law"\ncoefficient = 1\nexponent = 1\nhead_unit = "mm"\nflow_unit = "L/s"'
HEAD_IN_MM = 'measures = "head"\nunit = "mm"'
FILE_SENSOR = f'source = "file"\n{HEAD_IN_MM}'
BARE_MQTT = f'source = "mqtt"\ntopic = "t"\n{HEAD_IN_MM}'
TIMED_MQTT = f'{BARE_MQTT}\nvalue = "head"\ntime = "ts"'
SEPARATOR = '[stations.s.separator]\nnominal_flow = "3 L/s"\n'


def station(sensor=FILE_SENSOR, structure=PIPE_WEIR, extra="", keys="", name="s"):
    prefix = f"stations.{name}"
    return f"[{prefix}]\n{keys}\n[{prefix}.sensor]\n{sensor}\n[{prefix}.structure]\n{structure}\n{extra}\n"


def alarm(name, **keys):
    lines = "".join(f"{key.rstrip('_')} = {json.dumps(value)}\n" for key, value in keys.items())
    return f'[[stations.s.alarms]]\nname = "{name}"\n{lines}'


def frame(millimetres):
    high, low = divmod(millimetres, 256)
    return bytes([0xFF, high, low, (0xFF + high + low) % 256])


def epoch(text):
    return datetime.fromisoformat(text).timestamp()


def wait_for(condition, seconds=40):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.02)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@functools.cache
def _empty_store():
    from monitor.store.database import Store

    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Store(Path(folder) / "empty.db")) as store:
        store.migrate()
        store.close()
        return store.address.read_bytes()


class Broker:
    """mosquitto on a free loopback port. Its log shows every packet, unless `quiet`."""

    def __init__(self, folder, settings="allow_anonymous true", quiet=False):
        self.port = free_port()
        self._conf, self._log = folder / "mosquitto.conf", folder / "mosquitto.log"
        # Started by root, it would otherwise change to a user that cannot read the folder.
        common = "user root\nmax_queued_messages 0\nset_tcp_nodelay true\n" + "log_type all\n" * (not quiet)
        self._conf.write_text(f"{common}listener {self.port} 127.0.0.1\n{settings}\n")
        self.start()

    def start(self):
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        with self._log.open("ab") as log:
            self._process = subprocess.Popen([program, "-c", self._conf], stderr=log)
        wait_for(lambda: listening(self.port))

    def stop(self, how=signal.SIGKILL):
        """Only SIGTERM lets it save its queue."""
        self._process.send_signal(how)
        self._process.wait()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def reload(self):
        before = self.log().count("Reloading config")
        self._process.send_signal(signal.SIGHUP)
        wait_for(lambda: self.log().count("Reloading config") > before)

    def log(self):
        return self._log.read_text(errors="replace")

    def acknowledgements(self):
        return self.log().count("Received PUBACK from weirmon")

    @contextlib.contextmanager
    def publisher(self, prepare=lambda client: None):
        client = Client(CallbackAPIVersion.VERSION2)
        prepare(client)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            # Closing with the broker's answer unread would reset the connection, and lose messages of QoS 0.
            wait_for(client.is_connected)
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    def publish(self, payloads, topic="t", retain=False, qos=1, prepare=lambda client: None):
        """Returns once the broker has them all."""
        with self.publisher(prepare) as client:
            for number, payload in enumerate(payloads, 1):
                sent = client.publish(topic, json.dumps(payload) if isinstance(payload, dict) else payload, qos, retain)
                if number % 500 == 0:
                    sent.wait_for_publish(30)
            sent.wait_for_publish(30)


class Terminal:
    """A pseudo-terminal behind a fixed name, as udev gives a USB adapter."""

    def __init__(self, link):
        self.link = link
        self._descriptors = ()
        self.plug_in()

    def plug_in(self):
        self.line, port = pty.openpty()
        tty.setraw(port)
        self._descriptors += (self.line, port)
        self.link.unlink(missing_ok=True)
        self.link.symlink_to(os.ttyname(port))

    def unplug(self):
        self.link.unlink(missing_ok=True)
        descriptors, self._descriptors = self._descriptors, ()
        for descriptor in descriptors:
            os.close(descriptor)

    @property
    def is_plugged_in(self):
        return bool(self._descriptors)

    def write(self, data):
        if not self.is_plugged_in:
            raise OSError("unplugged")
        os.write(self.line, data)

    def sensor(self, protocol="a02yyuw", interval="0 s", keys='height = "463.4 mm"'):
        return f'source = "serial"\nport = "{self.link}"\nprotocol = "{protocol}"\ninterval = "{interval}"\n{keys}'


class Site(contextlib.ExitStack):
    """A folder with a configuration, and whatever was started for it. Its store is SQLite, unless given `postgres`."""

    forks_daemons = False  # The tests turn it on. The benchmarks measure a daemon that starts as a user's does.

    def __init__(self, folder, postgres=None):
        super().__init__()
        self.folder, self.postgres = folder, postgres
        self.config, self.database = folder / "weirmon.toml", folder / "weirmon.db"
        self._log = folder / "daemon.log"
        self._broker = None

    def broker(self, *args, **options):
        self._broker = Broker(self.folder, *args, **options)
        self.callback(self._broker.stop)
        return self._broker

    def terminal(self, name="port"):
        terminal = Terminal(self.folder / name)
        self.callback(terminal.unplug)
        return terminal

    def configure(self, text, zone="UTC"):
        if self._broker and "[mqtt]" not in text:
            text = f'[mqtt]\nurl = "mqtt://127.0.0.1:{self._broker.port}"\n{text}'
        if self.postgres:
            text = text if "[store]" in text else f"{text}\n[store]"
            text = text.replace("[store]", f'[store]\nurl = "{self.postgres.url}"')
        self.config.write_text(f'[site]\ntimezone = "{zone}"\n{text}', encoding="utf-8")

    def make_store(self):
        """A copy of an empty one, which spares each test a migration."""
        if not self.postgres and not self.database.exists():
            self.database.write_bytes(_empty_store())

    def attempt(self, *args, answer="", cwd=None, env=None):
        return forked.run([*args, "-c", self.config], answer, cwd or Path.cwd(), dict(env or os.environ))

    def run(self, *args):
        done = self.attempt(*args)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def json(self, *args):
        return json.loads(self.run(*args, "--json"))

    def readings(self, name="s"):
        return [json.loads(line) for line in self.run("export", name, "--format", "jsonl").splitlines()]

    def query(self, sql):
        """Quicker than a command, for waiting on the daemon."""
        if self.postgres:
            return self.postgres.query(sql)
        with contextlib.closing(sqlite3.connect(self.database, timeout=30, isolation_level=None)) as connection:
            return connection.execute(sql).fetchall()

    def count(self):
        return self.query("SELECT coalesce(sum(reading_count), 0) FROM stations")[0][0]

    def wait_for_count(self, count):
        wait_for(lambda: self.count() >= count, 90)

    @contextlib.contextmanager
    def store_locked(self):
        if self.postgres:
            with self.postgres.connect() as connection, connection.transaction():
                connection.execute("LOCK stations IN EXCLUSIVE MODE")
                yield
            return
        with contextlib.closing(sqlite3.connect(self.database, timeout=30, isolation_level=None)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield

    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def start(self, *ready, program=None, first_ever=False, **options):
        """Start the daemon, and wait until it has logged each of these texts.

        A test of what it loads, or of its memory, gives `program=WEIRMON`, so that it is not forked.
        """
        if not first_ever:
            self.make_store()
        seen = len(self.log())
        args = ["run", "-c", self.config]
        if self.forks_daemons and not (program or options):
            daemon = forked.Command(args, [os.devnull, os.devnull, self._log], Path.cwd(), dict(os.environ))
        else:
            with self._log.open("ab") as log:
                daemon = subprocess.Popen([*(program or WEIRMON), *args], stderr=log, **options)
        self.callback(daemon.wait)
        self.callback(daemon.kill)
        wait_for(lambda: daemon.poll() is not None or all(text in self.log()[seen:] for text in ready))
        assert daemon.poll() is None, self.log()
        return daemon

    def stop(self, daemon):
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(30) == 0, self.log()
        assert "Traceback" not in self.log()


def kill(daemon):
    daemon.kill()
    daemon.wait()
