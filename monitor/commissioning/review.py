"""What an engineer should know about a valid configuration: each station's range and its risks."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from functools import lru_cache

from monitor.base.errors import WeirmonError
from monitor.base.units import DisplayUnits, format_duration
from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.commissioning import air, analogue, modbus_server, outlook, paths, topics
from monitor.config.errors import some_stations
from monitor.config.forwarded import ForwardedSensorSection
from monitor.config.json_sensor import JsonSensorSection
from monitor.config.load import Loaded
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.nominal import DN_CAUTION, NominalDiameter
from monitor.config.passwords import looks_hashed
from monitor.config.sensors import USUAL_MAX_GAP_S
from monitor.config.site import Config
from monitor.config.structure_types import PipeWeirSection
from monitor.config.structures import StructureSection
from monitor.config.web import WebSection
from monitor.hydraulics import PipeWeir, RatingTable, Separator, Structure, pipe_estimate
from monitor.hydraulics.kubrak import SENSOR_UPSTREAM_DIAMETERS
from monitor.hydraulics.structure import MAX_HEAD_M
from monitor.model.analogue import ANALOGUE
from monitor.model.batch import batch_of
from monitor.model.conditions import FIELD_OF, Term
from monitor.model.rating_top import compared, with_least_flows
from monitor.model.setup import Sensor, Setup
from monitor.model.station import StationKind
from monitor.queries import on_change
from monitor.queries.reader import SiteReader
from monitor.rating.qc.rest import band_m
from monitor.rating.rate import rate_heads, visible_heads_m
from monitor.store import schema
from monitor.store.database import Store

MAX_ALIKE = 3
MAX_KINDS = 25
_UPSTREAM_TOLERANCE = 0.15
_LOW_HEAD_M = 0.02
_ROUND_HEAD_M = 0.05


def warnings(loaded: Loaded, names: Iterable[str] | None = None, grouped: bool = True) -> Iterator[str]:
    """The site's, then those of the stations. Among many, warnings that differ only in their figures are given once."""
    yield from site_warnings(loaded)
    alike: dict[str, list[tuple[str, str]]] = {}
    for name in loaded.config.stations if names is None else names:
        for warning in station_warnings(loaded.config, name):
            alike.setdefault(_without_figures(warning), []).append((name, warning))
    for group in alike.values():
        if grouped and len(group) > MAX_ALIKE:
            (first, warning), *others = group
            yield f"{first}: {warning} (likewise {some_stations([name for name, _ in others])})"
        else:
            yield from (f"{name}: {warning}" for name, warning in group)


def _without_figures(text: str) -> str:
    """Digits within a quoted name stay."""
    return re.sub(r"('[^']*')|[0-9.]+", lambda match: match[1] or "", text)


def _shared_topic_warnings(config: Config) -> Iterator[str]:
    """A template whose topic lacks {station} gives every station the same readings."""
    readers: dict[tuple[str | None, ...], list[str]] = {}
    for name, section in config.stations.items():
        sensor = section.sensor
        if section.template and isinstance(sensor, MqttSensorSection):
            readers.setdefault((sensor.topic, sensor.each, sensor.value, sensor.match, sensor.device_id), []).append(
                name
            )
    shared = [(topic, names) for (topic, *_), names in readers.items() if len(names) > 1]
    if shared:
        (topic, names), *others = shared
        more = f" (likewise on {len(others):,} more topics)" if others else ""
        yield (
            f"{some_stations(names)} read the very same values from {topic}{more}; "
            "if each has its own sensor, put {station} in the template's topic"
        )


def _recipient_warnings(config: Config) -> Iterator[str]:
    """An import raises no alarm, and a hub tells of the stations that are forwarded to it."""
    at_hub = set(config.sent_to_hub)
    live = [each for name, each in config.stations.items() if each.sensor.source != "file" and name not in at_hub]
    if not live:
        return
    policies = (rule.policy for section in live for rule in section.rules_for(None))
    if not config.notify:
        yield "alarms have no recipient, so nobody is told of a flood; `weirmon init` adds a [notify.NAME] table"
    elif not any(policy.first_told(config.notify) or policy.escalate_to for policy in policies):
        yield "no station's alarm has a recipient, so nobody is told of a flood; name one in an alarm's `notify`"


