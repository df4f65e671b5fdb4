"""weirmon run"""

import gc
import logging
import os
import signal
import sys

from monitor.cli.options import ConfigFile


def run(config_file: ConfigFile = None) -> None:
    """Record every station until stopped with Ctrl-C or SIGTERM. SIGHUP reloads the configuration."""
    # Until the daemon takes the signals over, nothing has been read and there is nothing to lose.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # Loading a fleet makes many objects and no cycles.
    gc.set_threshold(20_000)

    from monitor.daemon.loop import Daemon
    from monitor.daemon.settings import Settings

    settings = Settings(config_file)
    # The journal dates each line itself.
    layout = "%(levelname)s %(message)s" if "JOURNAL_STREAM" in os.environ else "%(asctime)s %(levelname)s %(message)s"
    logging.basicConfig(stream=sys.stderr, level=logging.INFO, format=layout, datefmt="%Y-%m-%d %H:%M:%S")
    settings.log_warnings()
    Daemon(settings).run()
