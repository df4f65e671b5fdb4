"""The questions about the dashboard and its first user."""

import os
import socket

from monitor.base.errors import InputError
from monitor.commissioning.starter.answers import Answers, Question
from monitor.commissioning.starter.draft import Draft, line
from monitor.config import edit
from monitor.config.document import toml_key
from monitor.config.load import load_web
from monitor.config.passwords import SHORTEST_PASSWORD, hash_password
from monitor.config.web import Address, user_name

_REACH = {
    "network": "from phones and computers on this network, after signing in",
    "local": "only from this computer",
    "none": "no dashboard",
}
_HOSTS = {"network": "0.0.0.0", "local": "127.0.0.1"}
_USUAL_PORT = 8080


def ask(answers: Answers, draft: Draft) -> Draft:
    unasked = "network" if "user" in answers.given else "none"
    reach = answers.ask(Question("dashboard", "The dashboard is open", "network", choices=_REACH, unasked=unasked))
    if reach == "none":
        return draft
    listen = line("listen", f"{_HOSTS[reach]}:{_ask_port(answers, _HOSTS[reach])}")
    return _with_first_user(answers, draft.adding(["[web]", listen]))


def change(answers: Answers, draft: Draft) -> Draft:
    """Add the dashboard to a configuration, or change who can reach the one that it has."""
    _, web = load_web(draft.path)
    if not web.exists:
        return ask(answers, draft)
    now = "local" if web.listen.is_loopback else "network"
    choices = {each: _REACH[each] for each in _HOSTS}
    reach = answers.ask(Question("dashboard", "The dashboard is open", now, choices=choices, unasked=now))
    host = web.listen.host if reach == now else _HOSTS[reach]
    port = _ask_port(answers, host) if "dashboard_port" in answers.given else web.listen.port
    if (listen := Address(host, port)) != web.listen:
        draft = draft.with_text(edit.with_keys(draft.path, "web", {"listen": str(listen)}))
    if web.needs_sign_in:
        answers.say("`weirmon user` adds users, and sets a password that is forgotten.")
        return draft
    return _with_first_user(answers, draft) if reach == "network" or "user" in answers.given else draft


def _with_first_user(answers: Answers, draft: Draft) -> Draft:
    usual = os.environ.get("SUDO_USER") if answers.has_person else None
    text = "Your name, to sign in with and to put on your changes to the record"
    name = user_name(answers.ask(Question("user", text, usual, user_name)))
    password = line("password", _ask_password(answers, draft), "a hash")
    return draft.adding([f"[{draft.heading('web', 'users')}.{toml_key(name)}]", line("role", "operator"), password])


def _ask_port(answers: Answers, host: str) -> int:
    """A person is asked only if the usual port is taken, as the daemon would then not start."""

    def check(typed: str) -> None:
        if not (typed.isdecimal() and len(typed) <= 5 and 1024 <= int(typed) <= 65535):
            raise InputError("must be a number from 1024 to 65535")
        if answers.has_person and not _is_free(host, int(typed)):
            raise InputError(f"another program has port {typed}; choose another")

    if "dashboard_port" not in answers.given and (not answers.has_person or _is_free(host, _USUAL_PORT)):
        return _USUAL_PORT
    text = f"Its port, if not {_USUAL_PORT}, which another program may have"
    return int(answers.ask(Question("dashboard_port", text, str(_USUAL_PORT + 1), check)))


def _is_free(host: str, port: int) -> bool:
    try:
        socket.create_server((host, port)).close()
    except OSError:
        return False
    return True


def _ask_password(answers: Answers, draft: Draft) -> str:
    """Its hash."""

    def hashed(typed: str) -> str:
        return hash_password(draft.secret_from(typed))

    text = f"A password of at least {SHORTEST_PASSWORD} characters, which is not shown"
    password = answers.ask(Question("password", text, check=hashed, is_secret=True))
    if answers.has_person and "password" not in answers.given:
        again = answers.ask(Question("password_again", "The same again", is_secret=True))
        if again != password:
            answers.take_back(("password", "password_again"), as_defaults=False)
            answers.tell("  The two differ.")
            return _ask_password(answers, draft)
    return hashed(password)