def site_warnings(loaded: Loaded) -> Iterator[str]:
    if guessed := loaded.guessed_code_page:
        others = f" (like {len(guessed) - 1:,} more)" if len(guessed) > 1 else ""
        yield (
            f"{guessed[0]}{others} is not UTF-8 and was read as Windows-1252; if a name looks wrong, save it as UTF-8"
        )
    if unused := loaded.unused_templates:
        yield f"no station uses these templates, so their keys were not checked: {', '.join(unused)}"
    yield from _shared_topic_warnings(loaded.config)
    yield from _recipient_warnings(loaded.config)
    yield from modbus_server.warnings(loaded.config)
    if loaded.config.web:
        yield from _web_warnings(loaded.config.web, loaded.plain_secrets)


def _web_warnings(web: WebSection, plain_secrets: list[str]) -> Iterator[str]:
    if plain_secrets:
        others = f" (like {len(plain_secrets) - 1:,} more)" if len(plain_secrets) > 1 else ""
        yield (
            f"{plain_secrets[0]}{others} is in the file as plain text, for anybody who can read that; write "
            '"${NAME}" to take it from the environment. For a user, `weirmon user password` or `token` stores a hash'
        )
    if any(map(looks_hashed, web.shared_secrets)):
        yield "the shared password or token of [web] looks like a hash, but is taken as typed; only a user's is a hash"
    if not web.listen.is_loopback and not web.proxy:
        yield "the dashboard's password crosses the network unencrypted; beyond a trusted one, put it behind TLS"


def kinds_of_station(config: Config) -> Iterator[tuple[str, ...]]:
    """A row for each kind, the commonest first: how many, their templates, source and structure, and one of them."""
    kinds: dict[tuple[str, ...], list[str]] = {}
    for name, each in config.stations.items():
        kinds.setdefault((", ".join(each.template) or "-", each.sensor.source, each.structure.type), []).append(name)
    ranked = sorted(kinds.items(), key=lambda item: -len(item[1]))
    yield from ((f"{len(names):,}", *kind, names[0]) for kind, names in ranked[:MAX_KINDS])
    if rest := ranked[MAX_KINDS:]:
        others = [name for _, names in rest for name in names]
        yield f"{len(others):,}", f"{len(rest):,} other kinds", "", "", others[0]


def station_facts(config: Config, name: str) -> Iterator[tuple[str, str]]:
    section = config.section(name)
    if section.template:
        yield "Template", ", ".join(section.template)
    if isinstance(section.sensor, ForwardedSensorSection):
        yield "Sensor", f"forwarded by {section.sensor.field_unit}, which sends its setup too"
        return
    if section.template and isinstance(section.sensor, MqttSensorSection):
        yield "Topic", section.sensor.topic
    station = config.station(name)
    setup = station.setup
    units = station.units
    yield "Sensor", f"{station.source}, {setup.sensor.measures} in {setup.sensor.unit}"
    yield from analogue.facts(setup.sensor, units)
    yield from air.facts(config, name)
    if setup.sensor.gives_level:
        yield "Structure", setup.describe_structure(units)
    if station.kind is StationKind.FLOW:
        yield from _rating_facts(setup, units)
        yield from outlook.facts(config, name)
    if setup.finds_rest:
        yield "Water at rest", f"is no flow, up to {units.length(band_m(setup))} above the crest"
    _, visible_m = visible_heads_m(setup)
    if math.isfinite(visible_m):
        yield "Blind zone starts at", f"{units.length(visible_m)} head"
    grown = f", or up to {format_duration(setup.longest_step_us / 1e6)} in a slower record"
    if setup.sensor.holds:
        within = f", within a deadband of {units.length(setup.sensor.deadband_m)}" if setup.sensor.deadband_m else ""
        yield "A value stands", f"until the next{within}"
    yield "A gap is over", format_duration(setup.max_gap_s) + (grown if setup.max_gap_grows else "")
    if station.sends_every_s:
        yield "A reading is stale after", format_duration(station.stale_after_s)
    yield "Alarms", ", ".join(f"{r.name} ({r.when})" if r.when else r.name for r in station.rules) or "none"


