"""The `weirmon` command."""

import io
import os
import sys
from typing import Annotated

import typer

from monitor import __version__
from monitor.base.errors import WeirmonError
from monitor.cli import (
    alarms,
    approval,
    backup,
    check,
    copy,
    correct,
    demo,
    doctor,
    export,
    fit,
    import_list,
    imports,
    init,
    log,
    probe,
    rate,
    rename,
    report,
    review,
    run,
    status,
    upkeep,
    user,
    visit,
    web,
    zero,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for command in (
    demo.demo,
    init.init,
    check.check,
    doctor.doctor,
    probe.probe,
    zero.zero,
    visit.visit,
    visit.visits,
    run.run,
    web.web,
    status.status,
    status.events,
    alarms.alarms,
    alarms.ack,
    alarms.shelve,
    rate.rate,
    rate.compare,
    fit.fit,
    imports.import_,
    import_list.imports,
    report.totals,
    report.report,
    export.export,
    backup.backup,
    backup.restore,
    review.review,
    correct.rerate,
    correct.invalidate,
    correct.accept,
    correct.undo,
    correct.corrections,
    rename.rename,
    approval.approve,
    approval.reopen,
    approval.verify,
    log.log,
    copy.copy,
    upkeep.salvage,
    upkeep.thin,
):
    app.command(command.__name__.rstrip("_"))(command)
app.add_typer(alarms.notify, name="notify")
app.add_typer(user.user, name="user")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"weirmon {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Turn a level sensor at a weir into a flow record, with events and alarms. Start with `weirmon demo`."""


def main() -> None:
    # Nothing here multiplies large matrices, and each idle BLAS thread costs memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="weirmon")
    except WeirmonError as error:
        print(f"weirmon: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except OSError as error:
        print(f"weirmon: {error}", file=sys.stderr)
        sys.exit(1)
