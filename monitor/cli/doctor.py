"""weirmon doctor"""

from typing import Annotated

import typer

from monitor.base.errors import WeirmonError
from monitor.cli.options import AsJson, ConfigFile
from monitor.cli.output import print_json


def doctor(
    send: Annotated[bool, typer.Option("--send", help="Also send each recipient a test notice.")] = False,
    thorough: Annotated[bool, typer.Option("--thorough", help="Also check the store's indexes; slower.")] = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Check the ports, broker, clock, disk, store and recipients, and say what to do. Safe while the daemon runs."""
    from monitor.config.load import load
    from monitor.doctor.examination import examine
    from monitor.doctor.finding import Verdict

    findings = []
    for finding in examine(load(config_file), send=send, thorough=thorough):
        findings.append(finding)
        if not as_json:
            label = finding.verdict if finding.verdict is Verdict.OK else finding.verdict.upper()
            remedy = f"\n{'':23}Remedy: {finding.remedy}" if finding.remedy else ""
            print(f"{label:8} {finding.check:13} {finding.detail}{remedy}", flush=True)
    faults = sum(each.verdict is Verdict.FAULT for each in findings)
    warnings = sum(each.verdict is Verdict.WARNING for each in findings)
    if as_json:
        print_json({"faults": faults, "warnings": warnings, "findings": [each._asdict() for each in findings]})
    if faults:
        raise WeirmonError(f"{faults} fault(s) and {warnings} warning(s); each is listed with its remedy")
    if not as_json:
        print(f"\nNo fault, and {warnings} warning(s).")
