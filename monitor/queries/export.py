"""Records as CSV or JSON lines, in SI or in chosen units."""

import csv
import json
from collections.abc import Callable, Iterable, Sequence
from typing import TextIO

from monitor.base.units import FLOW, LENGTH
from monitor.queries.records import Record


def in_units(length_unit: str | None, flow_unit: str | None) -> Callable[[Record], Record]:
    """Converts lengths and flows, and renames each field to end in its new unit: `flow_m3s` becomes `flow_ls`."""
    targets = [("_m", length_unit, LENGTH), ("_m3s", flow_unit, FLOW)]
    chosen = [
        (suffix, "_" + unit.lower().replace("/", ""), dimension.sizes[unit])
        for suffix, unit, dimension in targets
        if unit
    ]

    def convert(record: Record) -> Record:
        converted = {}
        for name, value in record.items():
            for suffix, new_suffix, size in chosen:
                if name.endswith(suffix):
                    name, value = name.removesuffix(suffix) + new_suffix, value and float(f"{value / size:.12g}")
                    break
            converted[name] = value
        return converted

    return convert if chosen else lambda record: record


def write_jsonl(records: Iterable[Record], out: TextIO) -> None:
    for record in records:
        out.write(json.dumps(record) + "\n")


def write_csv(fields: Sequence[str], records: Iterable[Record], out: TextIO) -> None:
    """A missing value is an empty cell, and a list is joined by spaces."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(fields)
    for record in records:
        writer.writerow([value if type(value) is float else _cell(value) for value in map(record.get, fields)])


def _cell(value: object) -> object:
    if isinstance(value, list):
        return " ".join("nan" if item is None else str(item) for item in value)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # A spreadsheet would run it as a formula.
    return str(value).lower() if isinstance(value, bool) else value
