"""The process that carries out long actions, so that they cost the daemon neither time nor memory.

`runner.py` starts it with the configuration's path and a connection. It answers requests until that is closed.
"""

import json
import logging
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from monitor.actions.catalogue import Request, answer
from monitor.base.errors import InputError
from monitor.config.load import load
from monitor.model.actor import Actor
from monitor.queries.records import Record

log = logging.getLogger(__name__)

_PROGRESS_EVERY_S = 0.2


class Worker:
    def __init__(self, config_path: Path, connection: Connection) -> None:
        self._config_path = config_path
        self._connection = connection
        self._told_s = 0.0

    def serve(self) -> None:
        while True:
            try:
                action, station, parameters, actor = json.loads(self._connection.recv_bytes())
            except (EOFError, ConnectionError):
                return
            self._send(self._answer(Request(action, station, parameters, Actor(*actor))))

    def _answer(self, request: Request) -> Record:
        try:
            config = load(self._config_path, connects=False).config
        except InputError as error:
            log.error("%s", error)
            return {"error": "nothing was done, as the configuration file has a fault; `weirmon check` names it"}
        return answer(request, config, self._tell_progress)

    def _tell_progress(self, share: float) -> None:
        if time.monotonic() - self._told_s >= _PROGRESS_EVERY_S:
            self._told_s = time.monotonic()
            self._send({"progress": float(share)})

    def _send(self, message: Record) -> None:
        with suppress(OSError):  # If the daemon has gone, the action is still better finished than half done.
            self._connection.send_bytes(json.dumps(message).encode())


if __name__ == "__main__":
    logging.basicConfig(stream=sys.stderr, level=logging.WARNING, format="%(levelname)s %(message)s")
    Worker(Path(sys.argv[1]), Connection(int(sys.argv[2]))).serve()
