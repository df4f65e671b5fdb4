"""Checks of the recipients. Nothing is sent unless that is asked for."""

from collections.abc import Iterator

from monitor.alerting import messages
from monitor.base.errors import InputError
from monitor.config.site import Config
from monitor.doctor.finding import Finding, fault, ok, warning
from monitor.outputs.notify.sender import Sender


def examine(config: Config, send: bool) -> Iterator[Finding]:
    if not config.notify:
        remedy = "add a [notify.NAME] table, as `weirmon init` does"
        yield warning("recipients", "there is none, so nobody is told of an alarm", remedy)
    for name, url in config.recipient_urls.items():
        try:
            sender = Sender(name, url)
        except InputError as error:
            yield fault("recipients", str(error), "correct the `url`; docs/notices.md has examples")
            continue
        if not send:
            yield ok("recipients", f"{name} has a valid address; --send tries it")
        elif failure := sender.send(messages.trial_notice(config.site.name, config.zone)):
            yield fault("recipients", f"no notice reached {name}, as {failure}", "check its `url` and the network")
        else:
            yield ok("recipients", f"{name} accepted a test notice")
