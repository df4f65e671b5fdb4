"""Signs that a file is not the one meant for a station, or was read with a wrong unit, zone or clock."""

from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo
from functools import partial
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import LEFT_OUT_OF_EVENTS, Flag
from monitor.base.units import format_duration
from monitor.clock.periods import Span
from monitor.clock.times import DAY_US, EARLIEST_US, MINUTE_US, local_time, now_us, to_us
from monitor.config.site import Config
from monitor.datafiles.series import Chunk
from monitor.history.figures import lowered
from monitor.history.file_rows import FileRows
from monitor.history.imports import Summary
from monitor.model.batch import Batch, joined, runs
from monitor.model.level_error import USUAL_AIR_RANGE_C
from monitor.model.station import Station, StationKind
from monitor.queries import on_change
from monitor.queries.file_levels import FileRater, usual_step_us
from monitor.queries.reader import SiteReader
from monitor.store import readings, summaries

# Where a clock that was never set begins.
_CLOCK_STARTS_US = [to_us(datetime(year, 1, 1, tzinfo=UTC)) for year in (1900, 1904, 1970, 1980, 2000)]
_RUN_UNSET_US = 180 * DAY_US
_LONG_BEFORE_US = 3653 * DAY_US
_SAMPLE_ROWS = 5000
_MOST_FAULTS = 0.2
_DEEPEST_M = 10.0  # Over a weir or in a flume.
_PIPES_DEEP = 3
_AIR_MARGIN_K = 2
_LEAST_MARGIN_M = 0.05
# For comparing a file with the record of the same time.
_WINDOW_US = 2 * DAY_US
_MOST_STORED = 100_000
_FEWEST_PAIRS = 12
_SHIFTS_US = [halves * 30 * MINUTE_US for halves in range(-28, 29)]
_AGREES_M = 0.02
_LEAST_MISFIT_M = 0.002
_TIMES_BETTER = 5
_MOST_VISITS_NAMED = 3


class Levels(NamedTuple):
    times_us: Integers
    levels_m: Floats

    @classmethod
    def of(cls, batch: Batch) -> "Levels":
        usable = batch[(batch["flags"] & LEFT_OUT_OF_EVENTS == 0) & np.isfinite(batch["level_m"])]
        return cls(usable["time_us"].copy(), usable["level_m"].copy())


def doubts_before(reader: SiteReader, name: str, rows: FileRows) -> list[str]:
    """What speaks against importing these rows. It looks at the record as it is without them."""
    station = reader.config.station(name)
    found = list(_of_dates(rows.spans, reader.extent(name), reader.config))
    if rows.file.series.named_level and station.setup.sensor.measures == "distance":
        found.append("the column is called a level, but this station takes it as the distance down to the water")
    if rows.file.series.named_corrected and station.setup.sensor.assumed_air_c is not None:
        found.append("the column is called corrected, but this station corrects for the air's temperature once more")
    if station.setup.sensor.measures == "temperature":
        found += _of_temperatures(reader, station, rows)
    if station.setup.sensor.gives_level:
        sample, window = _rated_samples(reader, station, rows)
        found += _of_levels(reader, station, sample)
        found += _against_record(reader, station, window)
    return found


def doubts_after(station: Station, summary: Summary, zone: tzinfo) -> Iterator[str]:
    """What speaks against an import, from what it does to the record."""
    if summary.counts.conflicting:
        yield f"{summary.counts.conflicting} rows give another value than the record or the file has for that time"
    if left_out := summary.counts.flags["invalid"]:
        remedy = "to have them count, undo the correction that left it out"
        yield f"{left_out} rows lie in a period that is left out, so they add no volume and no spill; {remedy}"
    yield from lowered(summary.before, summary.after)
    for each in [each for each in summary.contradictions if abs(each.error_m) > _AGREES_M][:_MOST_VISITS_NAMED]:
        yield f"{each.in_words(station.units, zone)}; check the file, or that visit and its correction"