def _rating_facts(setup: Setup, units: DisplayUnits) -> Iterator[tuple[str, str]]:
    structure = setup.structure
    separator = setup.separator

    def point(head_m: float) -> str:
        (reading,) = rate_heads(setup, [head_m])
        flow = f", {units.flow(reading.flow_m3s, reading.flow_uncertainty_m3s)}" if reading.flow_m3s else ""
        return f"{units.length(head_m)} head{flow}"

    low_m, high_m = structure.head_range_m
    if low_m < high_m:
        yield "Rated from", point(low_m)
        yield "Rated up to", point(high_m) if math.isfinite(high_m) else "no stated limit"
    low_flow_m = max(
        low_m, structure.dry_head_m + _LOW_HEAD_M, structure.nappe.free_from_m if structure.nappe else low_m
    )
    flow, higher = structure.discharge([low_flow_m, low_flow_m + 0.001])
    if flow > 0 and math.isfinite(higher):
        yield "1 mm of level is", f"{100 * (higher / flow - 1):.1f} % of the flow at {units.length(low_flow_m)} head"
    if structure.nappe:
        yield "Nappe detaches at", point(structure.nappe.free_from_m)
    if separator and separator.weir == "bypass":
        yield "Bypass starts at", "the crest"
    elif separator and "bypass" in setup.thresholds:
        head_m = structure.head(separator.nominal_flow_m3s)
        yield (
            "Bypass starts at",
            f"{point(head_m)}, {'inside' if low_m <= head_m <= high_m else 'outside'} the rated range",
        )
    if structure.surcharge_head_m:
        yield "Pipe is full at", f"{units.length(structure.surcharge_head_m)} head"


def station_warnings(config: Config, name: str) -> Iterator[str]:
    section = config.section(name)
    if section.is_forwarded:
        return
    station = config.station(name)
    setup = station.setup
    if isinstance(section.sensor, MqttSensorSection):
        yield from topics.warnings(section.sensor)
    if station.kind is StationKind.FLOW:
        yield from _structure_warnings(section.structure, station.units)
        yield from _sensor_warnings(setup, station.units)
    yield from analogue.warnings(section.sensor, setup, station.units)
    if isinstance(section.sensor, JsonSensorSection):
        yield from paths.warnings(section.sensor)
        if section.sensor.sends_batches and setup.max_gap_s > USUAL_MAX_GAP_S and not station.sends_every_s:
            yield (
                f"a hole of up to {format_duration(setup.max_gap_s)} in its readings counts as measured, which could "
                "hide a spill; set `sends_every` to the time between messages, and max_gap to a few readings' time"
            )
    if setup.sensor.holds:
        yield from _hold_warnings(setup, is_by_default=section.max_gap_s is None)
    if setup.separator and setup.separator.weir == "inflow":
        low_m, high_m = setup.structure.head_range_m
        if "bypass" not in setup.thresholds:
            yield "nominal_flow is beyond what this structure can measure, so a bypass would never be detected"
        elif not low_m <= setup.thresholds["bypass"].head_m <= high_m:
            yield "nominal_flow lies outside the rated range, so the start of a bypass is uncertain"
    for rule in station.rules:
        if rule.policy.recipients is None and rule.policy.escalate_to and not rule.policy.first_told(config.notify):
            yield f"alarm {rule.name!r} has no recipient until it escalates, as all are in escalate_to; set `notify`"
        for term in rule.when.terms if rule.when else ():
            if term.above and term.subject in FIELD_OF and _is_out_of_reach(term, setup):
                yield f"alarm {rule.name!r} can never be raised: its limit is beyond what this station can measure"


def _hold_warnings(setup: Setup, is_by_default: bool) -> Iterator[str]:
    if is_by_default:
        longest = format_duration(setup.max_gap_s)
        yield (
            f"a dead sensor looks like a steady one, so a value is held for {longest} at most; "
            "have the device repeat its value, and set max_gap a little over that interval"
        )
    if setup.intermittent:
        yield 'with between = "hold", `intermittent` does nothing, and all water over the crest counts as a flow'


def record_warnings(config: Config, names: Iterable[str]) -> list[str]:
    """From the stations' last readings. It neither makes nor upgrades a store, and leaves its faults to `doctor`."""
    with suppress(WeirmonError):
        with closing(Store(config.store.url, small_cache=True)) as store:
            if store.revision() != schema.REVISION:
                return []
        with closing(SiteReader(config)) as reader:
            span = EARLIEST_US, LATEST_US
            return [f"{name}: {advice}" for name in names for advice in on_change.of_record(reader, name, span)]
    return []


