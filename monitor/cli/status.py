"""weirmon status and weirmon events"""

from typing import TYPE_CHECKING

from monitor.base.quality import SCREENED_OUT, flag_names, regime_name
from monitor.base.units import DisplayUnits, format_duration
from monitor.cli.options import AsJson, ConfigFile, From, Station, To, open_reader, period
from monitor.cli.output import print_json, print_table
from monitor.clock.times import local_time, now_us

if TYPE_CHECKING:
    from monitor.config.site import Config
    from monitor.model.reading import Reading
    from monitor.queries.forwarding import Progress
    from monitor.store.stations import Problem


def status(as_json: AsJson = False, config_file: ConfigFile = None) -> None:
    """Show each station's latest reading and active alarms."""
    from monitor.queries import describe
    from monitor.queries.records import late_record, site_record

    with open_reader(config_file) as (config, reader):
        statuses = reader.status()
        site_alarms, waiting = reader.site_troubles()
        stations = {} if as_json else reader.stations()
        forwarding = reader.forwarding()
        site_problems = reader.site_problems()
    if as_json:
        print_json(site_record(statuses, site_alarms, waiting, forwarding, site_problems, config.zone))
        return
    numeric = ("Readings", "Age", "Head", "Flow")
    rows = []
    for name, state in statuses.items():
        latest = _latest(state.last, stations[name].units, stations[name].stale_after_s)
        rows.append((name, str(state.readings), *latest, ", ".join(state.alarms) or "none"))
    print_table(("Station", *numeric, "Regime", "Flags", "Alarms"), rows, numeric)
    if forwarding:
        _show_forwarding(config, forwarding)
    for name, state in statuses.items():
        for problem in state.problems:
            _show_problem(config, name, problem)
        for where, late in (("", state.late), (", at its unit", state.late_at_unit)):
            if late.readings:
                print(f"{name}{where}: {describe.late(late_record(late, config.zone))}")
        for alarm, until_us in state.shelves:
            print(f"{name}: {alarm or 'every alarm'} is shelved until {local_time(until_us, config.zone)}")
    for problem in site_problems:
        _show_problem(config, "For no station", problem)
    if site_alarms:
        print(f"Alarms of the site: {', '.join(site_alarms)}")
    for recipient, count in waiting.items():
        print(f"{count} notice(s) waiting for {recipient}")


def _show_problem(config: "Config", whose: str, problem: "Problem") -> None:
    when = local_time(problem.last_time_us, config.zone)
    print(f"{whose}: {problem.occurrences} {problem.kind}, last at {when}: {problem.last_reason}")


def _show_forwarding(config: "Config", forwarding: "dict[str, Progress]") -> None:
    rows = [
        (
            name,
            f"{'from' if each.is_hub else 'as'} {each.unit}",
            "unknown" if each.waiting is None else f"{each.waiting:,}",
            "-" if each.through_us is None else local_time(each.through_us, config.zone),
            f"{format_duration(round(max(now_us() - each.as_of_us, 0) / 1e6))} ago" if each.as_of_us else "never",
        )
        for name, each in forwarding.items()
    ]
    print()
    print_table(("Station", "Forwarded", "Waiting", "Hub complete to", "As of"), rows, numeric=("Waiting",))
    for name, each in forwarding.items():
        if each.trouble:
            print(f"{name}: not forwarding: {each.trouble}")


def _latest(last: "Reading | None", units: DisplayUnits, stale_after_s: float) -> tuple[str, ...]:
    if last is None:
        return "-", "-", "-", "-", "-"
    age_s = (now_us() - last.time_us) / 1e6
    age = format_duration(round(abs(age_s)))
    if age_s < -1:
        age += " ahead"
    elif age_s > stale_after_s:
        age += " (stale)"
    return (
        age,
        units.length(last.head_m),
        "left out" if last.flags & SCREENED_OUT else units.flow(last.flow_m3s, last.flow_uncertainty_m3s),
        regime_name(last.regime) or "-",
        ", ".join(flag_names(last.flags)) or "-",
    )


def events(
    station: Station,
    as_json: AsJson = False,
    start: From = None,
    end: To = None,
    config_file: ConfigFile = None,
) -> None:
    """List a station's bypasses, gaps and other events."""
    from monitor.model.summaries import whole_quarters
    from monitor.queries.describe import digits_of, event_figures
    from monitor.queries.records import event_record

    with open_reader(config_file, station) as (config, reader):
        found = reader.events(station, *period(start, end, config.zone))
        units = reader.units(station)
        shown = found and not as_json and whole_quarters(found[0].start_us, found[-1].end_us or now_us())
        digits = digits_of(next(reader.totals(station, [shown])) if shown else None)
    zone = config.zone
    if as_json:
        print_json([event_record(event, zone) for event in found])
    elif found:
        rows = [
            (event.kind, local_time(event.start_us, zone), *event_figures(event_record(event, zone), units, digits))
            for event in found
        ]
        numeric = ("Duration", "Peak", "Volume")
        print_table(("Event", f"Start ({zone})", *numeric, "Flags"), rows, numeric)
    else:
        print(f"No events at {station}.")