def remarks(station: Station, rows: FileRows, summary: Summary) -> Iterator[str]:
    """Why an import that may well be right gives little flow."""
    steps_s = np.diff(np.unique(next(rows.chunks()).times_us).astype(np.float64)) / 1e6
    usual_s = float(np.median(steps_s)) if len(steps_s) else 0.0
    if not station.setup.gives_volume(usual_s):
        effect = "no volume is worked out" if station.setup.sensor.gives_level else "other stations get no value"
        yield f"the rows are {format_duration(usual_s)} apart, so {effect} between them; raise max_gap"
    flags = summary.counts.flags
    if 2 * max(flags["extrapolated"], flags["sensor-fault"]) > summary.counts.added:
        yield "most rows are outside the range of the rating or the sensor; check the unit and the heights"
    if summary.number is None and summary.older_setups:
        yield "an older setup is stored for this period, and rates these rows until `weirmon rerate` is run"
    if summary.number is None and flags["no-barometer"]:
        yield "these values include the air's pressure, so they will give no flow without --barometer"


def _of_dates(spans: list[Span], extent: Span | None, config: Config) -> Iterator[str]:
    def day(time_us: int) -> str:
        return local_time(time_us, config.zone)[:10]

    remedy = "check the logger's clock, --timezone and --date-order, or take a part with --from and --to"
    for first_us, _ in spans:
        if any(-DAY_US <= first_us - start_us <= _RUN_UNSET_US for start_us in _CLOCK_STARTS_US):
            yield f"rows are dated from {day(first_us)}, as by a clock that was never set; {remedy}"
            break
    else:
        later_us = max(spans[-1][0], extent[0] if extent else EARLIEST_US)
        if later_us - spans[0][1] > _LONG_BEFORE_US:
            yield f"rows are dated from {day(spans[0][0])}, over ten years before the others; {remedy}"
    if spans[-1][1] > now_us() + 15 * MINUTE_US:
        yield f"rows are dated up to {local_time(spans[-1][1] - 1, config.zone)}, in the future; {remedy}"


def _of_temperatures(reader: SiteReader, station: Station, rows: FileRows) -> Iterator[str]:
    """Degrees Fahrenheit that pass for Celsius put a sensor's levels too low, and can hide every spill."""
    sample, _ = _rated_samples(reader, station, rows)
    if not len(degrees_c := sample["temperature_c"][np.isfinite(sample["temperature_c"])]):
        return
    usual_c = float(np.median(degrees_c))
    for name, section in reader.config.stations.items():
        sensor = section.setup.sensor
        low_c, high_c = sensor.air_range_c or USUAL_AIR_RANGE_C
        if (
            sensor.thermometer_station == station.name
            and not low_c - _AIR_MARGIN_K <= usual_c <= high_c + _AIR_MARGIN_K
        ):
            expected = f"the air at {name} is taken to be {low_c:g} to {high_c:g} °C"
            yield f"the file's usual temperature is {usual_c:.0f} °C, but {expected}; check --unit, which may be F"
            return


def of_spacing(reader: SiteReader, station: Station, rows: FileRows) -> list[str]:
    """Advice for a file whose first rows look as if they were written only on change."""
    rater = FileRater(reader, station, rows)
    batch = rater.rated(next(rows.chunks()), slice(on_change.MOST_READINGS))
    is_said = "last_changed" in dict(rows.file.series.understood)["time"]  # Home Assistant's history.
    return list(on_change.advice(station, rater.timeline.by_id, batch, reader.config.zone, is_said))


