"""The SQL views that other programs may rely on. A column may be added at the end; none is moved, renamed or removed.

They are made from today's tables, flags and regimes whenever they differ from those stored, so they need no migration.
"""

import hashlib
from collections.abc import Callable

from sqlalchemy import Connection

from monitor.base.quality import LEFT_OUT_OF_EVENTS, Flag, Regime, flag_names, regime_name
from monitor.model.fields import LATER_FIELDS
from monitor.model.summaries import COVERAGE_FACTOR, SPAN_US
from monitor.store import properties
from monitor.store.engine import driver

_PROPERTY = "views"


def _postgres_time(column: str) -> str:
    return f"timestamptz 'epoch' + ({column}) * interval '1 microsecond'"


def _sqlite_time(column: str) -> str:
    fraction = f"(({column}) % 1000000 + 1000000) % 1000000"
    seconds = f"(({column}) - {fraction}) / 1000000"
    return f"strftime('%Y-%m-%dT%H:%M:%S', {seconds}, 'unixepoch') || printf('.%06dZ', {fraction})"


def _flags(test: str) -> str:
    words = (f"CASE WHEN {test.format(int(flag))} <> 0 THEN ' {flag_names(flag)[0]}' ELSE '' END" for flag in Flag)
    return f"ltrim({' || '.join(words)})"


def _real(expression: str) -> str:
    return f"CAST({expression} AS double precision)"


def _definitions(time: Callable[[str], str]) -> dict[str, str]:
    regimes = " ".join(f"WHEN {regime:d} THEN '{regime_name(regime)}'" for regime in Regime if regime_name(regime))
    covered_s = f"{_real('sum(covered_us)')} / 1000000"

    def measured(expression: str, by: str = "covered_us") -> str:
        return f"CASE WHEN sum({by}) > 0 THEN {expression} END"

    later_fields = "".join(f", {field.name}" for field in LATER_FIELDS if field.is_public)
    of_rating = "sum(rating_uncertainty_m3)"
    of_level = "sum(level_uncertainty_m3)"
    variance = "sum(coalesce(sampling_variance_m6, 0))"
    squares = f"{of_rating} * {of_rating} + {of_level} * {of_level} + {COVERAGE_FACTOR**2!r} * {variance}"
    # As `Rollup.stored` has it for a row of an earlier version.
    of_flow = "sqrt(rating_uncertainty_m3 * rating_uncertainty_m3 + level_uncertainty_m3 * level_uncertainty_m3)"
    of_bypass = f"sum(coalesce(bypass_above_m3, CASE WHEN bypass_m3 > 0 THEN {of_flow} ELSE 0 END))"
    return {
        "view_readings": f"""
            SELECT s.name AS station, {time("time_us")} AS time, raw, unit, level_m, head_m, flow_m3s,
                flow_uncertainty_m3s, treated_m3s, bypass_m3s, CASE regime {regimes} END AS regime,
                {_flags("flags & {}")} AS flags, flags & {LEFT_OUT_OF_EVENTS} = 0 AS counted,
                temperature_c, barometer_pa, tailwater_m, battery_v, battery_percent, time_us,
                import_number{later_fields}
            FROM readings JOIN stations s ON s.id = station_id""",
        "view_totals": f"""
            SELECT s.name AS station, {time("start_us")} AS start_time, {time(f"start_us + {SPAN_US}")} AS end_time,
                {measured("sum(volume_m3)")} AS volume_m3,
                {measured(f"sqrt({squares})")} AS volume_uncertainty_m3,
                {measured(of_rating)} AS rating_uncertainty_m3, {measured(of_level)} AS level_uncertainty_m3,
                {measured("sum(treated_m3)", "separator_s")} AS treated_m3,
                {measured("sum(bypass_m3)", "separator_s")} AS bypass_m3,
                CASE WHEN min(min_m3s) < 1e300 THEN min(min_m3s) END AS min_m3s,
                {measured(f"sum(volume_m3) / ({covered_s})")} AS mean_m3s,
                CASE WHEN min(min_m3s) < 1e300 THEN max(peak_m3s) END AS peak_m3s,
                {measured("sum(level_m_s) / sum(level_s)", "level_s")} AS level_m,
                {_real("sum(covered_us)")} / {SPAN_US} AS coverage, {covered_s} AS covered_s,
                sum(flagged_s) AS flagged_s, sum(flagged_m3) AS flagged_m3, sum(surcharged_s) AS surcharged_s,
                {_flags("max(flags & {})")} AS flags, start_us, {measured(variance)} AS sampling_variance_m6,
                {measured(of_bypass, "separator_s")} AS bypass_above_m3,
                {measured("sum(coalesce(bypass_variance_m6, 0))", "separator_s")} AS bypass_variance_m6
            FROM rollups JOIN stations s ON s.id = station_id GROUP BY s.name, start_us""",
        # Only the first part of an event has a start, and only the last an end.
        "view_events": f"""
            SELECT station, kind, {time("max(start_us)")} AS start_time, {time("max(end_us)")} AS end_time,
                {_real("max(end_us) - max(start_us)")} / 1000000 AS duration_s, max(peak_m3s) AS peak_m3s,
                CASE WHEN max(peak_m3s) IS NOT NULL THEN sum(volume_m3) END AS volume_m3,
                max(start_us) AS start_us, max(end_us) AS end_us, {_flags("max(flags & {})")} AS flags
            FROM (
                SELECT s.name AS station, kind, start_us, end_us, peak_m3s, volume_m3, flags,
                    count(start_us) OVER (PARTITION BY s.name, kind ORDER BY block, position) AS number
                FROM event_parts JOIN stations s ON s.id = station_id
            ) AS parts GROUP BY station, kind, number""",
        "view_alarms": f"""
            SELECT s.name AS station, a.name AS name, severity, {time("raised_us")} AS raised,
                {time("cleared_us")} AS cleared, {time("acknowledged_us")} AS acknowledged, detail, note, raised_us,
                acknowledged_by
            FROM alarms a LEFT JOIN stations s ON s.id = station_id""",
    }


def _fingerprint() -> str:
    """The same on both engines, so that it holds in a copy."""
    return hashlib.blake2b(repr([_definitions(_postgres_time), _definitions(_sqlite_time)]).encode()).hexdigest()[:16]


def are_current(connection: Connection) -> bool:
    return properties.get(connection, _PROPERTY) == _fingerprint()


def make_way(connection: Connection) -> None:
    """SQLite cannot rebuild a table that a view uses. On PostgreSQL a view stays, and so do the grants on it."""
    if not driver.is_postgres(connection):
        for name in _definitions(_sqlite_time):
            driver.fetch(connection, f"DROP VIEW IF EXISTS {name}")


def create(connection: Connection) -> None:
    make_way(connection)
    postgres = driver.is_postgres(connection)
    create_view = "CREATE OR REPLACE VIEW" if postgres else "CREATE VIEW"
    for name, query in _definitions(_postgres_time if postgres else _sqlite_time).items():
        driver.fetch(connection, f"{create_view} {name} AS {query}")
    properties.put(connection, _PROPERTY, _fingerprint())
