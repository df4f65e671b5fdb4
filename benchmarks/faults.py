"""The long fault campaign. Run with `make bench`; it takes about ten minutes."""

import argparse
import logging
import tempfile
import time
from pathlib import Path

from tests.support import campaign, floods


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--faults", type=int, default=12, help="of each other kind")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--dir", default=".")
    logging.disable()  # The undisturbed run would list its alarms.
    options, began_s = parser.parse_args(), time.monotonic()
    with tempfile.TemporaryDirectory(dir=options.dir) as folder:
        figures = campaign.run(Path(folder).resolve(), options.kills, options.faults, options.seed)
        (Path(folder) / "floods").mkdir()
        in_doubt = floods.run(Path(folder).resolve() / "floods", options.seed)
    figures["floods, each told"] = len(in_doubt)
    print(f"The campaign passed, in {time.monotonic() - began_s:.0f} s.")
    for name, value in figures.items():
        print(f"{name + ':':28}{value:.3%}" if isinstance(value, float) else f"{name + ':':28}{value:,}")


if __name__ == "__main__":
    main()
