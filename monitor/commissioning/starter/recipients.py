"""The questions about who is told of an alarm, and the test notice."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from secrets import token_hex
from typing import NamedTuple
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from pydantic import SecretStr

from monitor.alerting import messages
from monitor.base.errors import InputError, WeirmonError
from monitor.commissioning.starter.answers import YES_OR_NO, Answers, Question, WrongAnswers, plain
from monitor.commissioning.starter.draft import Draft, line, unused_name
from monitor.config.site import MAX_RECIPIENTS
from monitor.outputs.notify.sender import Sender

WAYS = {
    "email": "by e-mail, through your mail server",
    "ntfy": "on a phone, with the ntfy app",
    "url": "by any other service that has an Apprise URL: SMS, Teams, Telegram, a webhook",
    "none": "nobody",
}
_ADDRESSES = {"email": "email_to", "ntfy": "ntfy", "url": "notify_url"}  # The question that names the recipient.
_MAIL_SERVER = ("email_server", "email_security", "email_user", "email_password", "email_from")
_USUAL_PORTS = {"starttls": 587, "ssl": 465, "none": 25}
_AFTER_A_FAILURE = {"change": "change an answer", "again": "send it again", "keep": "keep it as it is"}


class Recipient(NamedTuple):
    way: str
    url: str
    comment: str  # Holds no secret.


def ask(answers: Answers, draft: Draft) -> Draft:
    """Add recipients, until the answer is `none`."""
    names = list(draft.config().notify)
    question = Question("notify", "Who else is told" if names else "Who is told of an alarm", choices=WAYS)
    while len(names) < MAX_RECIPIENTS:
        recipients = one_way(answers, draft, replace(question, unasked="none"))
        if not recipients:
            break
        for each in recipients[: MAX_RECIPIENTS - len(names)]:
            names.append(unused_name(each.way, names))
            draft = adding(draft, names[-1], each)
        question = Question("notify", "Who else is told", "none", choices=WAYS)
        answers.take_back(("notify", _ADDRESSES[recipients[0].way]), as_defaults=False)
        if "test_notice" not in answers.given:
            answers.take_back(["test_notice"])
    return draft


def adding(draft: Draft, name: str, recipient: Recipient) -> Draft:
    draft, reference = draft.keeping_secret(f"NOTIFY_{name}", recipient.url)
    return draft.adding([f"[{draft.heading('notify', name)}]", line("url", reference, recipient.comment)])


def one_way(answers: Answers, draft: Draft, which_way: Question) -> list[Recipient]:
    """Those who are told in one way, such as through one mail server, after a test notice to each."""
    config = draft.config()
    return answers.until_right(partial(_one_way, answers, draft, which_way, config.site.name, config.zone))


def _one_way(answers: Answers, draft: Draft, which_way: Question, site: str, zone: tzinfo) -> list[Recipient]:
    way = next((way for way, name in _ADDRESSES.items() if answers.known(name)), None)
    if way is None or answers.known("notify"):
        way = answers.ask(which_way)
    if way == "none":
        return []
    asks: dict[str, Callable[[Answers, Draft], list[Recipient]]] = {"email": _email, "ntfy": _ntfy, "url": _url}
    recipients = asks[way](answers, draft)
    its_questions = ("notify", _ADDRESSES[way], *(_MAIL_SERVER if way == "email" else ()))
    try:
        senders = [_sender(each.url) for each in recipients]
    except InputError:
        raise WrongAnswers("those answers make no address that can be sent to", its_questions) from None
    if answers.agrees("test_notice", "Send a test notice now"):
        for sender in senders:
            _send_test(answers, sender, site, zone, its_questions)
    return recipients


def _send_test(answers: Answers, sender: Sender, site: str, zone: tzinfo, its_questions: tuple[str, ...]) -> None:
    while True:
        answers.say("Sending ...")
        failure = sender.send(messages.trial_notice(site, zone))
        if not answers.has_person:
            if failure:
                raise WeirmonError(f"the test notice did not reach its recipient, as {failure}; nothing was written")
            answers.tell("The test notice was sent.")
            return
        if failure:
            answers.tell(f"The test notice did not reach its recipient, as {failure}.")
        elif answers.decide("It was sent. Did it arrive", YES_OR_NO, "yes") == "yes":
            return
        choice = answers.decide("What now", _AFTER_A_FAILURE, "change")
        if choice == "change":
            raise WrongAnswers("Going back.", its_questions)
        if choice == "keep":
            return


def _sender(url: str) -> Sender:
    try:
        return Sender("new", SecretStr(url))
    except InputError as error:
        raise InputError(str(error).replace("notify.new.url:", "that")) from None


def _email(answers: Answers, draft: Draft) -> list[Recipient]:
    to = _mail_addresses(
        answers.ask(Question("email_to", "The address, or several with commas", check=_mail_addresses))
    )
    example = "smtp.example.org:587" if answers.has_person else None
    server = answers.ask(Question("email_server", "The mail (SMTP) server", example, _host_and_port, must_type=True))
    host, port = _host_and_port(server)
    usual = "ssl" if port == _USUAL_PORTS["ssl"] else "starttls"
    question = Question("email_security", "Its encryption", usual, choices=plain(_USUAL_PORTS), unasked=usual)
    security = answers.ask(question)
    user = answers.ask(Question("email_user", "The user name there; else none", "none", unasked="none"))
    keys = {"smtp": host, "mode": security.replace("none", "insecure")}
    login = ""
    if user != "none":
        intro = "  With no encryption, the password crosses the network as it is." if security == "none" else ""
        question = Question("email_password", "Its password", None, draft.secret_from, intro=intro, is_secret=True)
        login = f"{quote(user, safe='')}:{quote(draft.secret_from(answers.ask(question)), safe='')}@"
    usual = user if "@" in user else to[0]
    keys["from"] = answers.ask(Question("email_from", "The sender's address", usual, _mail_address, unasked=usual))
    start = f"{'mailto' if security == 'none' else 'mailtos'}://{login}{host}:{port or _USUAL_PORTS[security]}"
    return [Recipient("email", f"{start}?{urlencode(keys | {'to': each}, quote_via=quote)}", each) for each in to]


def mail_answers(url: str) -> dict[str, str] | None:
    """The answers from which `_email` made this URL, or None if it did not.

    >>> mail_answers("mailtos://pi:a%40b@mx:587?smtp=mx&mode=starttls&from=f%40x.org&to=t%40x.org")["email_password"]
    'a@b'
    """
    found = re.fullmatch(r"mailtos?://(?:([^:@]+):([^:@]+)@)?([\w.-]+:[0-9]+)\?(.*)", url)
    keys = dict(parse_qsl(found[4])) if found else {}
    if not found or list(keys) != ["smtp", "mode", "from", "to"]:
        return None
    user, password, server, _ = found.groups()
    login = {"email_user": unquote(user), "email_password": unquote(password)} if user else {}
    addresses = {"email_server": server, "email_from": keys["from"], "email_to": keys["to"]}
    return {"notify": "email", "email_security": keys["mode"].replace("insecure", "none"), **login, **addresses}


def _mail_addresses(typed: str) -> list[str]:
    return list(dict.fromkeys(map(_mail_address, re.split(r"[\s,;]+", typed.strip(" ,;")))))


def _mail_address(typed: str) -> str:
    if not re.fullmatch(r"[\w.+%='-]{1,64}@[\w-]+(\.[\w-]+)+", typed) or len(typed) > 254:
        raise InputError(f"{typed[:60]!r} is not an e-mail address; write it like name@example.org")
    return typed


def _host_and_port(typed: str) -> tuple[str, int | None]:
    match = re.fullmatch(r"([\w.-]{1,253})(?::([0-9]{1,5}))?", typed)
    if not match or not 0 < int(match[2] or 1) < 65536:
        raise InputError("is not a server; write it like smtp.example.org, or smtp.example.org:465")
    return match[1], int(match[2]) if match[2] else None


def _ntfy(answers: Answers, draft: Draft) -> list[Recipient]:
    fresh = f"https://ntfy.sh/weirmon-{token_hex(8)}" if answers.has_person else None
    intro = (
        "  Subscribe to this topic in the ntfy app. Whoever knows it can read the notices, so keep it hard to guess."
    )
    question = Question("ntfy", "The topic", fresh, lambda typed: _ntfy_url(draft.secret_from(typed)), intro=intro)
    return [Recipient("ntfy", _ntfy_url(draft.secret_from(answers.ask(question))), "")]


def _ntfy_url(typed: str) -> str:
    """Apprise's URL for a topic's address as the app shows it. A topic alone is one at ntfy.sh.

    >>> _ntfy_url("depot-x7"), _ntfy_url("http://pi:81/depot")
    ('ntfys://ntfy.sh/depot-x7?mode=private', 'ntfy://pi:81/depot?mode=private')
    """
    address = typed if "://" in typed else f"https://{typed}" if "/" in typed else f"https://ntfy.sh/{typed}"
    if not re.fullmatch(r"https?://[^/\s?#\[\]]+/[A-Za-z0-9_-]{1,64}/?", address):
        raise InputError("is not a topic; write it like https://ntfy.sh/NAME, with only letters, digits, - and _")
    parts = urlsplit(address)
    return f"{'ntfys' if parts.scheme == 'https' else 'ntfy'}://{parts.netloc}{parts.path.rstrip('/')}?mode=private"


def _url(answers: Answers, draft: Draft) -> list[Recipient]:
    example = "jsons://example.org/hook" if answers.has_person else None
    question = Question("notify_url", "The URL", example, lambda t: _sender(draft.secret_from(t)), must_type=True)
    return [Recipient("url", draft.secret_from(answers.ask(question)), "")]