def _rated_samples(reader: SiteReader, station: Station, rows: FileRows) -> tuple[Batch, Levels]:
    """Rows from all through the file, and the levels of its liveliest days among those that the record has too."""
    rated = FileRater(reader, station, rows).rated
    samples = []
    liveliest: tuple[float, Chunk, slice] | None = None
    for chunk in rows.chunks():
        samples.append(rated(chunk, slice(None, None, rows.count // _SAMPLE_ROWS + 1)))
        for window in runs(chunk.times_us // max(_WINDOW_US, 2 * _FEWEST_PAIRS * usual_step_us(chunk.times_us))):
            values = chunk.values[window][~np.isnan(chunk.values[window])]
            liveliness = float(np.abs(values - np.median(values)).mean()) if len(values) else 0.0
            first_us, last_us = chunk.times_us[window][[0, -1]].tolist()
            is_better = window.stop - window.start >= _FEWEST_PAIRS and not (liveliest and liveliness <= liveliest[0])
            if is_better and reader.has_more_readings(station.name, (first_us, last_us + 1), _FEWEST_PAIRS - 1):
                liveliest = liveliness, chunk, window
    return joined(samples), Levels.of(rated(*liveliest[1:]) if liveliest else joined([]))


def _of_levels(reader: SiteReader, station: Station, sample: Batch) -> Iterator[str]:
    remedy = "check the station, --column and --unit"
    is_impossible = (sample["flags"] & int(Flag.SENSOR_FAULT) > 0) & ~np.isnan(sample["raw"])
    faults = float(is_impossible.mean())
    if faults > _MOST_FAULTS:
        usual = f"{np.median(sample['raw'][is_impossible]):.6g} {sample['unit'][0]}"
        yield f"{faults:.0%} of the values, such as {usual}, are not possible at this station; {remedy}"
    levels_m = Levels.of(sample).levels_m
    if not len(levels_m):
        return
    length = station.units.length
    usual_m = float(np.median(levels_m))
    structure = station.setup.structure
    if known := reader.query(station.name, partial(summaries.level_range_m, least_s=86_400)):
        margin_m = max((known[1] - known[0]) / 2, _LEAST_MARGIN_M)
        if not known[0] - margin_m <= usual_m <= known[1] + margin_m:
            record = f"the record's lie between {length(known[0])} and {length(known[1])}"
            yield f"the file's usual level is {length(usual_m)}, but {record}; {remedy}"
    elif station.kind is StationKind.FLOW:
        full_m = structure.surcharge_head_m
        deepest_m = structure.datum_m + _DEEPEST_M
        highest_m = structure.crest_height_m + max(deepest_m, *filter(np.isfinite, structure.head_range_m))
        if usual_m > (highest_m if full_m is None else _PIPES_DEEP * (structure.crest_height_m + full_m)):
            yield f"the file's usual level is {length(usual_m)}, far above the structure; {remedy}"
        elif structure.crest_height_m > 0 and usual_m < -_LEAST_MARGIN_M:
            yield f"the file's usual level is {length(usual_m)}, below the invert; {remedy}"


def _against_record(reader: SiteReader, station: Station, file: Levels) -> Iterator[str]:
    if len(file.times_us) < _FEWEST_PAIRS:
        return
    from_us, to_us = int(file.times_us[0]) + _SHIFTS_US[0], int(file.times_us[-1]) + _SHIFTS_US[-1] + 1
    query = partial(readings.batch, from_us=from_us, to_us=to_us, names=("time_us", "flags", "level_m"))
    stored = Levels.of(reader.query(station.name, partial(query, most=_MOST_STORED)))
    misfits_m = {shift_us: _misfits_m(file, stored, shift_us) for shift_us in sorted(_SHIFTS_US, key=abs)}
    if len(misfits_m[0]) < _FEWEST_PAIRS:
        return
    enough = max(len(misfits_m[0]) // 2, _FEWEST_PAIRS)
    means_m = {shift_us: float(each.mean()) for shift_us, each in misfits_m.items() if len(each) >= enough}
    best_us = min(means_m, key=means_m.__getitem__)
    if means_m[0] > max(_TIMES_BETTER * means_m[best_us], _LEAST_MISFIT_M):
        side = "earlier" if best_us > 0 else "later"
        shift = format_duration(abs(best_us) / 1e6)
        yield f"the file looks like the record that is stored, but {shift} {side}; check --timezone"
    elif (usual_m := float(np.median(misfits_m[0]))) > _AGREES_M:
        when = local_time(int(file.times_us[0]), reader.config.zone)[:10]
        differ = f"the file's levels differ from the record's by about {station.units.length(usual_m)}"
        yield f"around {when} {differ}; is it this station's, and has it the same zero?"


def _misfits_m(file: Levels, stored: Levels, shift_us: int) -> Floats:
    """How far the file's levels, moved in time, lie from the stored ones, where those have no gap."""
    if len(stored.times_us) < 2:
        return np.zeros(0)
    times_us = file.times_us + shift_us
    after = stored.times_us.searchsorted(times_us).clip(1, len(stored.times_us) - 1)
    is_between = (stored.times_us[after - 1] <= times_us) & (times_us <= stored.times_us[after])
    is_close = stored.times_us[after] - stored.times_us[after - 1] <= 2 * usual_step_us(stored.times_us)
    misfits_m: Floats = np.abs(np.interp(times_us, *stored) - file.levels_m)[is_between & is_close]
    return misfits_m
