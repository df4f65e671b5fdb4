"""Files for a period. Each is what a command prints, passed on as it comes."""

import io
import logging
import os
import subprocess
from collections.abc import Generator
from contextlib import ExitStack
from datetime import UTC
from typing import IO, NamedTuple, cast
from urllib.parse import quote

from flask import Blueprint, Response
from werkzeug.exceptions import NotFound, ServiceUnavailable

from monitor.base.errors import InputError, WeirmonError
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, LATEST_US, local_time, to_iso
from monitor.model.setup import Setup
from monitor.model.station import Station
from monitor.queries import records
from monitor.queries.describe import TITLES
from monitor.queries.export import write_csv
from monitor.queries.hydrograph import quantity_of
from monitor.web import parameters
from monitor.web.context import Site, this_site

log = logging.getLogger(__name__)
blueprint = Blueprint("downloads", __name__)

_CHUNK_BYTES = 65536


class Download(NamedTuple):
    title: str
    command: str | None
    options: tuple[str, ...] = ()


def offered(setup: Setup) -> dict[str, Download]:
    """By the end of each file's name."""
    has_flow = quantity_of(setup) == "flow"
    reports = {"separator": setup.separator, "edm": setup.overflow, "dmr": has_flow}
    reports["overflow-days"] = bool(setup.separator or setup.overflow)
    files = {"readings.csv": Download("Readings", "export")}
    if quantity_of(setup) != "pressure":
        files["means.csv"] = Download("15-minute means", "export", ("--every", "15 min"))
    if has_flow:
        files["totals.csv"] = Download("Daily totals", "totals", ("--csv",))
    files["events.csv"] = Download("Events", None)
    for kind in filter(reports.get, reports):
        files[f"{kind}.html"] = Download(TITLES[kind], "report", ("--kind", kind, "--format", "html"))
    return files


@blueprint.get("/downloads/<name>/<file>")
def download(name: str, file: str) -> Response:
    parameters.allow("from", "to")
    site = this_site()
    station = site.station(name)
    files, span, zone = offered(station.setup), parameters.period(), site.config.zone
    if file not in files:
        raise NotFound(f"{name!r} has no such download; it has {', '.join(files)}")
    if files[file].command:
        response = _passed_on(site, _arguments(station, files[file], span))
    else:
        events = (records.event_record(event, zone) for event in site.reader.events(name, *span))
        write_csv(records.EVENT_FIELDS, events, text := io.StringIO())
        response = Response(text.getvalue())
    days = [local_time(time_us, zone)[:10] for time_us in span if time_us not in (EARLIEST_US, LATEST_US)]
    response.headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{quote('_'.join([name, *days, file]))}"
    response.mimetype = "text/csv" if file.endswith(".csv") else "text/html"
    return response


def _arguments(station: Station, wanted: Download, span: Span) -> list[str]:
    arguments = [str(wanted.command), station.name, *wanted.options]
    for option, time_us in zip(("--from", "--to"), span, strict=True):
        arguments += [option, to_iso(time_us, UTC)] if time_us not in (EARLIEST_US, LATEST_US) else []
    if wanted.command == "export":
        units = station.units
        arguments += ["--length-unit", units.length_unit, "--flow-unit", units.flow_unit]
    return arguments


def _passed_on(site: Site, arguments: list[str]) -> Response:
    with ExitStack() as stack:
        process = stack.enter_context(site.command(*arguments))
        output = cast(IO[bytes], process.stdout).fileno()
        if not (first := os.read(output, _CHUNK_BYTES)):
            complaint = _complaint(process)
            if process.returncode == InputError.exit_code:
                raise InputError(complaint)
            log.error("a download failed: %s", complaint)
            raise ServiceUnavailable("the file could not be made; weirmon's log says why")

        def chunks() -> Generator[bytes, None, None]:
            yield first
            while chunk := os.read(output, _CHUNK_BYTES):
                yield chunk
            if process.wait():  # Breaking the connection keeps half a file from passing for a whole one.
                raise WeirmonError(f"a download was cut short: {_complaint(process)}")

        response = Response(chunks())
        response.call_on_close(stack.pop_all().close)
        return response


def _complaint(process: subprocess.Popen[bytes]) -> str:
    last_line = process.communicate()[1].decode(errors="replace").strip().rpartition("\n")[2]
    return last_line.removeprefix("weirmon: ") or f"it ended with code {process.returncode}"
