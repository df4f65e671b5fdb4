"""What the process that `forked.py` forks from has ready, so that no command or daemon spends time on it."""

import gc
import importlib
import tempfile
from pathlib import Path

from apprise import Apprise

from monitor.config.load import load

_MODULES = """
    alembic.command flask rich.table waitress
    monitor.cli.app monitor.cli.importing monitor.daemon.loop monitor.queries.reader monitor.adapters.mqtt.subscriber
"""
_STATION = """
[stations.s]
sensor = {source = "mqtt", topic = "t", measures = "level", unit = "m"}
structure = {type = "none"}
"""

for _name in _MODULES.split():
    importlib.import_module(_name)
Apprise("json://127.0.0.1")  # Its first use loads every plug-in.
with tempfile.TemporaryDirectory() as _folder:
    load(_path := Path(_folder, "weirmon.toml"), drafts={_path: _STATION})  # pydantic builds its validators then.
gc.freeze()
