"""Importing a logger's file that was uploaded."""

import re
from collections.abc import Mapping
from contextlib import closing
from dataclasses import fields, replace
from typing import Annotated, Literal

from pydantic import Field, StrictBool

from monitor.actions import uploads
from monitor.actions.action import Outcome, PeriodAction, Time, Undo, Work
from monitor.actions.uploads import Upload
from monitor.base.errors import ChoiceError, InputError, ParameterError, suggest
from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.queries import describe
from monitor.queries.figures import change_table
from monitor.queries.reader import SiteReader

Text = Annotated[str, Field(strict=True, min_length=1, max_length=200)]
Texts = Annotated[tuple[Text, ...], Field(max_length=20)]

# The page's label for each parameter.
LABELS = {
    "column": "Column",
    "unit": "Unit",
    "timezone": "Time zone",
    "date_order": "Date order",
    "decimal": "Decimal mark",
    "sheet": "Sheet",
    "where": "Series",
    "time_column": "Time column",
    "time_format": "Time format",
    "missing": "Marks for no value",
    "from": "From",
    "to": "To",
    "absolute": "Air pressure",
    "barometer": "Barometer",
    "barometer_column": "Barometer's column",
    "barometer_unit": "Barometer's unit",
}
_OPTIONS = {"--" + name.replace("_", "-"): name for name in LABELS}
# Advice to a command's user, and what it becomes. The options that are left then become labels.
_ADVICE = {
    r"give --date-order \w+( or --date-order \w+)*": "choose the --date-order",
    r"give --decimal \. or --decimal ,": "choose the --decimal",
    r"choose another( column)? with --column": "choose another --column",
    r"give --(timezone|unit)$": r"set the --\1",
    r"give --timezone (?=[A-Z])": "set --timezone to ",
    r"insist with --column (?=\d)": "insist by setting --column to ",
    r"--absolute, --gauge, --barometer": "--absolute, --barometer",
    r"import it --from there": "set --from to that time",
    r"`weirmon reopen [^`]*` unlocks": "The page “Approve” can reopen",
    r"until `weirmon rerate` is run": "until that period is re-rated",
    r"without --barometer": "without a --barometer",
    r"raise max_gap": "max_gap must be raised in the configuration",
    r"--(unit|timezone) (\S+) contradicts": r"--\1, set to \2, contradicts",
}
_SHARE_OF_READING = 0.3


