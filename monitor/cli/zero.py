"""weirmon zero"""

import statistics
from dataclasses import replace
from typing import Annotated

import typer

from monitor.base.errors import InputError, WeirmonError
from monitor.base.quality import Flag
from monitor.base.units import LENGTH, parse_quantity
from monitor.cli.options import ConfigFile, Station, blame
from monitor.cli.output import print_table
from monitor.clock.times import now_us

# A sensor that reports seldom is waited for, well past the time for averaging.
_LONGEST_WAIT_S = {"mqtt": 1800.0}
_USUAL_WAIT_S = 30.0
_RESTLESS_M = 0.003
_OLDEST_US = 120 * 10**6  # Room for a slow link or clock.


def zero(
    station: Station,
    level: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="The water's depth above the invert, by a rule.")
    ] = None,
    at_crest: Annotated[bool, typer.Option("--at-crest", help="The water stands exactly at the crest.")] = False,
    seconds: Annotated[float, typer.Option(min=0.1, max=86400, help="How long to average.")] = 10,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Write the result without asking.")] = False,
    config_file: ConfigFile = None,
) -> None:
    """Work out the sensor's height from a known water level."""
    import time

    from monitor.cli import live
    from monitor.config.edit import set_sensor_key
    from monitor.config.load import load

    if (level is None) != at_crest:
        raise InputError('give either --level "120 mm" or --at-crest')
    loaded = load(config_file)
    config = loaded.config
    section, units, path = config.own_section(station), config.station(station).units, loaded.station_files[station]
    # The present height may be far out, so nothing that rests on it may reject a value.
    sensor = replace(section.sensor.sensor, level_range_m=None)
    if sensor.measures in ("head", "barometer"):
        raise InputError(f"a sensor that measures {sensor.measures} has no height to set")
    with blame("--level"):
        true_m = section.setup.structure.crest_height_m if level is None else float(parse_quantity(level, LENGTH))
    if true_m < 0:
        raise InputError("--level: is a depth above the invert, so it cannot be negative")

    print(f"Averaging for {seconds:g} s. Keep the water still.", flush=True)
    heights_m: list[float] = []
    faults, old, first_s, fresh_from_us = 0, 0, None, now_us() - _OLDEST_US
    wait_s = max(
        _LONGEST_WAIT_S.get(section.sensor.source, _USUAL_WAIT_S), 2 * getattr(section.sensor, "interval_s", 0)
    )
    for heard in live.readings(config, station, replace(section.setup, sensor=sensor), seconds + wait_s):
        batch = heard[heard["time_us"] >= fresh_from_us]
        if len(batch) < len(heard) and not old:
            print("Values stamped over 2 minutes ago are left out. If all are, check the sensor's clock.", flush=True)
        old += len(heard) - len(batch)
        levels_m = batch["level_m"][batch["flags"] & int(Flag.RANGE) == 0].tolist()
        found = [sensor.height_m + true_m - level_m for level_m in levels_m if level_m == level_m]
        heights_m, faults = heights_m + found, faults + len(batch) - len(found)
        first_s = first_s or (time.monotonic() if len(batch) else None)
        if first_s and time.monotonic() - first_s >= seconds:
            break
    if len(heights_m) <= faults:
        cause = (
            f"{faults} of {faults + len(heights_m)} values were faults or out of range" if faults else "no value came"
        )
        raise WeirmonError(f"{cause}, so nothing was changed; `weirmon probe {station}` shows what the sensor sends")

    # A false echo is left out, so that it pulls neither the mean nor the scatter.
    middle_m = statistics.median(heights_m)
    reach_m = max(5 * statistics.median(abs(each - middle_m) for each in heights_m), _RESTLESS_M)
    kept = [each for each in heights_m if abs(each - middle_m) <= reach_m]
    height_m, scatter_m = statistics.fmean(kept), statistics.stdev(kept) if len(kept) > 1 else None
    spread = f"{units.length(scatter_m)} (σ), from {units.length(min(kept))} to {units.length(max(kept))}"
    rows = [
        (
            "Values",
            f"{len(kept)} used, {len(heights_m) - len(kept)} stray, {faults} faults" + f", {old} old" * bool(old),
        ),
        ("Scatter", "unknown, from one value" if scatter_m is None else spread),
        ("Height in the file", units.length(sensor.height_m)),
        ("Height measured", units.length(height_m)),
    ]
    print_table(None, rows)
    if scatter_m and scatter_m > _RESTLESS_M:
        print("The scatter is wide: wait for calmer water, or average for longer with --seconds.")
    try:
        agreed = yes or typer.confirm(f'Write height = "{units.length(height_m)}" to {path}?')
    except typer.Abort:
        agreed = False
    if not agreed:
        print("\nNothing was changed.")
        return
    set_sensor_key(loaded, station, "height", units.length(height_m))
    print(f"Written. Reload the daemon to use it; `weirmon rerate {station} --from TIME` applies it to the past.")