def _is_out_of_reach(term: Term, setup: Setup) -> bool:
    """Whether the limit is beyond the highest head that the sensor can see.

    The round heads on either side settle it for most stations, so those that are alike share a cached answer.
    """
    highest_m = min(visible_heads_m(setup)[1], setup.structure.datum_m + MAX_HEAD_M)
    below_m = math.floor(highest_m / _ROUND_HEAD_M) * _ROUND_HEAD_M
    below = _fails_at(term, setup.structure, setup.separator, below_m)
    above = _fails_at(term, setup.structure, setup.separator, below_m + _ROUND_HEAD_M)
    return below if below == above else _fails_at(term, setup.structure, setup.separator, highest_m)


@lru_cache(maxsize=4096)
def _fails_at(term: Term, structure: Structure, separator: Separator | None, head_m: float) -> bool:
    setup = Setup(sensor=Sensor(measures="head", unit="m"), structure=structure, separator=separator)
    least = with_least_flows({0: setup}, batch_of(rate_heads(setup, [head_m])))
    return term.fails(compared(term, FIELD_OF[term.subject], least, otherwise=-math.inf))[0]


def _structure_warnings(section: StructureSection, units: DisplayUnits) -> Iterator[str]:
    structure = section.structure
    for caution in structure.cautions:
        yield f"{caution}, so flows are flagged `extrapolated`"
    if structure.head_range_m[0] >= structure.head_range_m[1]:
        yield "at these sizes no head is within the formula's range, so flows are flagged `extrapolated`"
    if isinstance(structure, PipeWeir) and not structure.calibrated:
        yield (
            f"no calibration exists for this size, so flows are estimates, good to {pipe_estimate.UNCERTAINTY:.0%} and "
            "flagged `uncalibrated`; `weirmon fit` makes one from your own gaugings"
        )
    if isinstance(section, PipeWeirSection) and isinstance(section.diameter_m, NominalDiameter):
        yield (
            f"the pipe's bore is assumed to be {units.length(section.diameter_m)}, but {DN_CAUTION}. A smaller pipe "
            "carries less than is recorded, and is full sooner; measure it, and give that as `diameter`"
        )
    if isinstance(structure, RatingTable) and not structure.extrapolate:
        low, high = map(units.length, structure.head_range_m)
        heads = f"outside {low} to {high}" if structure.points[0][1] else f"above {high}"
        yield f"{heads} the table gives no flow, and volumes leave that time out, unless extrapolate = true"
    if structure.tailwater_m is not None and structure.tailwater_m > structure.crest_height_m:
        yield "the tailwater stands above the crest, so a level between the two gives no flow value"
    if isinstance(section, PipeWeirSection) and section.sensor_upstream_m is not None and not section.coefficients:
        wanted_m = SENSOR_UPSTREAM_DIAMETERS * section.diameter_m
        if abs(section.sensor_upstream_m / wanted_m - 1) > _UPSTREAM_TOLERANCE:
            effect = (
                "the drawdown lowers the reading" if section.sensor_upstream_m < wanted_m else "the slope shifts it"
            )
            yield (
                f"sensor_upstream is {section.sensor_upstream_m / section.diameter_m:.2g} D, but the rating holds "
                f"for a level taken 1.5 D upstream, and there {effect}; move the sensor to {units.length(wanted_m)}"
            )


def _sensor_warnings(setup: Setup, units: DisplayUnits) -> Iterator[str]:
    structure = setup.structure
    sensor = setup.sensor
    lowest_m, highest_m = visible_heads_m(setup)
    top_m = structure.surcharge_head_m or structure.head_range_m[1]
    if highest_m < top_m < math.inf:
        yield (
            f"the sensor is blind above a head of {units.length(highest_m)}, so higher flows are recorded as faults; "
            f"mount it at least {units.length(top_m - highest_m)} higher"
        )
    if lowest_m > max(structure.dry_head_m, 0):
        yield f"the sensor's range ends at a head of {units.length(lowest_m)}, so lower ones are faults; lower it"
    in_air_m = sensor.height_m + min(sensor.span_m or [0]) - structure.crest_height_m
    if sensor.measures in ("level", "pressure", *ANALOGUE) and structure.discharge(in_air_m) > 0:
        yield "the sensor sits above the crest, so in air it reports a flow; mount it below the crest"