class ImportFile(PeriodAction):
    """No parameter is a path: a file is named by the id of its upload."""

    option_words = {option: f"“{LABELS[name]}”" for option, name in _OPTIONS.items()}  # noqa: RUF012

    upload: Text
    column: Text | None = None
    time_column: Text | None = None
    time_format: Text | None = None
    where: Texts = ()
    unit: Text | None = None
    timezone: Text | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Text | None = None
    missing: Texts = ()
    barometer: Text | None = None  # A station.
    barometer_upload: Text | None = None
    barometer_column: Text | None = None
    barometer_unit: Text | None = None
    absolute: StrictBool | None = None
    from_us: Time = Field(EARLIEST_US, alias="from")
    to_us: Time = Field(LATEST_US, alias="to")

    def carry_out(self, work: Work) -> Outcome:
        work.config.own_section(work.station)
        file = _whole(work, "upload", self.upload)
        air = _whole(work, "barometer_upload", self.barometer_upload) if self.barometer_upload else None
        if self.barometer and air:
            raise ParameterError("barometer", "give a station or a file, and not both")
        if self.barometer and self.barometer not in (names := work.config.barometers()):
            raise ParameterError("barometer", f"no barometer station has that name; {suggest(self.barometer, names)}")
        used = [file, air] if air else [file]
        try:
            outcome = self._import(work, file, str(air.path) if air else self.barometer)
        except InputError as error:
            raise _pinned(error, {str(each.path): each.name for each in used}) from None
        if not self.dry_run:
            for each in used:
                each.remove()
        return outcome

    def _import(self, work: Work, file: Upload, barometer: str | None) -> Outcome:
        from monitor.history.file_rows import FileRows
        from monitor.history.imports import import_file
        from monitor.history.logger_file import FileOptions, read_logger_file
        from monitor.queries import file_levels, importing, plausibility

        def reading(share: float) -> None:
            work.progress(_SHARE_OF_READING * share)

        def storing(share: float) -> None:
            work.progress(_SHARE_OF_READING + (1 - _SHARE_OF_READING) * share)

        config = work.config
        name = work.station
        station = config.station(name)
        given = {key.name: getattr(self, key.name) for key in fields(FileOptions)}
        options = replace(FileOptions(**given), barometer=barometer)
        with read_logger_file(config, name, file.path, options, reading) as read:
            rows = FileRows(read, station.setup.sensor.unit, self.span)
            with closing(SiteReader(config)) as reader:
                doubts = plausibility.doubts_before(reader, name, rows)
                advice = plausibility.of_spacing(reader, station, rows)
                is_drawn = self.dry_run and station.setup.sensor.gives_level
                levels = file_levels.line(reader, station, rows) if is_drawn else None
            done = import_file(config, work.actor, name, file.path, rows, self.dry_run, storing, file.name)
            doubts += plausibility.doubts_after(station, done, config.zone)
            warnings = [*doubts, *advice, *plausibility.remarks(station, rows, done), *describe.followers(config, name)]
            without_air = done.counts.flags["no-barometer"]
            if without_air and not self.dry_run:  # A trial's remarks have said so.
                warnings.append(f"{without_air} rows have no flow; import the file again with a --barometer")
            notes = [*importing.fates(rows, done), *importing.flags_added(done)]
            if done.counts.already_there == rows.count and not done.counts.completed:
                warnings.append("the record has every one of these rows already, so they change no figure")
            has_figures = done.before.total.covered_s or done.after.total.covered_s
            return Outcome(
                summary=f"Rows of {file.name}: {importing.tally(rows, done)}",
                record=importing.import_record(rows, done, config.zone),
                facts=importing.understood(read.series, config.zone),
                table=change_table(done.before, done.after, work.units) if has_figures else None,
                warnings=list(map(_advice_for_the_page, warnings)),
                notes=notes,
                for_page={"levels": levels, "columns": read.series.columns, "is_doubted": bool(doubts or without_air)},
                undo=Undo("undo-import", {"import": done.number}) if done.number else None,
            )


def _whole(work: Work, parameter: str, upload_id: str) -> Upload:
    try:
        upload = uploads.find(uploads.folder_for(work.config), upload_id, work.actor.name)
        if upload.received < upload.size:
            raise InputError(f"only {upload.received} of the {upload.size} bytes of {upload.name} have come")
    except InputError as error:
        raise ChoiceError(str(error), parameter) from None
    return upload


def _advice_for_the_page(message: str) -> str:
    for advice, replacement in _ADVICE.items():
        message = re.sub(advice, replacement, message)
    return message


def _pinned(error: InputError, names: Mapping[str, str]) -> ChoiceError:
    """A refusal with the parameter that settles it, and with the files' own names in place of their paths."""
    message = str(error)
    choices: Mapping[str, str] = {}
    # A column's name may look like an option, and the last option is the remedy.
    named = [_OPTIONS[each] for each in re.findall(r"--[a-z-]+", message.rpartition("; ")[2]) if each in _OPTIONS]
    named += [_OPTIONS[each] for each in re.findall(r"--[a-z-]+", message) if each in _OPTIONS]
    parameter = named[0] if named else None
    if isinstance(error, ChoiceError):
        parameter, choices = error.parameter, error.choices
        message = f"{error.problem}; choose the “{LABELS[parameter or '']}”"
    for path, name in names.items():
        message = message.replace(path, name)
    return ChoiceError(_advice_for_the_page(message), parameter, choices)
