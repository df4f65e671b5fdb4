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
from monitor.model.station import Station, StationKind
from monitor.queries import records
from monitor.queries.export import write_csv
from monitor.reports.kinds import KINDS
from monitor.web import parameters
from monitor.web.context import Site, this_site

log = logging.getLogger(__name__)
blueprint = Blueprint("downloads", __name__)

_CHUNK_BYTES = 65536


class Download(NamedTuple):
    title: str
    command: str | None  # None: the dashboard makes the file itself.
    options: tuple[str, ...] = ()


def offered(setup: Setup) -> dict[str, Download]:
    """A station's downloads, by the end of each file's name."""
    kind = StationKind.of(setup)
    files = {"readings.csv": Download("Readings", "export")}
    if setup.sensor.gives_level:
        files["means.csv"] = Download("15-minute means", "export", ("--every", "15 min"))
    if kind is StationKind.FLOW:
        files["totals.csv"] = Download("Daily totals", "totals", ("--csv",))
    files["events.csv"] = Download("Events", None)
    for name, report in KINDS.items():
        if report.applies(setup):
            files[f"{name}.html"] = Download(report.title, "report", ("--kind", name, "--format", "html"))
    return files


@blueprint.get("/downloads/<name>/<file>")
def download(name: str, file: str) -> Response:
    parameters.allow("from", "to")
    site = this_site()
    station = site.station(name)
    files = offered(station.setup)
    span = parameters.period()
    zone = site.config.zone
    if file not in files:
        raise NotFound(f"{name!r} has no such download; it has {', '.join(files)}")
    if files[file].command:
        response = _stream_output(site, _arguments(station, files[file], span))
    else:
        events = (records.event_record(event, zone) for event in site.reader.events(name, *span))
        text = io.StringIO()
        write_csv(records.EVENT_FIELDS, events, text)
        response = Response(text.getvalue())
    days = [local_time(time_us, zone)[:10] for time_us in span if time_us not in (EARLIEST_US, LATEST_US)]
    response.headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{quote('_'.join([name, *days, file]))}"
    response.mimetype = "text/csv" if file.endswith(".csv") else "text/html"
    return response


def period_options(span: Span) -> list[str]:
    options = []
    for option, time_us in zip(("--from", "--to"), span, strict=True):
        if time_us not in (EARLIEST_US, LATEST_US):
            options += [option, to_iso(time_us, UTC)]
    return options


def _arguments(station: Station, wanted: Download, span: Span) -> list[str]:
    arguments = [str(wanted.command), station.name, *wanted.options, *period_options(span)]
    if wanted.command == "export":
        arguments += ["--length-unit", station.units.length_unit, "--flow-unit", station.units.flow_unit]
    return arguments


def _stream_output(site: Site, arguments: list[str]) -> Response:
    with ExitStack() as stack:
        process = stack.enter_context(site.command(*arguments))
        output = cast(IO[bytes], process.stdout).fileno()
        first = os.read(output, _CHUNK_BYTES)
        if not first:
            raise failure(process, "the file")

        def chunks() -> Generator[bytes, None, None]:
            yield first
            while chunk := os.read(output, _CHUNK_BYTES):
                yield chunk
            if process.wait():  # Breaking the connection keeps half a file from passing for a whole one.
                raise WeirmonError(f"a download was cut short: {_complaint(process)}")

        response = Response(chunks())
        response.call_on_close(stack.pop_all().close)
        return response


def failure(process: subprocess.Popen[bytes], what: str) -> Exception:
    """The error for a command that has failed to make something."""
    complaint = _complaint(process)
    if process.returncode == InputError.exit_code:
        return InputError(complaint)
    if this_site().is_ending:
        return ServiceUnavailable("weirmon is stopping; try again shortly")
    log.error("%s could not be made for the dashboard: %s", what, complaint)
    return ServiceUnavailable(f"{what} could not be made; weirmon's log says why")


def _complaint(process: subprocess.Popen[bytes]) -> str:
    last_line = process.communicate()[1].decode(errors="replace").strip().rpartition("\n")[2]
    return last_line.removeprefix("weirmon: ") or f"it ended with code {process.returncode}"
