"""The queue of actions that were asked for, and the worker process that takes them one at a time."""

import json
import logging
import os
import queue
import secrets
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from multiprocessing.connection import Pipe
from pathlib import Path

from monitor.actions.catalogue import Request, answer
from monitor.base.errors import WeirmonError
from monitor.config.site import Config
from monitor.queries.records import Record

log = logging.getLogger(__name__)

MAX_WAITING = 10
MAX_REMEMBERED = 50
NICENESS = 5
# A Pi takes seconds to start a worker, so it is kept for the confirmation that follows a dry run.
IDLE_S = 45.0
SILENT_S = 1800.0  # A worker that tells of no progress for this long is taken to hang.
MAX_IDLE_BYTES = 120_000_000  # A worker that has grown past this is not kept.
_EXIT_S = 5.0
_CUT_SHORT = "the work was cut short, and may be half done; see the station's history. weirmon's log says more"


class Busy(WeirmonError):
    """Too many actions wait."""


@dataclass
class Task:
    """A request and what has become of it."""

    id: str
    request: Request
    dry_run: bool
    progress: float | None = None  # None until it is begun.
    answer: Record | None = None

    @property
    def state(self) -> str:
        if self.answer is not None:
            return "failed" if "error" in self.answer else "done"
        return "waiting" if self.progress is None else "running"

    def end(self, answer: Record) -> None:
        self.progress = 1.0
        self.answer = answer
        if not self.dry_run:
            log.info("%s: %s at %s: %s", self.request.actor, self.request.action, self.request.station, self.state)


class _WorkerProcess:
    def __init__(self, config_path: Path) -> None:
        self._connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "monitor.actions.worker", str(config_path), str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C for the daemon leaves no correction half done.
            )
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, self._process.pid, NICENESS)

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    @property
    def resident_bytes(self) -> int:
        try:
            return int(Path(f"/proc/{self._process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        except OSError:
            return 0

    def carry_out(self, task: Task) -> Record:
        """Raises EOFError or OSError if the process ends or hangs."""
        self._connection.send_bytes(json.dumps(task.request).encode())
        while self._connection.poll(SILENT_S):
            message: Record = json.loads(self._connection.recv_bytes())
            if "progress" not in message:
                return message
            task.progress = message["progress"]
        raise TimeoutError(f"no progress in {SILENT_S:g} s")

    def close(self) -> int:
        """Returns its exit code."""
        self._connection.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_S)
        self._process.kill()
        return self._process.wait()


class Runner:
    """Its thread and its worker exist only while there is work, and for a short while after."""

    def __init__(self, config_path: Path) -> None:
        self._config_path = config_path
        self._tasks: dict[str, Task] = {}
        self._waiting: queue.SimpleQueue[Task] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._is_working = False
        self._worker: _WorkerProcess | None = None

    def submit(self, request: Request, config: Config) -> Task:
        """Refuses wrong parameters at once. A quick action is done when this returns."""
        action = request.read(config)
        task = Task(secrets.token_hex(8), request, action.dry_run)
        if action.is_quick:
            task.end(answer(request, config))
        with self._lock:
            if not action.is_quick:
                self._enqueue(task)
            self._tasks[task.id] = task
            for old in [each for each in self._tasks.values() if each.answer is not None][:-MAX_REMEMBERED]:
                del self._tasks[old.id]
        return task

    def task(self, task_id: str) -> Task | None:
        return self._tasks.get(task_id)

    def _enqueue(self, task: Task) -> None:
        if self._waiting.qsize() >= MAX_WAITING:
            raise Busy(f"{MAX_WAITING} other actions are waiting, which is the limit; try again shortly")
        self._waiting.put(task)
        if not self._is_working:
            self._is_working = True
            threading.Thread(target=self._work, name="actions", daemon=True).start()

    def _work(self) -> None:
        while True:
            try:
                task = self._waiting.get(timeout=IDLE_S)
            except queue.Empty:
                self._end_worker()
                with self._lock:
                    if self._waiting.empty():
                        self._is_working = False
                        return
            else:
                task.progress = 0.0
                task.end(self._answer(task))
                if self._worker and self._worker.resident_bytes > MAX_IDLE_BYTES:
                    self._end_worker()

    def _answer(self, task: Task) -> Record:
        try:
            if self._worker is None or self._worker.has_ended:
                self._end_worker()
                self._worker = _WorkerProcess(self._config_path)
            return self._worker.carry_out(task)
        except (EOFError, OSError) as error:
            code = self._end_worker()
            log.error(
                "%s at %s was cut short: %r, exit code %s", task.request.action, task.request.station, error, code
            )
            return {"error": "the trial was cut short, and nothing was changed" if task.dry_run else _CUT_SHORT}

    def _end_worker(self) -> int | None:
        worker = self._worker
        self._worker = None
        return worker.close() if worker else None


@cache
def runner_for(config_path: Path) -> Runner:
    """One for the life of the process, so that a reload cuts no action short and forgets no answer."""
    return Runner(config_path)
