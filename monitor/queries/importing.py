"""How a logger's file was understood and what became of its rows, in words and as a record."""

from datetime import tzinfo

from monitor.clock.times import local_time, to_iso
from monitor.datafiles.series import Series
from monitor.history.file_rows import FileRows
from monitor.history.imports import Summary
from monitor.queries.figures import change_record
from monitor.queries.records import Record


def import_record(rows: FileRows, summary: Summary, zone: tzinfo) -> Record:
    series = rows.file.series
    return {
        "import": summary.number,
        "understood": dict(series.understood),
        "rows": rows.count,
        "first": to_iso(rows.span[0], zone),
        "last": to_iso(rows.span[1] - 1, zone),
        "skipped": sum(skipped.rows for skipped in series.skipped),
        "skipped_reasons": [skipped._asdict() for skipped in series.skipped],
        "outside_period": series.rows - rows.count,
        **vars(summary.counts),
        "older_setups": len(summary.older_setups),
        **change_record(summary.before, summary.after, zone),
    }


def understood(series: Series, zone: tzinfo) -> list[tuple[str, str]]:
    """Each a label and its text."""
    first, last = (local_time(time_us, zone) for time_us in (series.first_us, series.last_us))
    lows, highs = zip(*((chunk.values.min(), chunk.values.max()) for chunk in series.chunks()), strict=True)
    lines = [(label.capitalize(), text) for label, text in series.understood]
    lines.append(("Period", f"{first} to {last} ({zone})"))
    lines.append(("Values", f"{series.rows} rows, from {min(lows):.6g} to {max(highs):.6g} {series.unit}"))
    return [(label, "".join(filter(str.isprintable, text))) for label, text in lines]


def tally(rows: FileRows, summary: Summary) -> str:
    counts = summary.counts
    skipped = sum(each.rows for each in rows.file.series.skipped)
    stored = f"{counts.added} added, {counts.already_there} already there"
    return f"{stored}, {counts.conflicting} conflicting, {skipped} skipped."


def fates(rows: FileRows, summary: Summary) -> list[str]:
    """What became of the rows that were not simply added."""
    series = rows.file.series
    counts = summary.counts
    counted = [
        *((each.rows, f"skipped: {each.reason} (first on line {each.first_line})") for each in series.skipped),
        (series.rows - rows.count, "lie outside --from and --to"),
        (
            counts.conflicting,
            "gave another value for a time: both are kept, and the lower raw value counts, unless it is a fault",
        ),
        (counts.sealed, "were not stored, as store.thin_after has sealed their period"),
        (counts.completed, "were there already, and are now rated with the air pressure as given this time"),
    ]
    return [f"{count} {fate}" for count, fate in counted if count]


def flags_added(summary: Summary) -> list[str]:
    """One line, or none."""
    listed = ", ".join(f"{count} {flag}" for flag, count in summary.counts.flags.most_common())
    return [f"Flags on the rows added: {listed}"] if listed else []
