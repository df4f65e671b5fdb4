"""A PostgreSQL cluster of the tests' own, on a free loopback port."""

import contextlib
import itertools
import os
import pwd
import secrets
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg

from monitor.store.database import Store
from monitor.store.engine.address import parse
from monitor.store.schema import metadata, properties
from tests.support.harness import free_port, wait_for


def _program(name):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda path: float(path.parts[4]))
    return debian[-1] if debian else shutil.which(name) or name


class Cluster:
    """The user `weirmon` owns each database, and has no other privilege. Only a benchmark needs it `durable`."""

    def __init__(self, durable=False):
        self.port, self.password = free_port(), f"secret{secrets.token_hex(8)}"
        # PostgreSQL refuses to run as root, and no other user may enter pytest's folders.
        self._folder = Path(tempfile.mkdtemp(prefix="weirmon-postgresql-"))
        self._as_user = {"cwd": self._folder}
        (self._folder / "password").write_text(self.password)
        if os.geteuid() == 0:
            user = pwd.getpwnam("nobody")
            os.chown(self._folder, user.pw_uid, user.pw_gid)
            self._as_user |= {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
        # Debian's en_US and its like sort otherwise than SQLite does, so the tests' collation does too.
        options = "-D data -U admin --pwfile password -A md5 -E UTF8 --no-sync --locale C --locale-provider icu"
        command = [_program("initdb"), *options.split(), "--icu-locale", "en"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **self._as_user)
        self._settings = [f"port={self.port}", "listen_addresses=127.0.0.1", "unix_socket_directories="]
        if durable:
            self._settings += ["max_locks_per_transaction=300"]
        else:
            self._settings += ["fsync=off", "autovacuum=off", "shared_buffers=32MB", "deadlock_timeout=50ms"]
        self._numbers, self._process = itertools.count(), None
        self.start()
        self.administer(f"CREATE ROLE weirmon LOGIN PASSWORD '{self.password}'")
        self._template = self.database(empty=True)
        with contextlib.closing(Store(self._template.address)) as store:
            store.migrate()

    def start(self):
        if self._process is None:
            command = [_program("postgres"), "-D", "data", *(f"--{setting}" for setting in self._settings)]
            with (self._folder / "log").open("ab") as log:
                self._process = subprocess.Popen(command, stderr=log, **self._as_user)
            wait_for(self._answers)

    def _answers(self):
        assert self._process.poll() is None, (self._folder / "log").read_text()
        with contextlib.suppress(psycopg.OperationalError):
            return self.administer("SELECT 1")

    def stop(self, crash=False):
        if self._process:
            self._process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            self._process.wait()
            self._process = None

    def close(self):
        self.stop(crash=True)
        shutil.rmtree(self._folder)

    def sessions_processor_s(self):
        fields = Path(f"/proc/{self._process.pid}/stat").read_text().split()
        return (int(fields[15]) + int(fields[16])) / os.sysconf("SC_CLK_TCK")

    def connect(self, name="postgres", user="admin"):
        return psycopg.connect(
            host="127.0.0.1", port=self.port, dbname=name, user=user, password=self.password, autocommit=True
        )

    def administer(self, sql, name="postgres"):
        with self.connect(name) as connection:
            return _rows(connection.execute(sql))

    def database(self, empty=False, options=""):
        """A new one, which holds a store with no stations unless it is `empty`."""
        name = f"store{next(self._numbers)}"
        template = "template0" if empty else self._template.name
        options += " STRATEGY file_copy" * ("fsync=off" in self._settings)  # Quicker, where checkpoints are free.
        self.administer(f"CREATE DATABASE {name} OWNER weirmon TEMPLATE {template} {options}")
        return Database(self, name)


def _rows(cursor):
    return cursor.fetchall() if cursor.description else []


class Database:
    def __init__(self, cluster, name):
        self.cluster, self.name = cluster, name
        self.port = cluster.port  # A test may put a relay in between.
        self._connection = None

    @property
    def url(self):
        return f"postgresql://weirmon:{self.cluster.password}@127.0.0.1:{self.port}/{self.name}"

    @property
    def address(self):
        return parse(self.url, Path())

    def connect(self):
        return self.cluster.connect(self.name, "weirmon")

    def query(self, sql):
        if self._connection:
            with contextlib.suppress(psycopg.OperationalError):  # The server may have been restarted.
                return _rows(self._connection.execute(sql))
        self._connection = self.connect()
        return _rows(self._connection.execute(sql))

    def clear(self):
        """As new, and much quicker than a new one."""
        tables = [table for table in reversed(metadata.sorted_tables) if table is not properties]
        restart = "SELECT setval(oid, 1, false) FROM pg_class WHERE relkind = 'S'"
        self.query("".join(f"DELETE FROM {table.name};" for table in tables) + restart)

    def close(self):
        if self._connection:
            self._connection.close()
        self.cluster.start()
        self.cluster.administer(f"DROP DATABASE {self.name} WITH (FORCE)")
