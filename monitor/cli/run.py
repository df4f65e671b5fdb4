"""weirmon run"""

import logging
import os
import signal
import sys

from monitor.cli.options import ConfigFile


def run(config_file: ConfigFile = None) -> None:
    """Record every station until stopped with Ctrl-C or SIGTERM."""
    # Until the daemon takes the signal over, nothing has been read and there is nothing to lose.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))

    from monitor.config import review
    from monitor.config.load import load
    from monitor.daemon import Daemon

    loaded = load(config_file)
    daemon = Daemon(loaded.config, loaded.path)
    # The journal dates each line itself.
    layout = "%(levelname)s %(message)s" if "JOURNAL_STREAM" in os.environ else "%(asctime)s %(levelname)s %(message)s"
    logging.basicConfig(stream=sys.stderr, level=logging.INFO, format=layout, datefmt="%Y-%m-%d %H:%M:%S")
    log = logging.getLogger(__name__)
    for warning in review.warnings(loaded):
        log.warning("%s", warning)
    daemon.run()
